"""The changing part of a viewer: its state, and what the user is in the middle of."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigdataviewer.display.framing import Extents, Framing
from bigdataviewer.display.state import Size, ViewerState
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.viewer.model import panes
from bigdataviewer.viewer.model.measures import Ruler
from bigdataviewer.viewer.model.navigation import Flight, Point
from bigdataviewer.viewer.model.notices import Kind, Notice, with_notice
from bigdataviewer.viewer.model.selection import Selection

_FLASH_SECONDS = 0.3


@dataclass(frozen=True)
class Prompt:
    """A question that the next character typed answers."""

    text: str
    answer: Callable[[str], None]


@dataclass(frozen=True, eq=False)
class ManualEdit:
    """A manual transform under way. Both mappings go from source index to manual transform."""

    original: dict[int, Matrix | None]
    base: dict[int, Matrix]
    step: Matrix
    """Global to global; acts after `base`."""


class Session:
    """Use it from one thread. Listeners are called after every change, and find out themselves what is new."""

    def __init__(self, state: ViewerState, clock: Callable[[], float] = time.monotonic) -> None:
        self.state = state
        self.clock = clock
        self.listeners: list[Callable[[], None]] = []
        self.pointer: Point | None = None
        self.pane = 0
        """The one that the pointer is in, and that navigation acts on."""
        self.orthogonal = False
        self.flat = False
        """All data lies in one plane, so navigation stays in it: Java's 2D mode."""
        self.extents: Extents | None = None
        self.fit: Framing | None = None
        """Until the user moves the view, it is fitted anew to each size of the canvas."""
        self.revision = 0
        """Counts the times that sources got new views."""
        self.playing = self.dragging = self.measuring = self.has_ended = False
        self.ruler: Ruler | None = None
        self.unused_notches = 0.0
        self.rotation_axis = 0
        self.prompt: Prompt | None = None
        self.manual: ManualEdit | None = None
        self.selection: Selection | None = None
        self.notices: list[Notice] = []
        self.needs_first_view = True
        self._flight: Flight | None = None
        self._flash_ends = -np.inf

    def update(self, state: ViewerState) -> None:
        if state.current_source != self.state.current_source:
            self._flash_ends = self.clock() + _FLASH_SECONDS
        if state.size != self.state.size:
            self._flight = None
        if len(state.sources) < len(self.state.sources):
            self.extents = None
        self.state = state
        self.notify()

    def change(self, **changes: Any) -> None:
        self.update(replace(self.state, **changes))

    def notify(self) -> None:
        for listener in list(self.listeners):
            listener()

    def say(self, text: str, kind: Kind = "status") -> None:
        self.notices = with_notice(self.notices, Notice(text, kind, self.clock()))
        self.notify()

    def complain(self, problem: object) -> None:
        self.say(str(problem) or type(problem).__name__, "problem")

    def resize(self, size: Size) -> None:
        state = self.state.resized(size)
        self.update(state if self.fit is None else replace(state, transform=self.fit.view(size)))

    def show_panes(self, orthogonal: bool) -> None:
        self.orthogonal, self.pane, self.pointer = orthogonal, 0, None
        self.notify()

    def select(self, selection: Selection | None) -> None:
        self.selection = selection
        self.notify()

    def fixed(self, point: Point) -> Point:
        """What a turn or a zoom about a point keeps in place. Three panes keep their crossing, and so their slices."""
        return panes.crossing(self.state) if self.orthogonal else point

    @property
    def pivot(self) -> Point:
        """The pointer, or the centre if the pointer is outside the canvas."""
        return self.fixed(self.pointer or self.state.centre)

    @property
    def main_view(self) -> Matrix:
        """What `fly` acts on: the view, or during a manual transform the view of the moving sources."""
        return self.state.transform if self.manual is None else self.state.transform @ self.manual.step

    @property
    def view(self) -> Matrix:
        """What `move` acts on: `main_view`, in the pane under the pointer."""
        return panes.turn(self.state, self.pane) @ self.main_view

    def move(self, view: Matrix) -> None:
        self.fit = self._flight = None
        self._apply(invert(panes.turn(self.state, self.pane)) @ view if self.pane else view)

    def fly(self, view: Matrix, pivot: Point) -> None:
        self.fit, self._flight = None, Flight(self.main_view, view, pivot, self.clock())
        self.notify()

    def place(self, transform: Matrix) -> None:
        """Set the view outright, in place of the first view if that is still to come."""
        self.needs_first_view = False
        self.fit = self._flight = None
        self.change(transform=transform)

    def take_first_view(self, fit: Framing) -> None:
        if self.needs_first_view:
            self.needs_first_view, self.fit = False, fit
            self.change(transform=fit.view(self.state.size))
            if fit.left_out:
                self.say(f"{fit.left_out} more sources lie far away. Double-click one in the panel", "hint")

    def edit_manually(self, edit: ManualEdit | None) -> None:
        self.manual = edit
        self._flight = None

    @property
    def flash(self) -> float:
        """How white the box of a newly current source is, from 1 down to 0."""
        return max(0.0, (self._flash_ends - self.clock()) / _FLASH_SECONDS)

    def tick(self) -> None:
        """Advance the animations to the present."""
        now = self.clock()
        self.notices = [notice for notice in self.notices if notice.opacity(now) > 0]
        if (flight := self._flight) is None:
            self.notify()
            return
        if flight.is_over(now):
            self._flight = None
        self._apply(flight.at(now))

    @property
    def seconds_to_tick(self) -> float | None:
        """When `tick` is next needed. None at rest."""
        if self._flight is not None or self.flash > 0:
            return 0.0
        return min((max(0.0, notice.fades_at - self.clock()) for notice in self.notices), default=None)

    def _apply(self, view: Matrix) -> None:
        if self.manual is None:
            self.change(transform=view)
            return
        edit = self.manual = replace(self.manual, step=invert(self.state.transform) @ view)
        moved = {index: {"manual_transform": edit.step @ base} for index, base in edit.base.items()}
        self.update(self.state.with_each(moved))
