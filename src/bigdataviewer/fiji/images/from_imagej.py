"""An `ImagePlus` as an image that the exporter and the viewer take."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bigdataviewer import units
from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.jvm.java import JavaObject, bridge, java_class, message_of
from bigdataviewer.fiji.jvm.trays import borrowed_tray
from bigdataviewer.geometry import Int3, float3
from bigdataviewer.images import Channel, Image
from bigdataviewer.images.stacks import stack_image

_INDEXED_COLOR = 3  # ImagePlus.COLOR_256
_STORED = {8: "u1", 16: "u2", 24: "u4", 32: "f4"}
_BANDS = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}
_SIGNED_OFFSET = 32768
_BYTES_PER_COPY = 2**23
_MISSING_LABEL = "missing view"


def read_image_plus(image: JavaObject, *, raw: bool = False) -> Image:
    """With its calibration, channel names, colours and ranges. RGB gives three channels.

    ImageJ keeps signed 16-bit values raised by 32768. They are read as int16 unless `raw` is true.
    """
    title = str(image.getTitle())
    if image.getProcessor() is None:
        raise BigDataViewerError(f"The image {title} has been closed")
    if image.getType() == _INDEXED_COLOR:
        raise BigDataViewerError(
            f"The image {title} has indexed colours; convert it with Image > Type > RGB Color"
        )
    calibration = image.getCalibration()
    signed = not raw and image.getBitDepth() == 16 and bool(calibration.isSigned16Bit())
    planes = _Planes(image, title, signed)

    def field(name: str) -> float:
        return float(bridge().get_field(calibration, name))

    stated_units = [calibration.getXUnit(), calibration.getYUnit(), calibration.getZUnit()]
    size, unit = units.in_one_unit(
        [field("pixelWidth"), field("pixelHeight"), field("pixelDepth")],
        [str(unit or "px") for unit in stated_units],
        f"The image {title}",
    )
    size = size or (1.0, 1.0, 1.0)
    return stack_image(
        planes,
        f"The image {title}",
        voxel_size_xyz=size,
        unit=unit,
        origin_xyz=float3(0.0 - np.multiply([field(f"{axis}Origin") for axis in "xyz"], size)),
        time_step=units.seconds(field("frameInterval"), str(calibration.getTimeUnit()))
        if field("frameInterval") > 0
        else None,
        channels=_channels(image, _SIGNED_OFFSET * signed),
    )


class _Planes:
    """Reads plane by plane, so a virtual stack of any size passes through."""

    def __init__(self, image: JavaObject, title: str, signed: bool) -> None:
        width, height, self._channels, depth, frames = map(int, image.getDimensions())
        self._title, self._signed, self._stack = title, signed, image.getImageStack()
        self._stored = np.dtype(_STORED[image.getBitDepth()])
        self._bands = 3 if image.getBitDepth() == 24 else 1
        self._lock = threading.Lock()  # virtual stacks of other makers are not thread-safe
        self.shape = (frames, self._channels * self._bands, depth, height, width)
        self.dtype = np.dtype("i2" if signed else "u1" if self._bands > 1 else self._stored)
        self.block_shape = (1, height, width)

    def read(self, frame: int, channel: int, start: Int3, stop: Int3) -> Voxels:
        _, _, depth, height, width = self.shape
        (first, top, left), (_, bottom, right) = map(int, start), map(int, stop)
        channel, band = divmod(int(channel), self._bands)
        out = np.empty(np.subtract(stop, start), self.dtype)
        count, item = (bottom - top) * width, self._stored.itemsize
        step, give = max(1, _BYTES_PER_COPY // (count * item)), java_class("BdvPixels").give
        with borrowed_tray() as tray:
            for z in range(0, len(out), step):
                rows = tray.voxels((min(step, len(out) - z), bottom - top, width), self._stored)
                number = (int(frame) * depth + first + z) * self._channels + channel + 1
                slices = self._stack, number, self._channels, len(rows)
                with self._lock, reading(self._title):
                    if not give(*slices, height * width, item, top * width, count, tray.buffer):
                        raise BigDataViewerError(
                            f"The image {self._title} was closed or changed while it was read"
                        )
                part = rows[..., left:right]
                out[z : z + step] = part >> 8 * (2 - band) if self._bands > 1 else part  # keeps the low bits
        if self._signed:
            out ^= np.int16(-_SIGNED_OFFSET)
        return out


def _channels(image: JavaObject, offset: int) -> list[Channel]:
    names = _names(image)
    if image.getBitDepth() == 24:
        return [
            Channel(f"{name or f'channel {number}'} {band}" if len(names) > 1 else band, color, (0.0, 255.0))
            for number, name in enumerate(names, 1)
            for band, color in _BANDS.items()
        ]
    if image.isComposite():
        looks = [_look(image.getChannelLut(number), offset) for number in range(1, len(names) + 1)]
    else:  # one table for all, which says nothing about a channel if there are several, or if it is the default
        look = _look(image.getProcessor().getLut(), offset)
        looks = [
            replace(look, color=None) if len(names) > 1 or look.color == (255, 255, 255) else look
        ] * len(names)
    return [replace(look, name=name) for look, name in zip(looks, names, strict=True)]


def _look(lut: JavaObject, offset: int) -> Channel:
    """A table that does not run from black to one colour, such as Fire, gives none."""
    low, high = (float(bridge().get_field(lut, end)) - offset for end in ("min", "max"))
    table = np.frombuffer(bytes(lut.getBytes() or bytes(768)), np.uint8).reshape(3, 256).astype(int)
    red, green, blue = table[:, -1].tolist()
    brightest = table[np.argmax(table[:, -1])]
    one_hue = brightest[-1] and np.allclose(table, np.outer(table[:, -1], brightest / brightest[-1]), atol=2)
    return Channel(
        color=(red, green, blue) if one_hue and not table[:, 0].any() else None,
        display_range=(low, high) if np.isfinite(high - low) and low < high else None,
    )


def _names(image: JavaObject) -> list[str | None]:
    """ImageJ has no channel names. A slice label counts as one if it runs through a channel, and no other."""
    _, _, channels, depth, frames = map(int, image.getDimensions())
    stack, names = image.getImageStack(), list[str | None]()
    for channel in range(1, channels + 1):
        places = {0, depth - 1, depth * (frames // 2), depth * frames - 1}
        labels = {str(stack.getSliceLabel(at * channels + channel) or "").partition("\n")[0] for at in places}
        labels.discard(_MISSING_LABEL)
        names.append(
            (labels.pop().strip() or None) if len(labels) == 1 and channels * depth * frames > 1 else None
        )
    return [name if names.count(name) == 1 else None for name in names]


@contextmanager
def reading(title: str) -> Iterator[None]:
    try:
        yield
    except bridge().error as error:
        raise BigDataViewerError(f"Cannot read the image {title}: {message_of(error)}") from error
