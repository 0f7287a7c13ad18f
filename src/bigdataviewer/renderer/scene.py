"""What to draw, and what was drawn."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.colors import Color
from bigdataviewer.geometry import Matrix
from bigdataviewer.source import Source

Interpolation: TypeAlias = Literal["nearest", "linear"]
Blending: TypeAlias = Literal["sum", "average", "max"]
Projection: TypeAlias = Literal["max", "min", "mean"]
LabelStyle: TypeAlias = Literal["filled", "outline"]
Image: TypeAlias = NDArray[np.uint8]
"""(height, width, 4): red, green, blue and an alpha of 255."""


@dataclass(frozen=True, eq=False)
class Layer:
    """A source and how it is shown."""

    source: Source
    display_range: tuple[float, float]
    color: Color = (255, 255, 255)
    manual_transform: Matrix | None = None
    """Global to global; acts after the registration."""
    colormap: str | None = None
    """One of `colormaps.NAMES`, in place of `color`. Values beyond the range get its first and last colour."""
    gamma: float = 1.0
    """A value at the share s of the range is shown as one at s**gamma, so that below 1 dim parts brighten."""
    opacity: float = 1.0
    """From 0 to 1. It scales an image's colour before blending. Labels hide this share of what is under them."""
    labels: LabelStyle | None = None
    """Each value but 0 is an object, in the colour `colormaps.label_color` gives it, over all blended images.

    Later labels lie over earlier ones. They are never interpolated or projected: a slab shows those of its middle.
    Range, colour, colour map, gamma and channel play no part. An outline is one pixel wide, inside the object.
    """
    channel: Hashable | None = None
    """Layers with equal keys are tiles of one picture, which is then blended with the others as one layer.

    Where they overlap they are averaged as by the blending "average", so they neither glow nor leave seams;
    in a maximum projection the brightest counts. None stands alone, as every source does in Java.
    """


@dataclass(frozen=True, eq=False)
class Scene:
    """One slice through some layers. Pixel (x, y) shows the viewer point (x, y, 0)."""

    layers: tuple[Layer, ...]
    transform: Matrix
    """Global to viewer."""
    size: tuple[int, int]
    """Width and height."""
    timepoint: int = 0
    interpolation: Interpolation = "nearest"
    blending: Blending = "sum"
    """How colours combine, per component. "average" is Java's: over the layers that cover a pixel, of any channel."""
    thickness: float = 0.0
    """Of a slab in viewer units, centred on the slice and sampled about once a voxel. 0 is the plain slice."""
    projection: Projection = "max"
    """What a pixel shows of each layer's samples within the slab. Those outside its volume do not count."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The result of one progressive pass."""

    scene: Scene
    image: Image
    """⌈scale·width⌉ × ⌈scale·height⌉ pixels, to be enlarged by 1/scale from the top left corner."""
    scale: float
    complete: bool
    """Nothing can improve: the scale is 1 and every pixel is from the best level that fits the cache."""
