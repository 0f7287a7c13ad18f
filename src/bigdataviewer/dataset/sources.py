"""A setup as a source."""

from collections.abc import Mapping, Sequence
from typing import Any

from bigdataviewer.cache import CachedVolume
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.errors import MissingViewError
from bigdataviewer.geometry import Float3, Matrix
from bigdataviewer.source import Level
from bigdataviewer.spimdata import list_ids


class SetupSource:
    """A `GridSource` that follows the edits of its dataset."""

    def __init__(self, pixels: Pixels, setup: int) -> None:
        self._pixels, self._data, self._setup = pixels, pixels.data, setup

    @property
    def name(self) -> str:
        return self._data.labels[self._setup]

    @property
    def voxel_size_xyz(self) -> Float3 | None:
        return self._data.setups[self._setup].voxel_size_xyz

    @property
    def unit(self) -> str | None:
        return self._data.setups[self._setup].unit

    @property
    def times(self) -> Mapping[int, float] | None:
        return self._data.times

    def __getattr__(self, name: str) -> Any:
        if name not in ("size_xyz", "attributes", "channel_name", "color", "display_range", "labels"):
            raise AttributeError(f"A source has no attribute {name!r}")
        return getattr(self._data.setups[self._setup], name)

    def is_present(self, timepoint: int) -> bool:
        return self._data.has_view(timepoint, self._setup)

    def registration(self, timepoint: int) -> Matrix:
        return self._data.registration(timepoint, self._setup)

    def levels(self, timepoint: int) -> Sequence[Level[CachedVolume]]:
        if not self.is_present(timepoint) and (timepoint, self._setup) not in self._data.missing_views:
            known = list_ids(self._data.timepoints)
            raise MissingViewError(f"{self._data.location} has no timepoint {timepoint}; it has {known}")
        return self._pixels.levels(timepoint, self._setup)
