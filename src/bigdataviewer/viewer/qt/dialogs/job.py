"""What the dialogs that write a range of timepoints share."""

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from PySide6.QtWidgets import QCheckBox, QGridLayout, QLayout, QProgressBar

from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.qt.widgets import NumberField, Status, label, row

T = TypeVar("T")


class Job:
    """The fields for a range of timepoints, and a progress bar for work that can be stopped."""

    def __init__(self, post: Post, status: Status, on_busy: Callable[[bool], object]) -> None:
        self.first, self.last = (NumberField(status.complain, whole=True) for _ in range(2))
        self.time_row = row(self.first, label("to", "muted"), self.last, None)
        self.overwrite = QCheckBox("Replace existing files")
        self.progress = QProgressBar(maximum=1000, textVisible=False, value=0)
        self.stop = threading.Event()
        self._post, self._status, self._on_busy = post, status, on_busy
        self._lane = Lane(post, self._fail, delays_exit=True)

    @property
    def is_busy(self) -> bool:
        return self._lane.unfinished > 0

    def propose(self, state: ViewerState) -> None:
        self.first.show_value(state.timepoints[0])
        self.last.show_value(state.timepoints[-1])

    def timepoints(self, state: ViewerState) -> tuple[int, ...]:
        first, last = self.first.read(), self.last.read()
        if not (found := tuple(each for each in state.timepoints if first <= each <= last)):
            raise BigDataViewerError(f"No timepoint lies between {first:.0f} and {last:.0f}")
        return found

    def run(self, work: Callable[[Callable[[float], bool]], T], then: Callable[[T], str]) -> None:
        """`work` gets a function that takes the fraction done and says whether to go on. `then` gives the report."""

        def proceed(fraction: float) -> bool:
            self._post(partial(self.progress.setValue, round(1000 * fraction)))
            return not self.stop.is_set()

        def finish(result: T) -> None:
            self.progress.setValue(0 if self.stop.is_set() else 1000)
            self._status.say(then(result))
            self._on_busy(False)

        self.stop.clear()
        self._status.say("Writing…")
        self._lane.run(lambda: work(proceed), finish)
        self._on_busy(True)

    def _fail(self, error: Exception) -> None:
        self._status.complain(error)
        self._on_busy(False)


def form(lines: dict[str, QLayout]) -> QGridLayout:
    """A title that starts with a space is left out."""
    grid = QGridLayout()
    grid.setHorizontalSpacing(14)
    for line, (title, fields) in enumerate(lines.items()):
        grid.addWidget(label("" if title.startswith(" ") else title), line, 0)
        grid.addLayout(fields, line, 1)
    return grid
