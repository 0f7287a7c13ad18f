"""Fetching, in the background, what a session needs from the data besides the picture."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from bigdataviewer.cache.volume import RETRY_SECONDS
from bigdataviewer.display import contrast
from bigdataviewer.display.framing import framing
from bigdataviewer.display.state import ViewerState
from bigdataviewer.errors import MissingViewError
from bigdataviewer.geometry import Matrix
from bigdataviewer.source import Source
from bigdataviewer.viewer.model import readings as survey
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.session import Session


def fitted_view(state: ViewerState) -> Matrix | None:
    return None if (fit := framing(state)) is None else fit.view(state.size)


class Lookups:
    """Follows a session: first view and contrast, the outlines of the sources, and the values at the pointer."""

    def __init__(self, session: Session, post: Post) -> None:
        self.outlines: dict[int, Matrix] = {}
        self.readings: list[survey.Reading] = []
        self._session, self._post = session, post
        self._start_lane = Lane(post, self._start_failed)
        self._outline_lane, self._reading_lane, self._request_lane = (
            Lane(post, session.complain) for _ in range(3)
        )
        self._known_corners: dict[int, tuple[Source, Matrix]] = {}
        self._started: object = None
        self._outlined: object = None
        self._read: object = None
        self._failures: list[str] = []
        session.listeners.append(self._follow)
        self._follow()

    @property
    def is_starting(self) -> bool:
        """Whether the first view, a first contrast or the outlines are being worked out."""
        return self._start_lane.unfinished + self._outline_lane.unfinished > 0

    def fit_view(self) -> None:
        session, state = self._session, self._session.state

        def fly(view: Matrix | None) -> None:
            if view is not None and session.manual is None:
                session.fly(view, session.state.centre)

        self._request_lane.run(partial(fitted_view, state), fly)

    def auto_contrast(self, indices: Sequence[int]) -> None:
        """Give each of some sources a range, and a min-max group, of its own."""
        state = self._session.state

        def work() -> list[contrast.Estimate]:
            entries = [(index, state.sources[index]) for index in state.present(indices)]
            return [
                contrast.Estimate([e.source], contrast.fresh_estimate(state, [i]), e.display_range)
                for i, e in entries
            ]

        self._request_lane.run(work, self._apply)

    def _follow(self) -> None:
        session, state = self._session, self._session.state
        shown = (state.timepoint, [id(entry.source) for entry in state.sources], state.visible)
        if shown != self._started and not self._start_lane.unfinished:
            self._started = shown
            if session.needs_first_view or any(entry.display_range is None for entry in state.sources):
                self._start_lane.run(partial(self._start, state, session.needs_first_view), self._start_ended)
        if shown != self._outlined:
            self._outlined = shown
            self._outline_lane.run(partial(survey.outlines, state, self._known_corners), self._set_outlines)
        if (session.pointer, state) != self._read:
            self._read = session.pointer, state
            if session.pointer is not None:
                blank = partial(self._post, self._blank_readings)
                self._reading_lane.run(
                    partial(survey.readings, state, session.pointer, blank), self._set_readings
                )

    def _start(self, state: ViewerState, with_view: bool) -> None:
        if with_view and (view := fitted_view(state)) is not None:
            self._post(partial(self._set_first_view, state, view))
        for estimate in contrast.first_estimates(state):
            self._post(partial(self._apply, [estimate]))

    def _set_first_view(self, asked: ViewerState, view: Matrix) -> None:
        if self._session.needs_first_view:
            self._session.place(replace(asked, transform=view).resized(self._session.state.size).transform)

    def _apply(self, estimates: list[contrast.Estimate]) -> None:
        self._session.update(contrast.with_estimates(self._session.state, estimates))

    def _start_ended(self, _: None) -> None:
        if self._failures:
            self._failures, self._outlined = [], None
        self._session.change(estimate_failed=False)

    def _start_failed(self, error: Exception) -> None:
        if str(error) not in self._failures:
            self._session.complain(error)
        if not isinstance(error, MissingViewError):  # a server or a drive may come back
            seconds = RETRY_SECONDS[min(len(self._failures), len(RETRY_SECONDS) - 1)]
            timer = threading.Timer(seconds, self._post, [self._start_again])
            timer.daemon = True
            timer.start()
        self._failures = [*self._failures[-len(RETRY_SECONDS) :], str(error)]
        self._session.change(estimate_failed=True)

    def _start_again(self) -> None:
        self._started = None
        self._follow()

    def _set_outlines(self, outlines: dict[int, Matrix]) -> None:
        self.outlines = outlines
        self._session.notify()

    def _blank_readings(self) -> None:
        """While a chunk loads, the values of another place must not stay up."""
        self._set_readings([replace(reading, value="…") for reading in self.readings])

    def _set_readings(self, readings: list[survey.Reading]) -> None:
        if readings != self.readings:
            self.readings = readings
            self._session.notify()
