"""What the readers share: numbers and colours from metadata that may say anything, and stage positions."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bigdataviewer.colors import Color
from bigdataviewer.geometry import Float3, float3
from bigdataviewer.images.image import Channel, Image
from bigdataviewer.spimdata import Attribute

_BANDS = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}


def number(value: Any) -> float | None:
    """None unless it is a finite number."""
    try:
        return found if math.isfinite(found := float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def positive(value: Any) -> float | None:
    return found if (found := number(value) or 0) > 0 else None


def display_range(low: Any, high: Any) -> tuple[float, float] | None:
    low, high = number(low), number(high)
    return (low, high) if low is not None and high is not None and low < high else None


def packed_color(value: Any, *, shift: int = 0) -> Color | None:
    """From an integer such as 0xRRGGBB, after dropping its lowest `shift` bits. Black would hide the channel."""
    rgb = int(number(value) or 0) >> shift & 0xFFFFFF
    return (rgb >> 16, rgb >> 8 & 255, rgb & 255) if rgb else None


def with_samples(
    channels: Sequence[Channel], samples: int | Sequence[int], dtype: np.dtype[Any]
) -> list[Channel]:
    """Each sample of a colour channel as a channel of its own. Among several channels, it keeps the name."""
    found = []
    whole = (0.0, 255.0) if dtype == np.uint8 else None  # a range for each band would change the hues
    for channel, count in zip(channels, np.broadcast_to(samples, len(channels)).tolist(), strict=True):
        parts = [channel] if count == 1 else [Channel()] * count
        if count >= 3:
            name = channel.name if len(channels) > 1 else None
            parts[:3] = (Channel(name and f"{name} {word}", color, whole) for word, color in _BANDS.items())
        found += parts
    return found


def camera_position(stage_xyz: Sequence[float], to_stage: Sequence[float] | None) -> Float3:
    """A stage position along the camera's axes. `to_stage` is 2×2, by rows, and its scale does not count."""
    matrix = np.reshape(to_stage or (1, 0, 0, 1), (2, 2)).astype(np.float64)
    lengths = np.linalg.norm(matrix, axis=0)
    if not (np.isfinite(matrix).all() and lengths.all() and abs(np.linalg.det(matrix / lengths)) > 0.1):
        return float3(stage_xyz)
    return float3([*np.linalg.solve(matrix / lengths, stage_xyz[:2]) + 0.0, stage_xyz[2]])


def as_tiles(images: Sequence[Image], word: str = "series") -> list[Image]:
    """Several images of one input, numbered. Those with distinct titles of their own keep them."""
    if len(images) == 1:
        return [replace(images[0], title=None)]
    named = len({image.title for image in images} - {None}) == len(images)
    return [
        replace(
            image,
            title=image.title if named else f"{word} {index}",
            attributes={"tile": Attribute(index, str(image.title)) if named else index, **image.attributes},
        )
        for index, image in enumerate(images)
    ]
