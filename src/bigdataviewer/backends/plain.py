"""Opening a TIFF or Imaris file that has no XML."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

from bigdataviewer import geometry
from bigdataviewer.backends.loader import Loader
from bigdataviewer.spimdata import Attribute, Setup, SpimData, add_path, new_loader, values


def describe(path: Path) -> tuple[SpimData, Callable[[], Loader]] | None:
    """A file's metadata, and how to get its pixels. None for an `.ims` file that is not from Imaris."""
    if path.suffix.lower() != ".ims":
        return _describe_tiff(path.absolute())
    from bigdataviewer.backends.hdf5.imaris import ImarisLoader, describe_imaris

    data = describe_imaris(path)
    return None if data is None else (data, partial(ImarisLoader, data))


def _describe_tiff(path: Path) -> tuple[SpimData, Callable[[], Loader]]:
    """A setup for each channel of each series. Series become tiles."""
    from bigdataviewer.backends.tiff.filemap_loader import FileMapLoader
    from bigdataviewer.backends.tiff.volume import RecentStacks

    stacks = RecentStacks()
    count = stacks.file(path, 0, False).series_count
    loader = new_loader("spimreconstruction.filemap2", ZGrouped="false")
    files = values.add(loader, "files")
    setups: list[Setup] = []
    registrations = {}
    for series in range(count):
        image = stacks.file(path, series, False)
        frames, channels, depth, height, width = image.shape
        named = len(image.channel_names) == channels
        scaling = geometry.scaling(image.voxel_size_xyz or 1)
        for channel in range(channels):
            id_, name = len(setups), (named and image.channel_names[channel]) or f"channel {channel + 1}"
            attributes = {"channel": Attribute(channel + 1, str(channel + 1))}
            if count > 1:
                name, attributes["tile"] = f"series {series}, {name}", Attribute(series, str(series))
            setups.append(
                Setup(id_, name, (width, height, depth), image.voxel_size_xyz, image.unit, attributes)
            )
            for frame in range(frames):
                registrations[frame, id_] = scaling
                mapping = values.add(
                    files, "FileMapping", view_setup=id_, timepoint=frame, series=series, channel=channel
                )
                add_path(mapping, "file", path)
    timepoints = {frame for frame, _ in registrations}
    data = SpimData.new(
        path,
        setups=setups,
        timepoints=timepoints,
        registrations=registrations,
        missing_views=set(product(timepoints, range(len(setups)))) - registrations.keys(),
        loader=loader,
    )
    return data, partial(FileMapLoader, data, stacks)
