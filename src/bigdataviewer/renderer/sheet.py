"""A layer's samples, gathered beforehand: for functions, and for what needs more cells than fit into the cache."""

import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from bigdataviewer.cache.slots import Indices
from bigdataviewer.geometry import invert
from bigdataviewer.renderer import projecting
from bigdataviewer.renderer.looks import on_stroke
from bigdataviewer.renderer.plan import Plan, View
from bigdataviewer.renderer.records import SHEET, Record
from bigdataviewer.source import ContinuousSource
from bigdataviewer.threads import for_each

_LIMITS = ("left", "top", "right", "bottom", "near", "far")
_BAND_PIXELS = 2**17
_MOST_FUNCTION_DEPTHS = 32  # on each side


class Sheet:
    """Takes over a stroke, which from then on draws the sheet. That is empty until it is filled."""

    def __init__(self, view: View, stroke: Record) -> None:
        self._view, self._number, self._level = view, int(stroke["number"]), int(stroke["level"])
        self.levels = view.cast.levels[self._number]
        if not self.levels:  # a function is everywhere
            stroke["x"] = stroke["y"] = stroke["z"] = stroke["near"] = 0
            stroke["far"] = stroke["components"] = 1
        self._limits = left, top, right, bottom, _, _ = [int(stroke[name]) for name in _LIMITS]
        self._totals = np.zeros((stroke["components"], bottom - top, right - left))
        self._counts = np.zeros(self._totals.shape, np.int32)
        addresses = self._totals.ctypes.data, self._counts.ctypes.data
        self._record = np.array((*addresses, left, top, right - left, bottom - top), SHEET)
        stroke["entries"], stroke["table"] = 0, self._record.ctypes.data
        stroke["sample"] = on_stroke(projecting.read_sheet)

    def evaluate(self, cancelled: Callable[[], bool] = bool) -> None:
        """Fill it from a function. That has no voxels, so a slab is sampled about once a pixel, within a limit."""
        scene, layer = self._view.scene, self._view.cast.layers[self._number]
        source, to_source = (
            cast(ContinuousSource, layer.source),
            invert(self._view.transforms[self._number])[:3],
        )
        left, top, right, bottom, _, _ = self._limits
        half = 0.0 if layer.labels else scene.thickness / 2
        steps = min(math.floor(half), _MOST_FUNCTION_DEPTHS)
        depths = np.linspace(-half, half, 2 * steps + 1).tolist() if steps else [0.0]
        fold = {"max": np.fmax, "min": np.fmin, "mean": np.add}[scene.projection]
        rows = max(1, _BAND_PIXELS // (right - left))

        def band(first: int) -> None:
            y, x = np.ogrid[first : min(first + rows, bottom), left:right]
            part = np.s_[0, first - top : first - top + rows]
            values = None
            for depth in depths:
                if cancelled():
                    return
                more = source.sample(
                    scene.timepoint, *(a * x + b * y + (c * depth + d) for a, b, c, d in to_source)
                )
                values = np.asarray(more, np.float64) if values is None else fold(values, more)
            assert values is not None
            if layer.labels:
                self._totals.view(np.int64)[part] = np.nan_to_num(values, posinf=0, neginf=0)
            else:
                self._totals[part] = values / len(depths) if fold is np.add else values
            self._counts[part] = 1

        for_each(band, range(top, bottom, rows))

    def pieces(self, share: float) -> Iterator[Plan]:
        """Boxes whose cells fit into this share of the cache, or cannot get fewer. Neighbours come in turn."""
        layers = self._layers = self._view.cast.records[self._number : self._number + 1].copy()
        layers["shade"], layers["colors"] = on_stroke(projecting.keep), self._record.ctypes.data
        layers["margin"] = layers["cover"] = 0
        boxes = [self._limits]
        while boxes:
            wish = np.array([(self._number, self._level, *boxes.pop())], np.int64)
            strokes = self._view.lay_out(wish, layers.ctypes.data - self._number * layers.itemsize)
            if not len(strokes):
                continue
            box = [int(strokes[0][name]) for name in _LIMITS]
            plan = Plan(self._view, strokes)
            cells = strokes[0]["cells"]
            if not plan.excess(share)[0] or 0 < cells <= 8:
                if cells:
                    yield plan
            else:
                boxes += _halves(box, strokes[0])


def fill(piece: Plan, addresses: Indices, cancelled: Callable[[], bool] = bool) -> None:
    left, top, right, bottom = (int(piece.strokes[0][name]) for name in _LIMITS[:4])
    piece.draw(addresses, (left, top, right, bottom), cancelled=cancelled)


def _halves(box: list[int], stroke: Record) -> list[list[int]]:
    """Cut across the direction that crosses most cells, so that few of them are needed for both halves."""

    def crossed(side: tuple[int, int, str]) -> float:
        first, end, step = side
        per_sample = sum(abs(stroke[axis][step]) / stroke[axis]["chunk"] for axis in "xyz")
        return float((box[end] - box[first] - 1) * per_sample)

    first, end, _ = max([(0, 2, "per_x"), (1, 3, "per_y"), (4, 5, "per_depth")], key=crossed)
    earlier, later = box.copy(), box.copy()
    earlier[end] = later[first] = (box[first] + box[end]) // 2
    return [later, earlier]
