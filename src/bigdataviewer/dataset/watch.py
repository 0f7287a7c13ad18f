"""Noticing that a dataset's files have changed, so that old and new voxels are never mixed."""

import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import ne
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bigdataviewer.backends.loader import Loader
from bigdataviewer.cache import ChunkedVolume, Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import Stamp, as_of, changed_error, stamp
from bigdataviewer.geometry import Int3
from bigdataviewer.spimdata import IN_MEMORY, SpimData

_STAMPED_AT_OPENING = 32  # of what may be thousands of partitions, on a slow share
_STAMPED_FORMATS = ("bdv.hdf5", "bdv.imaris", "ims", "spimreconstruction.")
_WITNESSES = 16
_SAMPLED_VOXELS = 509


@dataclass(frozen=True)
class Seen:
    """The state of a dataset's files, by which another process tells that it reads the same voxels."""

    stamps: tuple[tuple[str, Stamp], ...] = ()
    """Of the files that the XML names."""
    digest: int | None = None
    """Of the stamps of a set of image files, which may be thousands."""
    opened_ns: int | None = None
    """Zarr and N5 have too many files to stamp, so each chunk's time is compared with this as it is read."""


class _Witness(NamedTuple):
    """A chunk that was handed out."""

    volume: ChunkedVolume
    position: Int3
    checksum: int


class Watch:
    """The state in which each file was first seen. Threads share it without a lock; at worst two check the same.

    A file may grow, as by a new timepoint, as long as what was last read from it is still there. A volume can name
    its `files`, and tell by `written_beyond(file, size)` that it is part of such growth. If it `is_written_here`,
    by this process, even reading flushes its file, so there only the samples count.
    """

    def __init__(self, data: SpimData, earlier: Seen, opened_ns: int) -> None:
        """`earlier` is from another process, or empty."""
        self._data, self._earlier = data, earlier
        self._digest, self._opened_ns = earlier.digest, opened_ns
        paths, known = data.pixel_paths(most=_STAMPED_AT_OPENING), dict(earlier.stamps)
        self._stamps = {path: state for path in paths if (state := known.get(path.name) or stamp(path))}
        self._named = list(self._stamps)
        self._main = paths[:1]
        """The master file or the root folder, which every overwrite replaces."""
        self._witnesses: dict[int, tuple[_Witness, _Witness]] = {}
        """The first and the latest of each volume that was read lately."""
        self._rewritten: set[Path] = set()
        self._written_here: set[Path] = set()
        self._in_use: set[Path] = set()

    def seen(self) -> Seen:
        """For a process that has read nothing yet, and so needs samples to tell growth from a larger rewrite."""
        for path in self._in_use.intersection(self._named):
            if not self._stamps[path].samples:
                self._stamps[path] = self._stamps[path].sampled(path)
        names = [path.name for path in self._named]
        stamps = tuple((path.name, self._stamps[path]) for path in self._named if names.count(path.name) == 1)
        # Without a time, every opening of the same files pickles alike, and dask gives its arrays one name.
        timeless = self._run or (self._data.loader_format or "").startswith(_STAMPED_FORMATS)
        return Seen(stamps, self._digest, None if timeless else self._opened_ns)

    def open(self, open_loader: Callable[[], Loader]) -> Loader:
        with as_of(self._earlier.opened_ns):
            loader = open_loader()
        digest = getattr(loader, "digest", None)
        if self._digest not in (None, digest):
            raise changed_error("A listed file" if self._data.location == IN_MEMORY else self._data.location)
        self._digest = digest
        return loader

    def expect_more(self) -> None:
        """The XML has gained views, so the next loader finds files that were written since the opening."""
        self._digest, self._opened_ns = None, time.time_ns()

    def check_opening(self, volumes: Sequence[ChunkedVolume] = ()) -> None:
        """Before a view joins those that were read, none of their files may have changed either."""
        for volume in volumes:
            self._in_use.update(getattr(volume, "files", ()))
            if getattr(volume, "is_written_here", False):
                self._written_here.update(getattr(volume, "files", ()))
        read = [first.volume for first, _ in self._witnesses.copy().values()]
        files = [path for volume in (*volumes, *read) for path in getattr(volume, "files", self._named)]
        self._check([*self._main, *files])

    def check_load(self, volume: ChunkedVolume, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        """After a load, so that a change during it is noticed too. There are no cells if it failed."""
        if cells and self._stamps:
            latest = _Witness(volume, positions[-1], _checksum(volume, positions[-1], cells[-1]))
            self._witnesses[id(volume)] = self._witnesses.pop(id(volume), [latest])[0], latest
            for key in list(self._witnesses)[:-_WITNESSES]:
                self._witnesses.pop(key, None)
        self._check(getattr(volume, "files", self._main))

    def _check(self, paths: Iterable[Path]) -> None:
        for path in dict.fromkeys(paths):
            if (now := stamp(path)) is None:  # the loader says so, where it matters
                continue
            old = self._stamps.setdefault(path, now)
            if now == old:
                continue
            if not (path in self._main and self._is_still_recording()):
                if now.inode != old.inode:
                    raise changed_error(path, "replaced")
                if not now.is_folder and (path in self._rewritten or not self._only_grew(path, old, now)):
                    self._rewritten.add(path)
                    raise changed_error(path)
            self._stamps[path] = now

    @property
    def _run(self) -> str | None:
        """The token with which a `Writer` marks the dataset that it adds to."""
        return self._data.loader.get("run") if self._data.loader_format else None

    def _is_still_recording(self) -> bool:
        """A `Writer` replaces the master file with every view."""
        if self._run:
            with suppress(BigDataViewerError):
                return SpimData.load(self._data.location).loader.get("run") == self._run
        return False

    def _only_grew(self, path: Path, old: Stamp, now: Stamp) -> bool:
        foreign = path not in self._written_here
        if foreign and now.size <= old.size:
            return False
        # Growth changes some of a file's index, but most of it is voxels.
        if (
            foreign
            and old.samples
            and 2 * sum(map(ne, old.samples, old.sampled(path).samples)) > len(old.samples)
        ):
            return False
        for first, latest in self._witnesses.copy().values():
            volume = first.volume
            if path not in getattr(volume, "files", [path]):
                continue
            if foreign and hasattr(volume, "written_beyond") and volume.written_beyond(path, old.size):
                return False
            cell = np.empty(volume.chunk_shape, volume.dtype)
            for _, position, checksum in (first, latest):
                volume.load([position], [cell])
                if _checksum(volume, position, cell) != checksum:
                    return False
        return True


def _checksum(volume: ChunkedVolume, position: Int3, cell: Voxels) -> int:
    voxels = cell[chunk_slices(volume, position)[1]]
    return zlib.crc32(voxels.flat[:: voxels.size // _SAMPLED_VOXELS | 1].tobytes())
