"""Memory for cells: slabs cut into equal slots, and reuse of the least recently used slot.

Slot records are columns of arrays, so that thousands of cells are pinned or touched without a Python loop.
Nothing here locks; `CellCache` does.
"""

import ctypes
import mmap
import weakref
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.cache.chunked import Cells

Indices: TypeAlias = NDArray[np.int64]
Directory: TypeAlias = dict[int, int]
"""The cells of one volume: flat chunk index to slot."""

FREE, LOADING, READY, DROPPED = range(4)
"""States of a slot. A dropped slot is in no directory, and becomes free once it is not pinned."""

NO_SLOTS = np.zeros(0, np.int64)
SLAB_BYTES = 16 * 2**20
RECORD_BYTES = 192
"""What it takes to keep track of a slot. It counts towards the limit, as it can outweigh a tiny cell."""

_SLAB_SLOTS = 4096


class Hold:
    """Pins its slots until they are set to `NO_SLOTS`, or, if an interrupt prevents that, until it is collected.

    There is no count of pins, which an interrupt could leave wrong.
    """

    __slots__ = ("__weakref__", "slots")

    def __init__(self, slots: Indices) -> None:
        self.slots = slots


@dataclass(frozen=True, eq=False)
class _Slab:
    memory: NDArray[np.uint8]
    """(slots, bytes per slot)."""
    address: int
    slots: Indices


def _map_memory(size: int) -> NDArray[np.uint8]:
    """Memory that returns to the system when released. Huge pages spare the renderer most TLB misses."""
    if size < 2**16:
        return np.empty(size, np.uint8)
    try:
        mapping = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"There is no memory for another {size / 2**20:.0f} MiB of chunks") from error
    if hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(mapping, np.uint8)


class Slots:
    def __init__(self, limit_bytes: int) -> None:
        self.limit_bytes = limit_bytes
        self.reserved_bytes = 0
        self.address = np.zeros(0, np.int64)
        self.state = np.zeros(0, np.int8)
        self._last_use = np.zeros(0, np.int64)
        self._index = np.zeros(0, np.int64)
        self._size = np.zeros(0, np.int64)
        self._directory = np.zeros(0, object)
        self._slab = np.zeros(0, object)
        self._clock = 0
        self._holds: set[weakref.ref[Hold]] = set()
        self._dropped = NO_SLOTS
        self._slabs: dict[int, list[_Slab]] = defaultdict(list)  # by slot size
        self._free: dict[int, list[int]] = defaultdict(list)  # by slot size
        self._unused_records: list[int] = []
        self._victims: list[tuple[int, int]] = []  # slot and last use when listed; the oldest is last

    def pin(self, slots: Indices) -> Hold:
        """Counts as a use. This is in order wherever it is interrupted."""
        self._clock += 1
        self._last_use[slots] = self._clock
        hold = Hold(slots)
        self._holds.add(weakref.ref(hold, self._holds.discard))
        return hold

    def take(self, directory: Directory, indices: Indices, size: int) -> Indices:
        """Give each chunk a slot in the state LOADING, to be pinned. Exceeds the limit only if all else is pinned."""
        free, cost = self._free[size], size + RECORD_BYTES
        per_slab = max(1, min(SLAB_BYTES // size, self.limit_bytes // 32 // cost, _SLAB_SLOTS))
        self._free_dropped()
        while (lacking := len(indices) - len(free)) > 0:
            if self.reserved_bytes + per_slab * cost <= self.limit_bytes:
                with suppress(MemoryError):  # the system's limit may be lower than ours
                    self._add_slab(size, per_slab)
                    continue
            if not self._release_spare_slab(keep_size=size) and not self._evict(lacking):
                self._add_slab(size, min(per_slab, lacking))
        taken = [free.pop() for _ in range(len(indices))]
        slots = np.array(taken, np.int64)
        self.state[slots], self._index[slots], self._last_use[slots] = LOADING, indices, self._clock
        self._directory[slots] = [directory]
        directory.update(zip(indices.tolist(), taken, strict=True))
        return slots

    def cells(self, slots: Indices, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Cells:
        places = zip(self._slab[slots].tolist(), self.address[slots].tolist(), strict=True)
        arrays = [np.ndarray(shape, dtype, slab.memory, address - slab.address) for slab, address in places]
        return Cells(arrays, self.address[slots])

    def is_untidy(self) -> bool:
        """Whether something waits for pins to go."""
        return len(self._dropped) > 0 or self.reserved_bytes > self.limit_bytes

    def tidy(self) -> None:
        self._free_dropped()
        while self.reserved_bytes > self.limit_bytes and (self._release_spare_slab() or self._evict(1)):
            pass

    def drop(self, slots: Indices) -> None:
        """Forget what the slots hold."""
        slots = slots[self.state[slots] != DROPPED]
        self._unlist(slots)
        self.state[slots] = DROPPED
        self._dropped = np.concatenate([self._dropped, slots])
        self._free_dropped()

    def abandoned(self) -> "Slots":
        """Empty slots in place of these, which may be halfway through a change."""
        for directory in self._directory.tolist():
            if directory:
                directory.clear()
        return Slots(self.limit_bytes)

    def release_empty_slabs(self) -> None:
        for slabs in self._slabs.values():
            for slab in [slab for slab in slabs if (self.state[slab.slots] == FREE).all()]:
                self._release(slab)

    def occupied(self) -> Indices:
        return np.flatnonzero(self.state != FREE)

    def used_bytes(self) -> int:
        return int(self._size[self.occupied()].sum())

    def _pinned(self) -> NDArray[np.bool_]:
        pinned = np.zeros(len(self.state), np.bool_)
        holds = filter(None, (reference() for reference in self._holds.copy()))
        pinned[np.concatenate([NO_SLOTS, *(hold.slots for hold in holds)])] = True
        return pinned

    def _unlist(self, slots: Indices) -> None:
        for directory, index in zip(self._directory[slots], self._index[slots].tolist(), strict=True):
            del directory[index]
        self._directory[slots] = None

    def _free_dropped(self) -> None:
        if len(self._dropped):
            pinned = self._pinned()[self._dropped]
            self._set_free(self._dropped[~pinned])
            self._dropped = self._dropped[pinned]

    def _set_free(self, slots: Indices) -> None:
        self.state[slots] = FREE
        for slot, size in zip(slots.tolist(), self._size[slots].tolist(), strict=True):
            self._free[size].append(slot)

    def _evict(self, count: int) -> bool:
        """Drop up to `count` of the least recently used cells; false if all are pinned.

        The sorted list of victims stays right as it ages, because pinning makes a cell newer than all on it.
        """
        while True:
            if not self._victims:
                idle = np.flatnonzero((self.state == READY) & ~self._pinned())
                if not len(idle):
                    return False
                oldest = idle[np.argsort(self._last_use[idle], kind="stable")[: max(64, len(idle) // 8)]][
                    ::-1
                ]
                self._victims = list(zip(oldest.tolist(), self._last_use[oldest].tolist(), strict=True))
            slots, listed_use = np.array(self._victims[-count:]).T
            del self._victims[-count:]
            slots = slots[(self._last_use[slots] == listed_use) & (self.state[slots] == READY)]
            if len(slots):
                self._unlist(slots)
                self._set_free(slots)
                return True

    def _add_slab(self, size: int, count: int) -> None:
        memory = _map_memory(size * count).reshape(count, size)
        if len(self._unused_records) < count:
            first = len(self.state)
            more = max(count, first)
            names = "address", "state", "_last_use", "_index", "_size", "_directory", "_slab"
            columns = {name: getattr(self, name) for name in names}
            vars(self).update(  # all or none, should memory run out
                {name: np.concatenate([old, np.zeros(more, old.dtype)]) for name, old in columns.items()}
            )
            self._unused_records.extend(range(first + more - 1, first - 1, -1))
        slab = _Slab(
            memory, memory.ctypes.data, np.array([self._unused_records.pop() for _ in range(count)], np.int64)
        )
        self.address[slab.slots] = slab.address + size * np.arange(count)
        self._size[slab.slots] = size
        self._slab[slab.slots] = [slab]
        self._slabs[size].append(slab)
        self._free[size].extend(slab.slots[::-1].tolist())
        self.reserved_bytes += count * (size + RECORD_BYTES)

    def _release_spare_slab(self, keep_size: int = 0) -> bool:
        """Give up an unpinned slab whose cells fit into the free slots of its peers."""
        for size, slabs in self._slabs.items():
            spare = len(self._free[size])
            if size == keep_size or not spare:
                continue
            if fitting := [slab for slab in slabs if len(slab.slots) <= spare]:
                busy = self._pinned() | (self.state == DROPPED)
                fitting = [slab for slab in fitting if not busy[slab.slots].any()]
            if fitting:
                self._release(min(fitting, key=lambda slab: np.count_nonzero(self.state[slab.slots])))
                return True
        return False

    def _release(self, slab: _Slab) -> None:
        size = slab.memory.shape[1]
        leaving = set(slab.slots.tolist())
        free = self._free[size]
        free[:] = [slot for slot in free if slot not in leaving]
        for old in slab.slots[self.state[slab.slots] == READY].tolist():
            new = free.pop()
            ctypes.memmove(int(self.address[new]), int(self.address[old]), size)
            for column in (self.state, self._last_use, self._index, self._directory):
                column[new] = column[old]
            self._directory[new][int(self._index[new])] = new
            self._victims.clear()
        self.state[slab.slots] = FREE
        self._slab[slab.slots] = self._directory[slab.slots] = None
        self._unused_records.extend(leaving)
        self._slabs[size].remove(slab)
        self.reserved_bytes -= len(slab.slots) * (size + RECORD_BYTES)
