"""Datasets as images, so that whatever takes images takes datasets too."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.dataset.dataset import Dataset, open, pixels_of
from bigdataviewer.dataset.locate import is_dataset, require_no_options
from bigdataviewer.dataset.pixels import Pixels
from bigdataviewer.files import stamp
from bigdataviewer.images import Channel, Image, Options, read_images
from bigdataviewer.images.locations import location_of
from bigdataviewer.images.readers import split_part
from bigdataviewer.source import Level
from bigdataviewer.spimdata import Setup


def as_images(data: Any, options: Options) -> list[Image]:
    """The images in anything. A dataset has one for each setup."""
    location = location_of(data)
    # A folder of planes stays one, although a project's XML may name it.
    if isinstance(location, str) or (location and not location.is_dir()):
        data = open(location) if is_dataset(location) else data
    if not isinstance(data, Dataset):
        return read_images(data, options)
    require_no_options(data.location, options)
    return [_setup_image(data, setup) for setup in data.setups.values()]


def as_stamped_images(data: Any, options: Options) -> list[Image]:
    """For one of a list of inputs. No XML names its file, so only the image's stamps tell a worker of a change."""
    location = location_of(data)
    file = split_part(location)[0] if location else None
    stamps = [stamp(file)] if isinstance(file, Path) and file.is_file() else []
    return [replace(image, stamps=image.stamps or stamps) for image in as_images(data, options)]


def _setup_image(dataset: Dataset, setup: Setup) -> Image:
    timepoints, times = dataset.timepoints, dataset.times
    volume = dataset.levels(setup=setup.id)[0].volume
    missing = [frame for frame, id_ in enumerate(timepoints) if (id_, setup.id) in dataset.missing_views]
    return Image(
        name=f"{dataset.location}, setup {setup.id}",
        axes="tzyx",
        shape=(len(timepoints), 1, *volume.shape),
        dtype=volume.dtype,
        levels=_SetupLevels(pixels_of(dataset), timepoints, setup.id),
        voxel_size_xyz=setup.voxel_size_xyz,
        unit=setup.unit,
        registrations=[dataset.registration(timepoint=id_, setup=setup.id) for id_ in timepoints],
        channels=[
            Channel(
                setup.name, setup.color, setup.display_range, setup.labels, setup.attributes.get("channel")
            )
        ],
        timepoints=timepoints,
        time_step=dataset.time_step,
        times=(times and [times[id_] for id_ in timepoints]) or None,
        missing=frozenset((frame, 0) for frame in missing),
        attributes={key: value for key, value in setup.attributes.items() if key != "channel"},
    )


@dataclass(frozen=True)
class _SetupLevels:
    pixels: Pixels
    """It pickles by reference, with the stamps of its files."""
    timepoints: Sequence[int]
    setup: int

    def __call__(self, frame: int, _: int) -> Sequence[Level[ChunkedVolume]]:
        levels = self.pixels.levels(self.timepoints[frame], self.setup)
        return [Level(level.volume.volume, level.factors_xyz, level.offset_xyz) for level in levels]
