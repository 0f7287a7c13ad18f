"""Which OME-Zarr images a dataset is offered as, and which of them Neuroglancer shows together."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bigdataviewer.dataset import Dataset
from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Int3, Matrix, invert, scaling
from bigdataviewer.integrations.looks import looks_of
from bigdataviewer.integrations.pyramids import Survey, survey
from bigdataviewer.server.neuroglancer import Shown, drawable_type
from bigdataviewer.server.zarr_image import Channel, ZarrImage
from bigdataviewer.spimdata.redact import without_folders

WHOLE = "image.ome.zarr"
DRAWABLE = ".drawable.ome.zarr"

_MOST_LAYERS = 64


@dataclass(frozen=True)
class Offers:
    images: dict[str, ZarrImage] = field(default_factory=dict)
    """By their folder in the dataset's address."""
    scenes: dict[str, list[Shown]] = field(default_factory=dict)
    """`image` is the whole, and `setups` has a layer for each."""

    @property
    def first_shape(self) -> Int3 | None:
        """Of the first setup."""
        singles = (image for folder, image in self.images.items() if folder.startswith("setup"))
        return next((image.channels[0].pyramid.grids[0].shape for image in singles), None)


def offers(dataset: Dataset) -> Offers:
    """Opens every view. What cannot be offered is left out, with a warning."""
    result = Offers()
    try:
        found = survey(dataset, thorough=True)
    except BigDataViewerError as error:
        _warn("Nothing is", error)
        return result
    looks, groups = looks_of(dataset), found.placed_channels("Each is served by itself")
    try:
        pyramids = found.registered([setups for _, setups in groups])
        channels = [
            Channel(without_folders(name), looks[setups[0]], pyramid)
            for (name, setups), pyramid in zip(groups, pyramids, strict=True)
        ]
        result.images[WHOLE] = ZarrImage("image", channels)
        result.scenes["image"] = [_shown(result, WHOLE)]
    except BigDataViewerError as error:
        _warn("The whole is not", error)
    single = {}
    for setup in found.views:
        name, folder = without_folders(dataset.source(setup).name), f"setup{setup}.ome.zarr"
        try:
            result.images[folder] = ZarrImage(name, [Channel(name, looks[setup], found.stored(setup))])
            single[setup] = folder
        except BigDataViewerError as error:
            _warn(f"Setup {setup} is not", error)
    adds_something = not result.scenes or len(groups) < len(single) or not found.share_a_grid(list(single))
    if adds_something and 0 < len(single) <= _MOST_LAYERS:
        matrices = {folder: _placement(found, s, result.images[folder]) for s, folder in single.items()}
        if all(matrix is not None for matrix in matrices.values()):
            hidden = {single.get(setup) for setup in found.covered(list(single))}
            result.scenes["setups"] = [
                replace(_shown(result, folder, matrix, found.unit), visible=folder not in hidden)
                for folder, matrix in matrices.items()
            ]
    return result


def _shown(result: Offers, folder: str, matrix: Matrix | None = None, unit: str | None = None) -> Shown:
    """An image whose type Neuroglancer lacks gets a twin that it can draw."""
    image = result.images[folder]
    if any(drawable_type(group.dtype, group.labels) != group.dtype for group in image.groups.values()):
        folder = folder.replace(".ome.zarr", DRAWABLE)
        image = result.images[folder] = ZarrImage("image", image.channels, drawable_type)
    return Shown(
        folder, image, matrix, unit if matrix is not None else image.channels[0].pyramid.grids[0].unit
    )


def _placement(found: Survey, setup: int, image: ZarrImage) -> Matrix | None:
    """From the coordinates of a setup's image to the dataset's physical ones. None if that changes with time."""
    registration, pyramid = found.fixed_registration(setup), image.channels[0].pyramid
    if registration is None:
        return None
    own: Any = next(iter(pyramid.views[setup].values())).registration
    return np.asarray(scaling(found.scale) @ registration @ invert(scaling(pyramid.grids[0].scale) @ own))


def _warn(what: str, error: BigDataViewerError) -> None:
    warnings.warn(f"{what} served as OME-Zarr. {error}", BigDataViewerWarning, stacklevel=3)
