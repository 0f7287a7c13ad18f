"""`open` and `Dataset`: XML, backend and cache joined into sources and arrays."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from bigdataviewer.cache import CachedVolume
from bigdataviewer.dataset import summary, usage
from bigdataviewer.dataset.locate import Request
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.dataset.sources import SetupSource
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import Stamp, stamp
from bigdataviewer.geometry import Matrix, as_affine, invert
from bigdataviewer.images import Options
from bigdataviewer.source import GridSource, Level
from bigdataviewer.spimdata import IN_MEMORY, Setup, SpimData, Transform
from bigdataviewer.threads import imported

if TYPE_CHECKING:
    import xarray as xr


def open(
    location: Any,
    *,
    cache_bytes: int | None = None,
    axes: str | None = None,
    voxel_size_xyz: Sequence[float] | None = None,
    unit: str | None = None,
    grid: str | None = None,
) -> "Dataset":
    """Open a dataset's XML or URL, or images: a file, folder, pattern, array or ImageJ image. No pixels are read.

    Args:
        cache_bytes: Gives this dataset a cache of its own. By default all datasets share one.
        axes: What the dimensions of an image are, such as "tzyx".
        voxel_size_xyz, unit: Take the place of an image's own calibration.
        grid: Where tiles lie, such as "3x2 10% snake".
    """
    return Dataset(Pixels(Request.of(location, Options(axes, voxel_size_xyz, unit, grid)), cache_bytes))


class Dataset:
    """Timepoints × setups of 3D volumes, each placed in a global space. Get one from `open`.

    `timepoint` and `setup` are ids. Where they are optional, the default is the first setup, at the first
    timepoint that has it.
    """

    def __init__(self, pixels: Pixels) -> None:
        self._pixels = pixels
        self._data = pixels.data
        self._sources = {setup: SetupSource(pixels, setup) for setup in self._data.setups}
        self._own_versions = {_version(self.location)} if isinstance(self.location, Path) else set()
        usage.register(pixels)

    @property
    def location(self) -> Path | str:
        """The absolute path of the file that was opened, or its URL."""
        return self._data.location

    @property
    def timepoints(self) -> tuple[int, ...]:
        """The ids, ascending."""
        return self._data.timepoints

    @property
    def time_step(self) -> float | None:
        """Seconds from one timepoint id to the next, if known."""
        return self._data.timing.step

    @property
    def times(self) -> Mapping[int, float] | None:
        """Seconds by timepoint id, if known: as measured, or else from the time step."""
        return self._data.times

    @property
    def setups(self) -> Mapping[int, Setup]:
        """By id, ascending."""
        return self._data.setups

    @property
    def missing_views(self) -> frozenset[tuple[int, int]]:
        """The (timepoint, setup) pairs that the XML declares to have no pixels."""
        return self._data.missing_views

    def registration(self, *, timepoint: int, setup: int) -> Matrix:
        """4×4, from full-resolution voxel x, y, z to global coordinates."""
        self._data.require(timepoint=timepoint, setup=setup)
        return self._data.registration(timepoint, setup).copy()

    # Pixels

    def view(
        self, *, timepoint: int | None = None, setup: int | None = None, level: int = 0, dask: bool = False
    ) -> "xr.DataArray":
        """A lazy (z, y, x) array with physical coordinates. Indexing it loads only the chunks needed.

        With `dask`, computations on it are lazy too, in blocks of whole stored chunks.
        """
        imported("bigdataviewer.dataset.arrays")
        from bigdataviewer.dataset.arrays import view_array, with_dask

        array = view_array(self._pixels, *self._choose(timepoint, setup), level)
        return with_dask(array) if dask else array

    def to_xarray(
        self,
        *,
        setups: Iterable[int] | None = None,
        level: int = 0,
        fill_value: float | None = None,
        dask: bool = False,
    ) -> "xr.DataArray":
        """All views as one lazy (t, c, z, y, x) array, if they agree in shape. Coordinate c holds setup ids.

        Reading a missing view raises `MissingViewError`, unless a `fill_value` stands in for it.
        """
        imported("bigdataviewer.dataset.arrays")
        from bigdataviewer.dataset.arrays import dataset_array, with_dask

        array = dataset_array(
            self._pixels, list(self.setups if setups is None else setups), level, fill_value
        )
        return with_dask(array) if dask else array

    def to_napari(self, *, timepoint: int | None = None, setup: int | None = None) -> dict[str, Any]:
        """A view's lazy pyramid and its registration, for `viewer.add_image(**ds.to_napari(setup=1))`."""
        from bigdataviewer.integrations.napari_layers import image_arguments

        return image_arguments(self, *self._choose(timepoint, setup))

    def levels(
        self, *, timepoint: int | None = None, setup: int | None = None
    ) -> Sequence[Level[CachedVolume]]:
        """A view's pyramid as the files hold it, finest first."""
        return self._pixels.levels(*self._choose(timepoint, setup))

    def source(self, setup: int) -> GridSource:
        """A setup in the form that the renderer and the viewer draw."""
        self._data.require(setup=setup)
        return self._sources[setup]

    @property
    def sources(self) -> Mapping[int, GridSource]:
        """By setup id, ascending."""
        return MappingProxyType(self._sources)

    def _choose(self, timepoint: int | None, setup: int | None) -> tuple[int, int]:
        self._data.require(timepoint=timepoint, setup=setup)
        setup = next(iter(self.setups)) if setup is None else setup
        return self._pixels.first_stored(setup) if timepoint is None else timepoint, setup

    def refresh(self) -> list[tuple[int, int]]:
        """Take in the views that a `Writer` has finished since, and return them as (timepoint, setup)."""
        added = self._pixels.refresh()
        if added and (state := self._pixels.refreshed_from):
            self._own_versions.add((os.path.realpath(self.location), state))
        self._sources = {
            setup: self._sources.get(setup) or SetupSource(self._pixels, setup) for setup in self._data.setups
        }
        return added

    # Edits

    def set_registration(
        self, transform: ArrayLike, *, timepoint: int, setup: int, name: str | None = None
    ) -> None:
        """Replace all of a view's transforms with one, voxel to global. It must include the calibration."""
        self._data.set_registration(timepoint, setup, _transform(transform, name))

    def add_transform(
        self,
        transform: ArrayLike,
        *,
        timepoint: int | None = None,
        setup: int | None = None,
        name: str | None = None,
    ) -> None:
        """Move views by a transform, global to global. Leaving out `timepoint` or `setup` means all of them."""
        step = _transform(transform, name)
        for each_timepoint in self.timepoints if timepoint is None else [timepoint]:
            for each_setup in self.setups if setup is None else [setup]:
                self._data.add_transform(each_timepoint, each_setup, step)

    def rename_setup(self, name: str, *, setup: int) -> None:
        self._data.rename_setup(setup, name)

    def save(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> None:
        """Write the XML, in place or as a copy that refers to the same pixels. All that is not understood stays.

        Replacing a file needs `overwrite`, unless it is as this dataset read it or last saved it.
        """
        if self.location == IN_MEMORY:
            raise BigDataViewerError("This dataset is not one file that an XML could name; export it instead")
        if path is None and not isinstance(self.location, Path):
            raise BigDataViewerError(f"{self.location} is on a server; give save() a path")
        target = Path(os.path.expanduser(self.location if path is None else path))
        if target.suffix.lower() != ".xml":
            raise BigDataViewerError(f"Cannot save XML as {target}: give a name that ends in .xml")
        if not overwrite and (version := _version(target)) and version not in self._own_versions:
            changed = any(own and own[0] == version[0] for own in self._own_versions)
            cause = "was changed by something else" if changed else "exists"
            raise BigDataViewerError(f"{target} {cause}; pass overwrite=True to replace it")
        self._data.save(target)
        self._own_versions.add(_version(target))

    # Lifetime

    def close(self) -> None:
        """Release files, connections and cached chunks. The metadata stays; reading pixels becomes an error."""
        self._pixels.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("A Dataset cannot be pickled; send its views, or its location")

    def __repr__(self) -> str:
        return summary.as_text(summary.summarize(self._data), max_setups=summary.BRIEF)

    def _repr_html_(self) -> str:
        from bigdataviewer.dataset.thumbnail import thumbnail

        return summary.as_html(summary.summarize(self._data), thumbnail(self, self._pixels))


def spimdata_of(dataset: Dataset) -> SpimData:
    """The XML behind a dataset, for the other layers."""
    return dataset._data


def pixels_of(dataset: Dataset) -> Pixels:
    return dataset._pixels


def _version(path: Path) -> tuple[str, Stamp] | None:
    """Which file this is and in what state, or None if there is none."""
    state = stamp(path)
    return None if state is None else (os.path.realpath(path), state)


def _transform(values: ArrayLike, name: str | None) -> Transform:
    matrix = as_affine(values)
    invert(matrix)
    return Transform(matrix, name)
