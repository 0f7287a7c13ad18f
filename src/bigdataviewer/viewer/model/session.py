"""The changing part of a viewer: its state, and what the user is in the middle of."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigdataviewer.display.state import ViewerState
from bigdataviewer.geometry import Matrix, invert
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

    def select(self, selection: Selection | None) -> None:
        self.selection = selection
        self.notify()

    @property
    def pivot(self) -> Point:
        """The pointer, or the centre if the pointer is outside the canvas."""
        return self.pointer or self.state.centre

    @property
    def view(self) -> Matrix:
        """What navigation acts on: the view, or during a manual transform the view of the moving sources."""
        return self.state.transform if self.manual is None else self.state.transform @ self.manual.step

    def move(self, view: Matrix) -> None:
        self._flight = None
        self._apply(view)

    def fly(self, view: Matrix, pivot: Point) -> None:
        self._flight = Flight(self.view, view, pivot, self.clock())
        self.notify()

    def place(self, transform: Matrix) -> None:
        """Set the view outright, in place of the first view if that is still to come."""
        self.needs_first_view = False
        self._flight = None
        self.change(transform=transform)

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
        self.change(
            sources=tuple(
                replace(entry, manual_transform=edit.step @ edit.base[index]) if index in edit.base else entry
                for index, entry in enumerate(self.state.sources)
            )
        )
