"""Stages that turn a block's samples into its `colors`, whose bytes are red, green, blue and alpha."""

from typing import Any

import numpy as np

from bigdataviewer.native import snippet
from bigdataviewer.native.arithmetic import least, most, root
from bigdataviewer.native.instructions import call, clamp
from bigdataviewer.native.records import items, pointer, record
from bigdataviewer.renderer.colormaps import LABEL_BITS, LABEL_SPREAD
from bigdataviewer.renderer.records import ABSENT, BLOCK, BLOCK_WIDTH, INSIDE, LAYER, Record

CURVE_STEPS = 4096
OPAQUE = 0xFF000000
_ROWS, _COLUMNS = np.divmod(np.arange(BLOCK, dtype=np.float64), BLOCK_WIDTH)


def tint(work: Record, stroke: Record) -> int:
    values, outcomes, colors = items(work, "values"), items(work, "outcomes"), items(work, "colors")
    layer = record(stroke.layer, LAYER)
    low, red, green, blue, brightest = layer.low, layer.red, layer.green, layer.blue, layer.brightest
    gain = most(red, most(green, blue))
    own, kept = _bytes(work, stroke)
    if _pure(red, gain) & _pure(green, gain) & _pure(blue, gain):  # white, magenta and the like
        components = ((red > 0) | (green > 0) << 8 | (blue > 0) << 16) & own
        for i in range(BLOCK):
            color = _component(values[i] - low, gain, brightest) * components | OPAQUE
            colors[i] = colors[i] & kept | (np.uint32(color) if outcomes[i] == INSIDE else np.uint32(0))
        return 0
    for i in range(BLOCK):
        above = values[i] - low
        color = _component(above, red, brightest) | _component(above, green, brightest) << 8
        color |= _component(above, blue, brightest) << 16 | OPAQUE
        colors[i] = np.uint32(color) if outcomes[i] == INSIDE else np.uint32(0)
    return 0


def look_up(work: Record, stroke: Record) -> int:
    """For colour maps and gamma. A curve's table is densest near 0, where the curve may be steep."""
    values, outcomes, colors = items(work, "values"), items(work, "outcomes"), items(work, "colors")
    layer, rows = record(stroke.layer, LAYER), items(work, "corners")
    low, gain, table = layer.low, layer.gain, pointer(layer.colors, np.uint32)
    own, kept = _bytes(work, stroke)
    if layer.curved:
        for i in range(BLOCK):
            share = np.float32(clamp((values[i] - low) * gain, 0.0, 1.0))
            rows[i] = np.int32(root(root(share)) * np.float32(CURVE_STEPS - 1) + np.float32(0.5))
    else:
        for i in range(BLOCK):
            rows[i] = _component(values[i] - low, gain * 255, np.float64(255))
    for i in range(BLOCK):
        color = table[rows[i]] & own if values[i] == values[i] else 0
        colors[i] = colors[i] & kept | (color | OPAQUE if outcomes[i] == INSIDE else 0)
    return 0


def fill(work: Record, stroke: Record) -> int:
    ids, outcomes, colors = (
        pointer(items(work, "values"), np.uint64),
        items(work, "outcomes"),
        items(work, "colors"),
    )
    table = pointer(record(stroke.layer, LAYER).colors, np.uint32)
    for i in range(BLOCK):
        color = table[ids[i] * np.uint64(LABEL_SPREAD) >> np.uint64(64 - LABEL_BITS)]
        colors[i] = color if (outcomes[i] == INSIDE) & (ids[i] != np.uint64(0)) else np.uint32(0)
    return 0


def outline(work: Record, stroke: Record) -> int:
    """The pixels of an object that have something else beside, above or below them."""
    ids, outcomes, colors = (
        pointer(items(work, "values"), np.int64),
        items(work, "outcomes"),
        items(work, "colors"),
    )
    table = pointer(record(stroke.layer, LAYER).colors, np.uint32)
    own, states = pointer(items(work, "fractions"), np.int64), items(work, "straddlers")
    objects = 0
    for i in range(BLOCK):
        own[i], states[i], colors[i] = ids[i], outcomes[i], 0
        objects |= ids[i]
    left, top = work.left, work.top
    for side in range(4 if objects else 0):
        work.left, work.top = left + (side == 0) - (side == 1), top + (side == 2) - (side == 3)
        call(stroke.sample, (work, stroke))
        for i in range(BLOCK):
            colors[i] |= ids[i] != own[i]
            states[i] = ABSENT if outcomes[i] == ABSENT else states[i]
    work.left, work.top = left, top
    for i in range(BLOCK):
        color = table[np.uint64(own[i]) * np.uint64(LABEL_SPREAD) >> np.uint64(64 - LABEL_BITS)]
        outcomes[i] = states[i]
        colors[i] = color if (colors[i] != 0) & (states[i] == INSIDE) & (own[i] != 0) else np.uint32(0)
    return 0


def cover(work: Record, stroke: Record) -> int:
    """Set alpha to the weight of those of a sample's eight voxels that exist."""
    colors, left, top = items(work, "colors"), np.float64(work.left), np.float64(work.top)
    x, y, z = _line(stroke.x), _line(stroke.y), _line(stroke.z)
    for i in range(BLOCK):
        u, v = left + _COLUMNS[i], top + _ROWS[i]
        alpha = np.uint32(np.int32(255 * (_weight(x, u, v) * _weight(y, u, v) * _weight(z, u, v)) + 0.5))
        colors[i] &= np.uint32(alpha << 24 | 0xFFFFFF) if alpha else np.uint32(0)
    return 0


@snippet
def _line(axis: Record) -> tuple[Any, ...]:
    return axis.per_x, axis.per_y, axis.origin, np.float64(axis.length)


@snippet
def _weight(line: tuple[Any, ...], x: float, y: float) -> Any:
    per_x, per_y, origin, length = line
    position = per_x * x + per_y * y + origin
    return clamp(least(position + 1, length - position), 0.0, 1.0)


@snippet
def _bytes(work: Record, stroke: Record) -> tuple[Any, Any]:
    """Masks for the colours that this component gives, and for those that earlier ones gave."""
    own = 0xFFFFFF if stroke.components == 1 else 0xFF << 8 * work.component
    return own, np.uint32((1 << 8 * work.component) - 1)


@snippet
def _pure(component: float, gain: float) -> bool:
    return (component == 0) | (component == gain)


@snippet
def _component(above: float, gain: float, brightest: float) -> Any:
    return np.int32(clamp(above * gain + 0.5, 0.0, brightest))
