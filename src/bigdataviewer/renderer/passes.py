"""The passes that complete one scene at one screen scale. Nothing here waits for a cell.

A pass draws every block of the screen that is not final, from the best cells that are there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from bigdataviewer.cache import CachedVolume
from bigdataviewer.cache.slots import Indices
from bigdataviewer.cache.volume import Failure
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.renderer.cast import Cast
from bigdataviewer.renderer.plan import Plan, View, as_image
from bigdataviewer.renderer.records import BLOCK, BLOCK_HEIGHT, BLOCK_WIDTH, FINAL, SINGULAR, Records
from bigdataviewer.renderer.scene import Image, Scene
from bigdataviewer.renderer.sheet import Sheet, fill

# Shares of the cache. The rest is for prefetches and for other readers.
_BEST_SHARE, _SHARE_WITH_FALLBACKS = 0.75, 0.9
_SHARE_OF_PIECES = 0.4  # and as much for the layers that need none

_MOST_PIECES = 64
_FEWEST_REQUESTS = 64


@dataclass(frozen=True)
class _Lack:
    priority: int
    """0 for a source's coarsest level."""
    volume: CachedVolume
    indices: Indices


class Passes:
    """`report` takes a source's error."""

    def __init__(self, scene: Scene, cast: Cast, report: Callable[[str], None]) -> None:
        self._view, self._report = View(scene, cast), report
        width, height = scene.size
        self._picture = np.empty((height, width), np.uint32)
        self._holes = np.zeros((-(-height // BLOCK_HEIGHT), -(-width // BLOCK_WIDTH)), np.int32)
        self._drawn_with: Indices | None = None
        self._sheets: list[Sheet] = []
        self._plan = self._fitted(self._view.strokes())
        self._lacked = bool(lacking := self._plan.absent())
        if lacking:
            self._plan = self._with_fallbacks([at for at, _, _ in lacking])
        grids = [sheet for sheet in self._sheets if sheet.levels]
        self._later: Iterator[Plan] = chain.from_iterable(
            sheet.pieces(_SHARE_OF_PIECES / 2) for sheet in grids
        )
        self._pieces: dict[Plan, int] = {}  # with how many cells each was last drawn
        self._unfilled = bool(grids)
        self.caches = self._plan.caches | {sheet.levels[0].volume.cache for sheet in grids}
        self.moved_on = self._take_pieces()
        """Since the last `request`, other cells are needed."""

    @property
    def complete(self) -> bool:
        return not self._pieces and bool((self._holes == FINAL).all())

    def request(self, cancelled: Callable[[], bool] = bool) -> None:
        """Queue the absent cells, coarsest level first."""
        self.moved_on = False
        lacks = sorted(self._lacks(), key=lambda lack: lack.priority)
        for cache in self.caches:
            cache.fetchers.new_frame()
        for count, lack in enumerate(lacks):
            if count >= _FEWEST_REQUESTS and cancelled():
                return
            lack.volume.request(lack.indices, lack.priority)

    def awaited(self, *, coarsest_only: bool = False) -> bool:
        """Whether any cell is absent and has not failed."""
        return any(
            len(lack.volume.failures(lack.indices)) < len(lack.indices)
            for lack in self._lacks()
            if lack.priority == 0 or not coarsest_only
        )

    def failures(self) -> list[Failure]:
        return [failure for lack in self._lacks() for failure in lack.volume.failures(lack.indices).values()]

    def undrawn_share(self) -> float:
        """How much of the screen has a layer that shows no level at all."""
        return 1.0 if self._unfilled else float(self._holes.clip(0).mean()) / BLOCK

    def draw(self, cancelled: Callable[[], bool]) -> bool:
        """One pass; false if no cell has arrived since the last. A cancelled pass spoils the picture."""
        first = self._drawn_with is None
        for sheet in self._sheets if first else ():
            try:
                if not sheet.levels:
                    sheet.evaluate(cancelled)
            except BigDataViewerError as error:
                self._report(str(error))
        filled = self._fill_sheets(cancelled)
        with self._plan.ready() as addresses:
            if not filled and self._drawn_with is not None and np.array_equal(addresses, self._drawn_with):
                return False
            self._drawn_with = addresses
            self._lacked |= not addresses.all()
            if filled:
                self._holes[:] = 0
            if not first:
                self._picture = self._picture.copy()  # the last one may be on the screen
            self._plan.draw(addresses, self._view.window, self._picture, self._holes, cancelled)
        return True

    def image(self) -> Image:
        """After the last pass. Later passes do not change it."""
        return as_image(self._picture)

    def _fitted(self, strokes: Records) -> Plan:
        """Settle on coarser levels, largest layers first, until the cells fit. What still does not gets a sheet."""
        view = self._view
        while True:
            plan = Plan(view, strokes)
            if not (excess := plan.excess(_BEST_SHARE)).any():
                return plan
            for fault in view.faults(strokes):
                self._report(fault)
            sizes, numbers, levels = plan.stroke_bytes().astype(float), strokes["number"], strokes["level"]
            sizes[strokes["entries"] < 0] = np.inf
            sound = strokes["entries"] != SINGULAR
            flexible = sound & (levels + 1 < view.cast.records["levels"][numbers])
            flexible &= view.cast.records["levels"][numbers] > 0
            if not (
                excess & (strokes["entries"] > 0)
            ).any():  # then only the layers without a table are in trouble
                flexible &= excess
            if not flexible.any() and sound.all():
                break
            coarser = levels + (flexible & (sizes >= sizes[flexible].max(initial=0) / 2))
            strokes = view.strokes(numbers[sound], coarser[sound])
        if any(view.cast.levels[number] for number in strokes["number"][excess]):
            excess = plan.excess(_SHARE_OF_PIECES)
        self._sheets = [Sheet(view, strokes[at]) for at in np.flatnonzero(excess)]
        return Plan(view, strokes)

    def _with_fallbacks(self, lacking: list[int]) -> Plan:
        """With every coarser level for the strokes that lack cells; or with the coarsest; or as it is."""
        view, best = self._view, self._plan.strokes
        pairs = zip(best["number"][lacking].tolist(), best["level"][lacking].tolist(), strict=True)
        coarser = [(number, range(level + 1, len(view.cast.levels[number]))) for number, level in pairs]
        for some in slice(None), slice(-1, None):
            wanted = [(number, level) for number, levels in coarser for level in levels[some]]
            if not wanted:
                break
            more = view.strokes(*np.array(wanted).T)
            strokes = np.concatenate([best, more.take(np.flatnonzero(more["entries"] > 0))])
            plan = Plan(view, strokes.take(np.argsort(strokes["number"], kind="stable")))
            if not plan.excess(_SHARE_WITH_FALLBACKS).any():
                return plan
        return self._plan

    def _lacks(self) -> list[_Lack]:
        lacks = []
        for plan in [self._plan] * self._lacked + list(self._pieces):
            absent = plan.absent()
            numbers, levels, followed = (
                plan.strokes[name].tolist() for name in ("number", "level", "followed")
            )
            unfinished = {numbers[at] for at, _, _ in absent if at == 0 or not followed[at - 1]}
            lacks += [
                _Lack(len(self._view.cast.levels[numbers[at]]) - 1 - levels[at], volume, indices)
                for at, volume, indices in absent
                if numbers[at] in unfinished  # once the best level is whole, no coarser one can help
            ]
        return lacks

    def _fill_sheets(self, cancelled: Callable[[], bool]) -> bool:
        """From the pieces whose cells are there. A slice may be filled in several times; a slab would count twice."""
        filled = False
        for piece, before in self._pieces.copy().items():
            with piece.ready() as addresses:
                there = int(np.count_nonzero(addresses))
                if there == len(addresses) or (there > before and not self._view.scene.thickness):
                    fill(piece, addresses, cancelled)
                    filled, self._pieces[piece] = True, there
                if there == len(addresses):
                    del self._pieces[piece]
        self.moved_on |= self._take_pieces()
        self._unfilled &= bool(self._pieces)
        return filled

    def _take_pieces(self) -> bool:
        """As many as fit into the cache together. Those with failed cells must not hold up the others."""
        if not self._unfilled:
            return False
        count = len(self._pieces)
        busy = [
            piece
            for piece in self._pieces
            if not any(volume.failures(indices) for _, volume, indices in piece.absent())
        ]
        used = sum(piece.nbytes / piece.volumes[0].cache.limit_bytes for piece in busy)
        while used <= _SHARE_OF_PIECES / 2 and len(self._pieces) < _MOST_PIECES:
            if (piece := next(self._later, None)) is None:
                break
            self._pieces[piece] = 0
            used += piece.nbytes / piece.volumes[0].cache.limit_bytes
        return len(self._pieces) > count
