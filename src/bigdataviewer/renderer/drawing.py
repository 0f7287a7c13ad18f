"""The kernel that draws a frame. Each thread takes tiles of the screen, and gives each block of them all its layers.

It knows neither voxel types nor looks: it calls the stages that its records name.
"""

from typing import Any

import numpy as np

from bigdataviewer.native import routine, snippet
from bigdataviewer.native.arithmetic import least
from bigdataviewer.native.instructions import call, copy_bytes, prefetch
from bigdataviewer.native.records import address_of, items, pointer, record, take_number
from bigdataviewer.renderer.projecting import count_absent, touches
from bigdataviewer.renderer.records import (
    ABSENT,
    BLOCK,
    BLOCK_HEIGHT,
    BLOCK_WIDTH,
    FINAL,
    JOB,
    LAYER,
    STROKE,
    WORK,
    Record,
)
from bigdataviewer.renderer.shading import OPAQUE

_QUOTA = 4096  # blocks; some 20 ms
_STROKE_BYTES, _WORK_BYTES = STROKE.itemsize, WORK.itemsize
_NEXT_TILE = JOB.fields["next_tile"][1]  # type: ignore[index]


@routine
def draw(job_address: int, strokes: int, count: int, memory: int) -> bool:
    """Draw for a while, and say whether tiles may be left. `memory` holds a WORK, and an int64 for each stroke."""
    job, work = record(job_address, JOB), record(memory, WORK)
    chosen = pointer(memory + _WORK_BYTES, np.int64)
    width, height = job.side * BLOCK_WIDTH, job.side * BLOCK_HEIGHT
    columns = (job.right - job.left - 1) // width + 1
    work.spent = 0
    while work.spent < _QUOTA:
        tile = take_number(job_address + _NEXT_TILE)
        left, top = job.left + tile % columns * width, job.top + tile // columns * height
        if top >= job.bottom:
            return False
        found, fallback = 0, False
        for number in range(count):
            stroke = record(strokes + number * _STROKE_BYTES, STROKE)
            chosen[found] = address_of(stroke)
            found += _overlaps(stroke, left, top, left + width, top + height) & (not fallback)
            fallback = stroke.followed != 0
        for block in range(job.side * job.side):
            work.left, work.top = (
                left + block // job.side * BLOCK_WIDTH,
                top + block % job.side * BLOCK_HEIGHT,
            )
            if (work.left < job.right) & (work.top < job.bottom):
                _draw_block(job, work, chosen, found)
    return True


def improvise(work: Record, stroke: Record) -> int:
    """Colour a block whose cells may be absent, from coarser levels where they are. Gives its holes, or FINAL."""
    colors, outcomes = items(work, "colors"), items(work, "outcomes")
    best_colors, best_outcomes = items(work, "best_colors"), items(work, "best_outcomes")
    for i in range(BLOCK):
        best_colors[i], best_outcomes[i] = 0, ABSENT
    first = address_of(stroke)
    while True:
        if stroke.missing < stroke.cells and _shows(stroke, work):
            _color(work, stroke)
            if address_of(stroke) == first and not count_absent(work):
                return FINAL
            for i in range(BLOCK):
                wanted = best_outcomes[i] == ABSENT
                best_colors[i] = colors[i] if wanted else best_colors[i]
                best_outcomes[i] = outcomes[i] if wanted else best_outcomes[i]
        for i in range(BLOCK):
            colors[i], outcomes[i] = best_colors[i], best_outcomes[i]
        holes = count_absent(work)
        if not (holes and stroke.followed):
            return holes
        stroke = record(address_of(stroke) + _STROKE_BYTES, STROKE)


@snippet
def _overlaps(stroke: Record, left: int, top: int, right: int, bottom: int) -> Any:
    return (stroke.left < right) & (stroke.right > left) & (stroke.top < bottom) & (stroke.bottom > top)


@snippet
def _shows(stroke: Record, work: Record) -> Any:
    return _overlaps(
        stroke, work.left, work.top, work.left + BLOCK_WIDTH, work.top + BLOCK_HEIGHT
    ) and touches(stroke, work, stroke.near, stroke.far - 1)


@snippet
def _color(work: Record, stroke: Record) -> None:
    layer = record(stroke.layer, LAYER)
    for component in range(stroke.components):
        work.component, work.depth = component, 0
        work.spent += 1
        call(stroke.sample, (work, stroke))
        call(layer.shade, (work, stroke))
    if layer.cover:
        call(layer.cover, (work, stroke))


@snippet
def _blend(work: Record, layer: Record, members: int) -> None:
    if members > 1:
        call(layer.merge, (work, members - 1, 1))
    if members:
        call(layer.blend, (work,))


@snippet
def _draw_block(job: Record, work: Record, chosen: Any, count: int) -> None:
    place = work.top // BLOCK_HEIGHT * ((job.width - 1) // BLOCK_WIDTH + 1) + work.left // BLOCK_WIDTH
    if job.holes and pointer(job.holes, np.int32)[place] == FINAL:
        return
    for row in range(BLOCK_HEIGHT):  # so that the picture's rows are at hand when the block is done
        target = job.picture + 4 * ((work.top + row) * job.width + work.left)
        prefetch(target + 63)
        prefetch(target + 127)
    mixed = items(work, "mixed")
    for i in range(BLOCK):
        mixed[i] = OPAQUE
    holes, members, last = FINAL, 0, record(0, LAYER)
    for number in range(count):
        stroke = record(chosen[number], STROKE)
        if not _shows(stroke, work):
            continue
        layer = record(stroke.layer, LAYER)
        if members and layer.group == last.group:
            call(last.merge, (work, members - 1, 0))
        else:
            _blend(work, last, members)
            members = 0
        members, last = members + 1, layer
        if stroke.missing:
            more = call(job.improvise, (work, stroke))
            holes = more if more > holes else holes
        else:
            _color(work, stroke)
    _blend(work, last, members)
    if job.holes:
        pointer(job.holes, np.int32)[place] = holes
    for row in range(least(BLOCK_HEIGHT, job.bottom - work.top) if job.picture else 0):
        target = job.picture + 4 * ((work.top + row) * job.width + work.left)
        source = address_of(mixed) + 4 * BLOCK_WIDTH * row
        if work.left + BLOCK_WIDTH <= job.right:  # a known length needs no call
            copy_bytes(target, source, 4 * BLOCK_WIDTH)
        else:
            copy_bytes(target, source, 4 * (job.right - work.left))
