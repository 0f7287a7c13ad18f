"""The open part of a dataset: its loader, and its volumes in the cache."""

import threading
import time
import warnings
import weakref
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

from bigdataviewer.backends.loader import Loader
from bigdataviewer.backends.volumes import declared_levels
from bigdataviewer.cache import CachedVolume, CellCache, ChunkedVolume, Voxels, shared_cache
from bigdataviewer.dataset.locate import Request, describe
from bigdataviewer.dataset.watch import Seen, Watch
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.files import Stamp, as_of, stamp
from bigdataviewer.geometry import Int3
from bigdataviewer.memory import usable_memory
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, View
from bigdataviewer.spimdata.growing import grown, present_views
from bigdataviewer.threads import after_fork, sheltered

# Several workers share a machine, and each reads a block once, so a share of the RAM would be wasted on them.
_WORKER_CACHE_BYTES = 256 * 2**20


class Pixels:
    """Opens the loader when pixels are first asked for. Any thread may use it, or close it."""

    def __init__(self, request: Request, cache_bytes: int | None, earlier: Seen | None = None) -> None:
        self.request, earlier, now = request, earlier or Seen(), time.time_ns()
        with as_of(earlier.opened_ns):
            self.data, self._open_loader = describe(request)
        self._watch = Watch(self.data, earlier, now)
        self.refreshed_from: Stamp | None = None
        self._own_cache = None if cache_bytes is None else CellCache(cache_bytes)
        self._gate = _Gate(str(self.data.location))
        self._loader: Loader | None = None
        self._levels: dict[View, Sequence[Level[CachedVolume]]] = {}

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[CachedVolume]]:
        return self._levels.get((timepoint, setup)) or self._open_view(timepoint, setup)

    @sheltered
    def _open_view(self, timepoint: int, setup: int) -> Sequence[Level[CachedVolume]]:
        with self._gate.entered():
            if not self.data.has_view(timepoint, setup):
                self.data.require(timepoint=timepoint, setup=setup)
                raise MissingViewError(
                    f"{self.data.location} declares timepoint {timepoint} of setup {setup} missing"
                )
            with self._gate.opening:
                self._gate.require_open()
                loader = self._loader = self._loader or self._watch.open(self._open_loader)
            stored: Sequence[Level[ChunkedVolume]] = ()
            try:
                stored = loader.levels(int(timepoint), int(setup))
            finally:  # a change is the cause of whatever else went wrong
                self._watch.check_opening([level.volume for level in stored])
            if (declared := declared_levels(stored)) > len(stored):
                message = f"{stored[-1].volume.name} is the last level stored, of {declared} declared"
                warnings.warn(message, BigDataViewerWarning, stacklevel=2)
            cache = self._own_cache or shared_cache()
            levels = tuple(
                replace(level, volume=_GuardedVolume(level.volume, self._gate, self._watch)).cached(cache)
                for level in stored
            )
            return self._levels.setdefault((timepoint, setup), levels)

    def level(self, timepoint: int, setup: int, level: int) -> Level[CachedVolume]:
        levels = self.levels(timepoint, setup)
        if not isinstance(level, Integral) or not 0 <= level < len(levels):
            have = "only level 0" if len(levels) == 1 else f"levels 0 to {len(levels) - 1}"
            raise BigDataViewerError(
                f"{self.data.location} has no level {level} in setup {setup}; it has {have}"
            )
        return levels[level]

    @sheltered
    def refresh(self) -> list[View]:
        """Take in the views that the XML has gained."""
        location = self.data.location
        if not isinstance(location, Path) or location.suffix.lower() != ".xml":
            return []
        with self._gate.entered(), self._gate.opening:
            now, known = stamp(location), self.refreshed_from
            if now and known and (now, now.inode) == (known, known.inode):
                return []
            newer = SpimData.load(location)
            self._watch.check_opening()
            if added := sorted(present_views(newer) - present_views(self.data)):
                self.data.become(grown(self.data, newer))
                self._loader = None  # it knows only the files of its time
                self._watch.expect_more()
            self.refreshed_from = now
        return added

    def first_stored(self, setup: int, timepoints: Sequence[int] | None = None) -> int:
        """The first timepoint at which the files hold this setup."""
        self.data.require(setup=setup)
        lacking = None
        for timepoint in timepoints or self.data.timepoints:
            if self.data.has_view(timepoint, setup):
                try:
                    self.levels(timepoint, setup)
                    return timepoint
                except MissingViewError as error:
                    lacking = lacking or error
        raise lacking or MissingViewError(
            f"{self.data.location} declares every view of setup {setup} missing"
        )

    @sheltered
    def close(self) -> None:
        self._gate.closed = True
        with self._gate.opening:
            loader, self._loader = self._loader, None
        if loader is not None and self.data.is_remote:
            loader.close()  # fails its running requests, which a stalled server would keep for long
            loader = None
        self._gate.wait_until_empty()
        levels, self._levels = self._levels, {}
        for pyramid in levels.values():
            for level in pyramid:
                level.volume.release()
        if self._own_cache is not None:
            self._own_cache.close()
        if loader is not None:
            loader.close()

    @property
    def closed(self) -> bool:
        return self._gate.closed

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle by reference: the copy opens the dataset anew, when it is first read."""
        return _Reference, (self.request, self._watch.seen())


class _Reference:
    """Unpickled `Pixels`. All references to the same state of the files share them; the last releases them."""

    _shared: ClassVar = weakref.WeakValueDictionary[Hashable, Pixels]()
    _lock = threading.Lock()

    def __init__(self, request: Request, seen: Seen) -> None:
        self._request, self._seen = request, seen
        self._pixels: Pixels | None = None

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[CachedVolume]]:
        return self._with_view(timepoint, setup).levels(timepoint, setup)

    def level(self, timepoint: int, setup: int, level: int) -> Level[CachedVolume]:
        return self._with_view(timepoint, setup).level(timepoint, setup, level)

    def _with_view(self, timepoint: int, setup: int) -> Pixels:
        pixels = self._pixels or self._open()
        if not pixels.data.has_view(timepoint, setup):  # the sender may have refreshed since
            pixels.refresh()
        return pixels

    @sheltered
    def _open(self) -> Pixels:
        key = self._request.key, self._seen
        with self._lock:
            pixels = self._shared.get(key) or Pixels(
                self._request, min(_WORKER_CACHE_BYTES, usable_memory() // 4), self._seen
            )
            self._pixels = self._shared[key] = pixels
        return pixels

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reference, (self._request, self._seen)


after_fork(lambda: setattr(_Reference, "_lock", threading.Lock()))


class _Gate:
    """Lets `close` wait for the threads inside the loader: a file must not be closed under a read."""

    def __init__(self, name: str) -> None:
        self.closed = False
        self._name = name
        self._reset()
        after_fork(self._reset)

    def _reset(self) -> None:
        self.opening = threading.Lock()
        self._inside = 0
        self._changed = threading.Condition(threading.Lock())

    def require_open(self) -> None:
        if self.closed:
            raise BigDataViewerError(f"{self._name} is closed; read its pixels before closing it")

    @contextmanager
    def entered(self) -> Iterator[None]:
        with self._changed:
            self.require_open()
            self._inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._inside -= 1
                self._changed.notify_all()

    def wait_until_empty(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._inside)


class _GuardedVolume:
    """Loads only while the dataset is open, and its files are as they were."""

    def __init__(self, volume: ChunkedVolume, gate: _Gate, watch: Watch) -> None:
        self._volume, self._gate, self._watch = volume, gate, watch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._volume, name)

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        with self._gate.entered():
            loaded: Sequence[Voxels] = ()
            try:
                self._volume.load(positions, cells)
                loaded = cells
            finally:
                self._watch.check_load(self._volume, positions, loaded)
