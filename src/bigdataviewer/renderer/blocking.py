"""Rendering that waits for every cell."""

import warnings

import numpy as np

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning, MissingViewError
from bigdataviewer.renderer.cast import Cast, Member
from bigdataviewer.renderer.plan import Picture, Plan, View, as_image
from bigdataviewer.renderer.records import BLOCK_HEIGHT, Records
from bigdataviewer.renderer.scene import Image, Scene
from bigdataviewer.renderer.sheet import Sheet, fill
from bigdataviewer.source import is_grid
from bigdataviewer.threads import sheltered

_SHARE_OF_CACHE = 0.5
_MOST_SHEET_PIXELS = 2**24


def render_scene(scene: Scene) -> Image:
    """The complete picture, however small the cache. A view that the files lack is left out, with a warning."""
    picture = np.empty(
        scene.size[::-1], np.uint32
    )  # here, where the last frame's memory is reused, not mapped anew
    for message in _render(scene, picture):
        warnings.warn(message, BigDataViewerWarning, stacklevel=3)
    return as_image(picture)


@sheltered
def _render(scene: Scene, picture: Picture) -> list[str]:
    members: list[Member] = []
    lacking = []
    for layer in scene.layers:
        source = layer.source
        try:
            if source.is_present(scene.timepoint):
                members.append((layer, source.levels(scene.timepoint) if is_grid(source) else ()))
        except MissingViewError as error:
            lacking.append(str(error))
    _draw(View(scene, Cast(scene, members)), picture)
    return lacking


def _draw(view: View, picture: Picture) -> None:
    strokes = view.strokes()
    plan = Plan(view, strokes)
    sheets = []
    if not plan.fits(_SHARE_OF_CACHE) and len(excess := np.flatnonzero(plan.excess(_SHARE_OF_CACHE))):
        for fault in view.faults(strokes):
            raise BigDataViewerError(fault)
        left, top, right, bottom = view.window
        if bottom - top > BLOCK_HEIGHT and _area(strokes.take(excess)) > _MOST_SHEET_PIXELS:
            middle = (top + bottom) // 2
            for window in (left, top, right, middle), (left, middle, right, bottom):
                _draw(View(view.scene, view.cast, window), picture)
            return
        sheets = [Sheet(view, strokes[at]) for at in excess]
        plan = Plan(view, strokes)
    for sheet in sheets:
        if not sheet.levels:
            sheet.evaluate()
            continue
        for piece in sheet.pieces(_SHARE_OF_CACHE):
            with piece.loaded() as addresses:
                fill(piece, addresses)
    with plan.loaded() as addresses:
        plan.draw(addresses, view.window, picture)


def _area(strokes: Records) -> int:
    return int(((strokes["right"] - strokes["left"]) * (strokes["bottom"] - strokes["top"])).sum())
