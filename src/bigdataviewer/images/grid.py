"""Laying tiles out as a user says, where the files do not, or where the stage's axes are not the camera's."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.image import Image

_WORDS = ("snake", "by-column", "flip-x", "flip-y", "swap-xy")
_SIZE = re.compile(r"([0-9]{1,6})\s*[x×]\s*([0-9]{1,6})")
_OVERLAP = re.compile(r"(-?[0-9]+(?:\.[0-9]*)?)\s*%")


@dataclass(frozen=True)
class _Grid:
    size: tuple[int, int] | None
    """Columns and rows. None keeps the files' positions."""
    overlap_xy: tuple[float, float]
    words: frozenset[str]

    def cell(self, index: int) -> tuple[int, int]:
        """Column and row."""
        assert self.size
        by_column = "by-column" in self.words
        length = self.size[by_column]
        line, along = divmod(index, length)
        if "snake" in self.words and line % 2:
            along = length - 1 - along
        return (line, along) if by_column else (along, line)


def laid_out(images: Sequence[Image], text: str) -> list[Image]:
    """`text` is such as "3x2 10% snake flip-y". Images with the same tile attribute share a place."""
    grid = _parse(text)
    keys = [image.attributes.get("tile", index) for index, image in enumerate(images)]
    tiles = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    origins = np.array([image.registration()[:3, 3] for image in images])
    if grid.size:
        columns, rows = grid.size
        line = grid.size["by-column" in grid.words]
        if not columns * rows - line < len(tiles) <= columns * rows:
            advice = "; in a pattern, put {tile} in place of the tile's number" * (len(tiles) == 1)
            raise BigDataViewerError(
                f"{images[0].name} has {len(tiles)} tile{'s' * (len(tiles) > 1)}, "
                f"too {'many' if len(tiles) > columns * rows else 'few'} for a grid of {columns}x{rows}{advice}"
            )
        extents = [np.abs(image.voxel_size_xyz or (1, 1))[:2] * image.shape[:2:-1] for image in images]
        step = np.max(extents, axis=0) * np.subtract(1, grid.overlap_xy)
        cells = np.array([grid.cell(tiles[key]) for key in keys], np.float64)
        for axis, word in enumerate(("flip-x", "flip-y")):
            if word in grid.words:
                cells[:, axis] = grid.size[axis] - 1 - cells[:, axis]
        origins = np.column_stack([cells * step, np.zeros(len(cells))])
        images = [replace(image, registrations=()) for image in images]
    else:
        if "swap-xy" in grid.words:
            origins = origins[:, [1, 0, 2]]
        origins = (
            origins * [-1 if "flip-x" in grid.words else 1, -1 if "flip-y" in grid.words else 1, 1] + 0.0
        )
    return [
        replace(image.moved_to(origin), attributes={"tile": key, **image.attributes})
        for image, key, origin in zip(images, keys, origins, strict=True)
    ]


def _parse(text: str) -> _Grid:
    rest = str(text).lower().replace("_", "-")
    sizes, overlaps = _SIZE.findall(rest), [float(number) / 100 for number in _OVERLAP.findall(rest)]
    words = frozenset(re.findall(r"[^\s,;]+", _OVERLAP.sub(" ", _SIZE.sub(" ", rest))))
    size = (int(sizes[0][0]), int(sizes[0][1])) if sizes else None
    misfits = {"swap-xy"} if size else {"snake", "by-column"}
    if (
        len(sizes) > 1
        or (size and not math.prod(size))
        or len(overlaps) > (2 if size else 0)
        or any(overlap >= 1 for overlap in overlaps)
        or not words <= set(_WORDS) - misfits
        or not (size or words)
    ):
        raise BigDataViewerError(
            f"Cannot understand the grid {text!r}. Give COLUMNSxROWS, then any of an overlap such as 10%, snake, "
            "by-column, flip-x and flip-y. To mend the files' own positions, give only flip-x, flip-y or swap-xy"
        )
    overlaps = overlaps or [0.0]
    return _Grid(size, (overlaps[0], overlaps[-1]), words)
