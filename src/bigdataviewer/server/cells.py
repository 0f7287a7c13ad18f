"""Requests for cells, and their replies, which stream straight from the cache."""

import asyncio
import ctypes
import logging
import math
import re
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse, Response
from starlette.types import Receive, Scope, Send

from bigdataviewer.backends.remote_protocol import Grid
from bigdataviewer.cache import CachedVolume, Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.server.published import Published
from bigdataviewer.server.volumes import served_type

MAX_CELLS = 256

_MAX_BATCH_BYTES = 16 * 2**20
_PINNED_BYTES = 2**20
_PINNED_SHARE = 1 / 256
"""Of the cache. A client that stops reading keeps this much in use, or one cell if that is more."""
_NUMBER = "[0-9]{1,18}"
_ONE = re.compile(rf"cell((?:/{_NUMBER}){{4}}(?:(?:/{_NUMBER}){{6}})?)")
_SEVERAL = re.compile(rf"cells((?:/{_NUMBER}){{9}})/({_NUMBER}(?:,{_NUMBER}){{0,{MAX_CELLS - 1}}})")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Order:
    volume: CachedVolume
    grid: Grid
    indices: list[int]
    byte_order: Literal["<", ">"]


def cell_reply(dataset: Published, query: str) -> Response:
    """Answer `cell/…` or `cells/…`. Sizes come from the dataset; those in the request are only compared."""
    if match := _ONE.fullmatch(query):
        index, *numbers = map(int, match[1][1:].split("/"))
        order = _order(dataset, numbers, [index], ">")
        fits = not numbers[3:] or numbers[3:] == order.grid.cell_numbers(order.grid.position(index))
    elif match := _SEVERAL.fullmatch(query):
        numbers = list(map(int, match[1][1:].split("/")))
        order = _order(dataset, numbers, list(map(int, match[2].split(","))), "<")
        fits = numbers[3:] == order.grid.grid_numbers()
    else:
        raise HTTPException(400, "The parameter p must be init, cell/… or cells/…, with whole numbers")
    if not fits:
        raise HTTPException(400, "The sizes in the request are not those of the dataset; open it again")
    return _CellResponse(order, dataset.loaders)


def _order(
    dataset: Published, numbers: list[int], indices: list[int], byte_order: Literal["<", ">"]
) -> _Order:
    key = numbers[0], numbers[1], numbers[2]
    if key not in dataset.volumes:
        raise HTTPException(404, "There is no data for this timepoint, setup and level")
    grid = dataset.metadata.grids[key]
    if max(indices) >= grid.cells:
        raise HTTPException(404, "The level has no such cell")
    if len(set(indices)) < len(indices):
        raise HTTPException(400, "A cell is listed twice")
    if len(indices) > 1 and len(indices) * 2 * math.prod(grid.chunk_shape) > _MAX_BATCH_BYTES:
        raise HTTPException(400, "Ask for fewer cells at once")
    return _Order(dataset.volumes[key], grid, indices, byte_order)


class _CellResponse(Response):
    """Loads a few cells into the cache at a time, and copies them out one by one as the client reads."""

    def __init__(self, order: _Order, loaders: Executor) -> None:
        self._order, self._loaders = order, loaders
        self._extents = {index: order.grid.extent(order.grid.position(index)) for index in order.indices}
        length = 2 * sum(map(math.prod, self._extents.values()))
        super().__init__(headers={"Content-Length": str(length)}, media_type="application/octet-stream")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        volume, indices = self._order.volume, self._order.indices
        dtype = served_type(volume).newbyteorder(self._order.byte_order)
        started = False
        try:
            for group in self._groups():
                with ExitStack() as pins:
                    addresses = await self._pin(group, pins)
                    if not started:
                        await send(
                            {"type": "http.response.start", "status": 200, "headers": self.raw_headers}
                        )
                        started = True
                    for index, address in zip(group, addresses, strict=True):
                        body = self._bytes(index, address, dtype)
                        await send(
                            {"type": "http.response.body", "body": body, "more_body": index != indices[-1]}
                        )
        except BigDataViewerError as error:
            _log.error("%s", error)  # names files, so the client does not get it
            if not started:
                await PlainTextResponse("The data cannot be read; see the server's log", 500)(
                    scope, receive, send
                )

    def _groups(self) -> Iterator[list[int]]:
        volume, indices = self._order.volume, self._order.indices
        size = max(1, int(min(_PINNED_BYTES, volume.cache.limit_bytes * _PINNED_SHARE)) // volume.cell_bytes)
        return (indices[first : first + size] for first in range(0, len(indices), size))

    async def _pin(self, group: list[int], pins: ExitStack) -> list[int]:
        """The addresses of cells. Only a miss leaves the event loop."""
        volume, indices = self._order.volume, np.array(group, np.int64)
        addresses = pins.enter_context(volume.pinned_if_ready(indices))
        if not addresses.all():
            loop = asyncio.get_running_loop()
            addresses = await loop.run_in_executor(self._loaders, pins.enter_context, volume.pinned(indices))
        return list(addresses.tolist())

    def _bytes(self, index: int, address: int, dtype: np.dtype[Any]) -> bytes:
        volume, (depth, height, width) = self._order.volume, self._extents[index]
        memory = (ctypes.c_char * volume.cell_bytes).from_address(address)
        cell: Voxels = np.ndarray(volume.chunk_shape, volume.dtype, memory)
        return cell[:depth, :height, :width].astype(dtype, copy=False).tobytes()
