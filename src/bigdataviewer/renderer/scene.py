"""What to draw, and what was drawn."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bigdataviewer.colors import Color
from bigdataviewer.geometry import Matrix
from bigdataviewer.source import Source

Interpolation: TypeAlias = Literal["nearest", "linear"]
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


@dataclass(frozen=True, eq=False)
class Frame:
    """The result of one progressive pass."""

    scene: Scene
    image: Image
    """⌈scale·width⌉ × ⌈scale·height⌉ pixels, to be enlarged by 1/scale from the top left corner."""
    scale: float
    complete: bool
    """Nothing can improve: the scale is 1 and every pixel is from the best level that fits the cache."""
