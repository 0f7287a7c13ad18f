"""The passes that complete one scene at one screen scale. Nothing here waits for a cell."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import cast

import numpy as np

from bigdataviewer.cache import CachedVolume, CellCache
from bigdataviewer.cache.volume import Failure
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.drawing import Picture
from bigdataviewer.renderer.painting import Brush, GridBrush, as_image, clear, continuous_brush, paint
from bigdataviewer.renderer.placement import may_show, source_to_screen
from bigdataviewer.renderer.scene import Image, Scene
from bigdataviewer.renderer.sheet import UNDRAWN, Sheet, Step
from bigdataviewer.source import ContinuousSource, GridSource, Level, is_grid

_SHARE_OF_CACHE = 0.75  # the rest is for prefetches and for other readers


class Passes:
    """`levels_of` gives a source's levels, or none if it cannot be drawn; `report` takes a source's error."""

    def __init__(
        self,
        scene: Scene,
        levels_of: Callable[[GridSource, int], Sequence[Level[CachedVolume]]],
        report: Callable[[str], None],
    ) -> None:
        self._scene, self._report = scene, report
        self._sheets: list[Sheet] = []
        self._continuous: list[Brush] = []
        self._background: Picture | None = None
        for layer in scene.layers:
            source = layer.source
            try:
                if not source.is_present(scene.timepoint):
                    continue
                to_screen = source_to_screen(scene, layer)
                if not is_grid(source):
                    brush = continuous_brush(
                        cast(ContinuousSource, source), layer, to_screen, scene.timepoint
                    )
                    self._continuous.append(self._reporting(brush))
                elif (levels := levels_of(source, scene.timepoint)) and may_show(
                    levels, to_screen, scene.size
                ):
                    self._sheets.append(Sheet(scene, layer, levels, to_screen))
            except BigDataViewerError as error:
                report(str(error))
        self._sheets = [sheet for sheet in self._sheets if sheet.steps]
        self.caches = {sheet.levels[0].volume.cache for sheet in self._sheets}
        for cache in self.caches:
            self._fit_into(cache)
        for sheet in self._sheets:
            if any(len(step.absent()) for step in sheet.steps):
                sheet.add_fallbacks()

    @property
    def complete(self) -> bool:
        return self._background is not None and not any(sheet.steps for sheet in self._sheets)

    def request(self) -> None:
        """Queue the absent cells, coarsest level first."""
        for cache in self.caches:
            cache.fetchers.new_frame()
        for step in self.active_steps():
            if len(absent := step.absent()):
                step.footprint.volume.request(absent, _priority(step))

    def awaited(self, *, coarsest_only: bool = False) -> int:
        """How many cells are absent and have not failed."""
        steps = [step for step in self.active_steps() if not coarsest_only or _priority(step) == 0]
        return sum(
            len(absent := step.absent()) - len(step.footprint.volume.failures(absent)) for step in steps
        )

    def failures(self) -> list[Failure]:
        return [failure for step in self.active_steps() for failure in _failures(step)]

    def undrawn_share(self) -> float:
        """How much of the unfinished sources' area shows no level at all."""
        masks = [sheet.mask for sheet in self._sheets if sheet.steps]
        return int(sum(np.count_nonzero(mask == UNDRAWN) for mask in masks)) / max(
            1, sum(m.size for m in masks)
        )

    def draw(self, cancelled: Callable[[], bool]) -> bool:
        """One pass; false if no cell has arrived since the last. A cancelled pass spoils the picture."""
        first = self._background is None
        direct: list[Brush] = [clear, *self._continuous]
        improved = False
        with ExitStack() as pins:
            for step in sorted(self.active_steps(), key=lambda step: step.level):
                sheet, footprint = step.sheet, step.footprint
                if step not in sheet.steps:
                    continue
                addresses = pins.enter_context(footprint.volume.pinned_if_ready(footprint.indices))
                if np.array_equal(addresses, step.drawn_with):
                    continue
                step.drawn_with = addresses
                common = (
                    footprint,
                    footprint.table(addresses),
                    step.rectangle,
                    self._scene.interpolation == "linear",
                )
                alone = step.level == sheet.best and sum(s.level == step.level for s in sheet.steps) == 1
                if first and alone and addresses.all() and not sheet.has_picture:
                    direct.append(GridBrush(*common, sheet.layer))  # final at once, so it needs no mask
                    self._sheets.remove(sheet)
                    sheet.steps = []
                    continue
                brush = GridBrush(*common, sheet.layer, sheet.rectangle[:2], sheet.mask, step.level)
                paint(sheet.picture, [brush], cancelled)
                improved = True
                if addresses.all():
                    sheet.finish(step)
            if self._background is None:
                self._background = np.empty(self._scene.size[::-1], np.uint32)
                paint(self._background, direct, cancelled)
        return first or improved

    def image(self) -> Image:
        """The sum of all sources after the last pass. Later passes do not change it."""
        background = self._background
        assert background is not None
        if not self._sheets:
            return as_image(background)

        def copy_background(picture: Picture, top: int, bottom: int) -> None:
            picture[top:bottom] = background[top:bottom]

        picture = np.empty_like(background)
        paint(picture, [copy_background, *(sheet.add_to for sheet in self._sheets if sheet.has_picture)])
        return as_image(picture)

    def _fit_into(self, cache: CellCache) -> None:
        """Settle on coarser levels, largest source first, until the slice's cells fit."""
        sheets = [sheet for sheet in self._sheets if sheet.levels[0].volume.cache is cache]
        while sum(sheet.nbytes for sheet in sheets) > cache.limit_bytes * _SHARE_OF_CACHE:
            flexible = [sheet for sheet in sheets if sheet.can_coarsen]
            if not flexible:
                return
            max(flexible, key=lambda sheet: sheet.nbytes).coarsen()

    def active_steps(self) -> list[Step]:
        """As many steps as fit into the cache together: coarse ones first, those with failed cells last."""
        steps = [step for sheet in self._sheets for step in sheet.steps]
        taken: Counter[CellCache] = Counter()
        active = []
        for step in sorted(steps, key=lambda step: (bool(_failures(step)), _priority(step))):
            cache = step.footprint.volume.cache
            if (
                not taken[cache]
                or taken[cache] + step.footprint.nbytes <= cache.limit_bytes * _SHARE_OF_CACHE
            ):
                taken[cache] += step.footprint.nbytes
                active.append(step)
        return sorted(active, key=_priority)

    def _reporting(self, brush: Brush) -> Brush:
        def guarded(picture: Picture, top: int, bottom: int) -> None:
            try:
                brush(picture, top, bottom)
            except BigDataViewerError as error:
                self._report(str(error))

        return guarded


def _priority(step: Step) -> int:
    return len(step.sheet.levels) - 1 - step.level


def _failures(step: Step) -> list[Failure]:
    return list(step.footprint.volume.failures(step.footprint.indices).values())
