"""One channel of an array, or of any other image, as a source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bigdataviewer.cache import CachedVolume, shared_cache
from bigdataviewer.dataset.images import as_images
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.geometry import Float3, Matrix, scaling
from bigdataviewer.images import Image, Options
from bigdataviewer.images.arrays import is_array
from bigdataviewer.images.reading import adapted
from bigdataviewer.images.xarrays import is_labelled, name_of
from bigdataviewer.source import Level
from bigdataviewer.source.placed import PlacedSource


class ArraySource(PlacedSource):
    """A source from numpy, dask, xarray, h5py, anything with shape, dtype and slicing, or whatever `open` takes.

    A bare array is (y, x), (z, y, x) or (t, z, y, x) unless `axes` says otherwise. Of several channels, `channel`
    picks one. Without a time axis the source is present at every timepoint. `transform` maps voxel x, y, z to global
    coordinates. It defaults to what `voxel_size_xyz` or the input says. Voxels are read when first drawn and then
    cached, so later changes to the array may not show.
    """

    def __init__(
        self,
        array: Any,
        *,
        transform: ArrayLike | None = None,
        name: str | None = None,
        voxel_size_xyz: Float3 | None = None,
        unit: str | None = None,
        axes: str | None = None,
        channel: int | None = None,
    ) -> None:
        name = name or name_of(array)
        array = np.asarray(array) if isinstance(array, list | tuple) else array
        bare = is_array(array) and len(array.shape) == 4 and not is_labelled(array) and not adapted(array)
        images = as_images(array, Options(axes or ("tzyx" if bare else None)))
        channels = [(image, index) for image in images for index in range(image.shape[1])]
        if channel is None and len(channels) > 1:
            raise BigDataViewerError(
                f"'{name}' has channels; pick one with channel=, or show the data itself"
            )
        if (channel or 0) not in range(len(channels)):
            raise BigDataViewerError(f"'{name}' has no channel {channel!r}, only 0 to {len(channels) - 1}")
        image, self._channel = channels[channel or 0]
        if voxel_size_xyz is not None:
            if np.shape(voxel_size_xyz) != (3,):
                raise BigDataViewerError(f"voxel_size_xyz must be three numbers, not {voxel_size_xyz!r}")
            image = replace(image, voxel_size_xyz=voxel_size_xyz, registrations=[scaling(voxel_size_xyz)])
        self._moves = transform is None and len(image.registrations) > 1
        super().__init__(
            name,
            image.registration() if transform is None else transform,
            image.voxel_size_xyz,
            unit or image.unit,
        )
        self._image = image
        self.timepoints = image.ids if "t" in image.axes else None
        """The timepoint ids, or None without a time axis."""
        self.size_xyz = image.shape[:1:-1]
        self.attributes = dict[str, Any]()
        look = image.channel(self._channel)
        self.channel_name, self.color = look.name, look.color
        self.display_range, self.labels = look.display_range, look.labels
        known = image.times or image.time_step
        self.times = {id_: image.seconds(frame) for frame, id_ in enumerate(image.ids)} if known else None
        self._levels: dict[int, list[Level[CachedVolume]]] = {}

    def is_present(self, timepoint: int) -> bool:
        frame = self._frame(timepoint)
        return frame is not None and (frame, self._channel) not in self._image.missing

    def registration(self, timepoint: int) -> Matrix:
        return self._image.registration(self._frame(timepoint) or 0) if self._moves else self._transform

    def levels(self, timepoint: int) -> Sequence[Level[CachedVolume]]:
        if not self.is_present(timepoint):
            raise MissingViewError(f"The array '{self.name}' has no timepoint {timepoint}")
        if (frame := self._frame(timepoint) or 0) not in self._levels:
            levels = self._image.levels(frame, self._channel)
            self._levels.setdefault(frame, [level.cached(shared_cache()) for level in levels])
        return self._levels[frame]

    def _frame(self, timepoint: int) -> int | None:
        if self.timepoints is None:
            return 0
        return self.timepoints.index(timepoint) if timepoint in self.timepoints else None


def array_sources(
    data: Any, *, name: str | None = None, axes: str | None = None, **options: Any
) -> list[ArraySource]:
    """One source per channel. A bare array is (y, x), (z, y, x), (c, z, y, x) or (t, c, z, y, x)."""
    images: list[Image] = as_images(data, Options(axes))
    name = name or name_of(data)
    channels = [(image, index) for image in images for index in range(image.shape[1])]
    named = len(channels) > 1 or "c" in images[0].axes
    return [
        ArraySource(image, name=f"{name} c {number}" if named else name, channel=index, **options)
        for number, (image, index) in enumerate(channels)
    ]
