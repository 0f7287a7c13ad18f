"""Keeping cells in the cache while they are sent, without blocking the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager
from typing import TypeVar

import numpy as np

from bigdataviewer.cache import CachedVolume
from bigdataviewer.threads import CORES

T = TypeVar("T")

_BUDGET_BYTES = 32 * 2**20
_BUDGET_SHARE = 0.25  # of a small cache


class Pinner:
    """One for each dataset, so that a stalled disk holds up no other. Only the event loop uses it."""

    def __init__(self) -> None:
        self._loaders = ThreadPoolExecutor(max(4, CORES), thread_name_prefix="bdv-server")
        self._pinned_bytes = 0

    @asynccontextmanager
    async def leading(self, volume: CachedVolume, indices: Sequence[int]) -> AsyncIterator[list[int]]:
        """Yield the addresses of the first cells: as many as the budget has room for, and at least one.

        So clients that stop reading slow the others down a little, but cannot fill the cache.
        """
        budget = min(_BUDGET_BYTES, int(volume.cache.limit_bytes * _BUDGET_SHARE))
        count = max(1, (budget - self._pinned_bytes) // volume.cell_bytes)
        chosen = np.array(indices[:count], np.int64)
        self._pinned_bytes += len(chosen) * volume.cell_bytes
        try:
            with ExitStack() as pins:
                addresses = pins.enter_context(volume.pinned_if_ready(chosen))
                if not addresses.all():
                    addresses = await self.run(lambda: pins.enter_context(volume.pinned(chosen)))
                yield addresses.tolist()
        finally:
            self._pinned_bytes -= len(chosen) * volume.cell_bytes

    async def run(self, work: Callable[[], T]) -> T:
        """Do what may wait for this dataset's disk."""
        return await asyncio.get_running_loop().run_in_executor(self._loaders, work)

    def close(self) -> None:
        self._loaders.shutdown(wait=False, cancel_futures=True)
