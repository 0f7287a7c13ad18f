"""Images as the pixels of a dataset, and the `ImageLoader` element that finds them again."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.images.locations import Location
from bigdataviewer.images.placing import Placed
from bigdataviewer.images.readers import require_reader, split_part
from bigdataviewer.images.reading import Options, read_images
from bigdataviewer.source import Level
from bigdataviewer.spimdata import IMAGES_FORMAT, Element, SpimData, View, add_path, new_loader, values


class ImagesLoader:
    def __init__(self, views: Mapping[View, Placed], name: object) -> None:
        self._views, self._name = views, name
        self.notes = list(dict.fromkeys(note for one in views.values() for note in one.image.notes))
        """For `check`."""
        sets = {id(one.image.stamps): one.image.stamps for one in views.values()}  # a set's images share them
        states = [one and (one.size, one.modified_ns) for stamps in sets.values() for one in stamps]
        self.digest = zlib.crc32(repr(states).encode())

    def levels(self, timepoint: int, setup: int) -> Sequence[Level[ChunkedVolume]]:
        if (placed := self._views.get((timepoint, setup))) is None:
            raise MissingViewError(f"{self._name} has no image for timepoint {timepoint} of setup {setup}")
        return placed.image.levels(placed.frame, placed.channel)

    def close(self) -> None:
        """Images hold no open file."""


def loader_element(location: Location, axes: str | None, views: Mapping[View, Placed]) -> Element:
    """One that Java reads, if the format has one. Otherwise ours, which names the input and each setup's part."""
    for_java = getattr(require_reader(location), "java_loader", None)
    if for_java and not axes and (loader := for_java(location, views)) is not None:
        return loader  # type: ignore[no-any-return]
    loader = new_loader(IMAGES_FORMAT)
    file, array = split_part(location)
    if isinstance(file, Path):
        add_path(loader, "path", file)
    else:
        values.add(loader, "url", file)
    for tag, text in (("array", array), ("axes", axes)):
        if text:
            values.add(loader, tag, text)
    for setup, placed in sorted({setup: placed for (_, setup), placed in views.items()}.items()):
        title, count = placed.image.title or "", placed.image.shape[1]
        values.add(loader, "setup", id=setup, image=title, channel=placed.channel, channels=count)
    return loader


def open_saved(data: SpimData) -> ImagesLoader:
    """The loader of our own element."""
    element = data.loader
    location = values.optional_text(element, "url") or str(data.resolve_path(values.child(element, "path")))
    if array := values.optional_text(element, "array"):
        location += f":{array}"
    found = read_images(location, Options(axes=values.optional_text(element, "axes")))
    images = {(image.title or "").strip(): image for image in found}
    views = {}
    for entry in element.iterchildren("setup"):
        if image := images.get(values.text(entry, "@image")):
            setup, channel, count = (values.integer(entry, key) for key in ("@id", "@channel", "@channels"))
            if not 0 <= channel < count == image.shape[1]:
                raise BigDataViewerError(
                    f"{data.location} was saved for {count} channels, but {image.name} has {image.shape[1]}; "
                    "open that again, and save a new XML"
                )
            for frame, timepoint in enumerate(image.ids):
                if (frame, channel) not in image.missing:
                    views[timepoint, setup] = Placed(image, frame, channel)
    return ImagesLoader(views, location)
