"""BigDataViewer's layout within HDF5 files."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from bigdataviewer.backends.hdf5.links import (
    DanglingLinkError,
    Files,
    Found,
    attribute_text,
    dangling_link,
    hdf5_files,
)
from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from bigdataviewer.backends.volumes import MAX_LEVELS, level_factors, pyramid, volume_name
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Partition, SpimData, View, list_ids, values


@dataclass(frozen=True)
class StoredSetup:
    """The group `sNN`. `data_type` is its attribute `dataType`, which older files lack."""

    factors_xyz: list[Float3]
    data_type: str | None


class Hdf5Loader:
    """The format `bdv.hdf5`."""

    def __init__(self, spimdata: SpimData) -> None:
        self.path = spimdata.resolve_path(values.child(spimdata.loader, "hdf5"))
        self._spimdata = spimdata
        self._setups: dict[int, StoredSetup] = {}

    def levels(self, timepoint: int, setup: int) -> list[Level[Hdf5Volume]]:
        with hdf5_files() as files:
            stored = self._stored_setup(files, setup)

            def open_level(level: int) -> Hdf5Volume | None:
                found = self._find_cells(files, timepoint, setup, level)
                if found is None:
                    return None
                volume = Hdf5Volume(found, volume_name(found.path, timepoint, setup, level))
                # Before `dataType`, all voxels were uint16, and stored as int16 with the same bits.
                if volume.dtype == np.int16 and stored.data_type in (None, "uint16"):
                    volume.dtype = np.dtype(np.uint16)
                return volume

            if levels := pyramid(stored.factors_xyz, open_level):
                return levels
            raise MissingViewError(
                f"{self.path} has no timepoint {timepoint} of setup {setup}; {self._contents(files)}"
            )

    def close(self) -> None:
        """No file is open between calls."""

    def stored_setup(self, setup: int) -> StoredSetup:
        with hdf5_files() as files:
            return self._stored_setup(files, setup)

    def is_linked(self, timepoint: int, setup: int) -> bool:
        """Whether the master file alone leads to a view."""
        with hdf5_files() as files:
            try:
                return files.find(self.path, _cells_name(timepoint, setup, 0)) is not None
            except DanglingLinkError:
                return False

    def stored_views(self) -> set[View]:
        """The views that the master file holds or links to."""
        with hdf5_files() as files:
            views = set()
            for timepoint in _ids("t", files.root(self.path)):
                try:
                    group = files.find(self.path, f"t{timepoint:05d}")
                except DanglingLinkError:
                    continue
                if group and isinstance(group.item, h5py.Group):
                    views |= {(timepoint, setup) for setup in _ids("s", group.item)}
            return views

    def _stored_setup(self, files: Files, setup: int) -> StoredSetup:
        if setup not in self._setups:
            name = f"s{setup:02d}"
            group, table = files.find(self.path, name), files.find(self.path, f"{name}/resolutions")
            if group is None:
                raise MissingViewError(f"{self.path} has no setup {setup}; {self._contents(files)}")
            if table is None or not isinstance(table.item, h5py.Dataset):
                raise BigDataViewerError(f"{self.path} lacks the dataset {name}/resolutions")
            rows = table.item[()] if (table.item.size or 0) <= 3 * MAX_LEVELS else ()
            factors = level_factors(rows, f"{self.path}: {name}/resolutions")
            self._setups[setup] = StoredSetup(factors, attribute_text(group.item, "dataType"))
        return self._setups[setup]

    def _find_cells(self, files: Files, timepoint: int, setup: int, level: int) -> Found | None:
        """Follow the master file's link. Where that fails, the XML's partitions may still know the way."""
        absent = None
        try:
            if found := files.find(self.path, _cells_name(timepoint, setup, level)):
                return found
        except DanglingLinkError as error:
            absent = error.target
        if place := self._in_partition(timepoint, setup):
            path, inner_timepoint, inner_setup = place
            if os.path.exists(path):
                return files.find(path, _cells_name(inner_timepoint, inner_setup, level))
            absent = absent or path
        if absent and level == 0:
            view = f"timepoint {timepoint} of setup {setup}"
            raise dangling_link(
                f"{self.path}: {view} is in the partition {absent}, which does not exist", absent
            )
        return None

    @cached_property
    def _partitions_by_timepoint(self) -> dict[int, list[Partition]]:
        index: dict[int, list[Partition]] = {}
        for partition in self._spimdata.partitions:
            for timepoint in partition.timepoints:
                index.setdefault(timepoint, []).append(partition)
        return index

    def _in_partition(self, timepoint: int, setup: int) -> tuple[Path, int, int] | None:
        """The file that the XML gives for a view, and the view's ids in it."""
        for part in self._partitions_by_timepoint.get(timepoint, ()):
            if setup in part.setups:
                return (
                    part.path,
                    (part.timepoints_mapped or part.timepoints)[part.timepoints.index(timepoint)],
                    (part.setups_mapped or part.setups)[part.setups.index(setup)],
                )
        return None

    def _contents(self, files: Files) -> str:
        names = list(files.root(self.path))
        timepoints, setups = _ids("t", names), _ids("s", names)
        if not setups:
            raise BigDataViewerError(
                f"{self.path} is an ordinary HDF5 file; convert its arrays with bdv.export"
            )
        return f"it holds timepoints {list_ids(timepoints) or 'none'} and setups {list_ids(setups)}"


def _cells_name(timepoint: int, setup: int, level: int) -> str:
    return f"t{timepoint:05d}/s{setup:02d}/{level}/cells"


def _ids(letter: str, names: Iterable[object]) -> list[int]:
    pattern = re.compile(f"{letter}([0-9]{{2,10}})")
    return sorted(int(match[1]) for name in names if (match := pattern.fullmatch(str(name))))
