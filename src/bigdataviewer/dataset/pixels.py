"""The open part of a dataset: its loader, and its volumes in the cache."""

import os
import threading
import weakref
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from bigdataviewer.backends.loader import Loader
from bigdataviewer.cache import CachedVolume, CellCache, ChunkedVolume, Voxels, shared_cache
from bigdataviewer.dataset.locate import Request, describe
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Int3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import NETWORK_FORMATS, View

_Stamp: TypeAlias = tuple[tuple[str, int, int], ...]

# Several workers share a machine, and each reads a block once, so a share of the RAM would be wasted on them.
_WORKER_CACHE_BYTES = 256 * 2**20


class Pixels:
    """Opens the loader when pixels are first asked for. Any thread may use it, or close it."""

    def __init__(self, request: Request, cache_bytes: int | None) -> None:
        self.request = request
        self.data, self._open_loader = describe(request)
        self._own_cache = None if cache_bytes is None else CellCache(cache_bytes)
        self._gate = _Gate(str(self.data.location))
        self._opening = threading.Lock()
        self._loader: Loader | None = None
        self._levels: dict[View, Sequence[Level[CachedVolume]]] = {}

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[CachedVolume]]:
        if known := self._levels.get((timepoint, setup)):
            return known
        with self._gate.entered():
            if not self.data.has_view(timepoint, setup):
                self.data.require(timepoint=timepoint, setup=setup)
                raise MissingViewError(
                    f"{self.data.location} declares timepoint {timepoint} of setup {setup} missing"
                )
            with self._opening:
                self._gate.require_open()
                loader = self._loader = self._loader or self._open_loader()
            cache = self._own_cache or shared_cache()
            levels = tuple(
                replace(level, volume=_GatedVolume(level.volume, self._gate)).cached(cache)
                for level in loader.levels(int(timepoint), int(setup))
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

    def close(self) -> None:
        self._gate.closed = True
        with self._opening:
            loader, self._loader = self._loader, None
        if loader is not None and self.data.loader_format in NETWORK_FORMATS:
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
        return _Reference, (self.request, self._stamp)

    @cached_property
    def _stamp(self) -> _Stamp:
        """Differs once the pixel files are written anew, so that dask does not take new data for old."""
        stamps = []
        for path in self.data.pixel_paths() or [Path(self.data.location)]:
            with suppress(OSError, ValueError):
                status = os.stat(path)
                stamps.append((path.name, status.st_size, status.st_mtime_ns))
        return tuple(stamps)


class _Reference:
    """Unpickled `Pixels`. All references to the same files share them, and the last to go releases them."""

    _shared: ClassVar = weakref.WeakValueDictionary[tuple[Hashable, _Stamp], Pixels]()
    _lock: ClassVar = threading.Lock()

    def __init__(self, request: Request, stamp: _Stamp) -> None:
        self._request, self._key = request, (request.key, stamp)
        self._pixels: Pixels | None = None

    def level(self, timepoint: int, setup: int, level: int) -> Level[CachedVolume]:
        with self._lock:
            pixels = self._shared.get(self._key) or Pixels(self._request, _WORKER_CACHE_BYTES)
            self._pixels = self._shared[self._key] = pixels
        return pixels.level(timepoint, setup, level)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reference, (self._request, self._key[1])


class _Gate:
    """Lets `close` wait for the threads inside the loader: a file must not be closed under a read."""

    def __init__(self, name: str) -> None:
        self.closed = False
        self._name = name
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


class _GatedVolume:
    def __init__(self, volume: ChunkedVolume, gate: _Gate) -> None:
        self._volume, self._gate = volume, gate

    def __getattr__(self, name: str) -> Any:
        return getattr(self._volume, name)

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        with self._gate.entered():
            self._volume.load(positions, cells)
