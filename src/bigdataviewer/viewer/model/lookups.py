"""Fetching, in the background, what a session needs from the data besides the picture."""

import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from bigdataviewer.cache.volume import RETRY_SECONDS
from bigdataviewer.display import contrast
from bigdataviewer.display.framing import Extents, Framing, extents, framing
from bigdataviewer.display.state import Channel, ViewerState
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.viewer.model import panes
from bigdataviewer.viewer.model.background import Lane, Post
from bigdataviewer.viewer.model.readings import Reading, readings
from bigdataviewer.viewer.model.session import Session

_BATCH_SECONDS = 0.2  # each delivery redraws the picture, so thousands of channels must not come one by one
_ONE_BY_ONE = 8


class Lookups:
    """Follows a session: the first view and ranges, where the sources lie, and the values at the pointer."""

    def __init__(self, session: Session, post: Post) -> None:
        self.readings: list[Reading] = []
        self._session, self._post = session, post
        self._start_lane = Lane(post, self._start_failed)
        self._extent_lane, self._reading_lane, self._fit_lane, self._contrast_lane = (
            Lane(post, session.complain) for _ in range(4)
        )
        self._started: object = None
        self._measured: object = None
        self._read: object = None
        self._failures: list[str] = []
        session.listeners.append(self._follow)
        self._follow()

    @property
    def is_starting(self) -> bool:
        """Whether the first view, a first range or the extents are being worked out."""
        return self._start_lane.unfinished + self._extent_lane.unfinished > 0

    def fit_view(self, indices: Sequence[int] | None = None) -> None:
        """Fly to some sources, by default the visible ones."""
        self._fit_lane.run(partial(framing, self._session.state, indices), self._fly)

    def refit(self) -> None:
        """Take new sources into the picture, unless the user has moved the view, or does so meanwhile."""
        session = self._session
        if session.fit is not None:
            self._fit_lane.run(partial(framing, session.state), lambda fit: self._fly(session.fit and fit))

    def _fly(self, fit: Framing | None) -> None:
        session = self._session
        if fit is not None and session.manual is None:
            session.fly(fit.view(session.state.size), session.state.centre)
            session.fit = fit

    def auto_contrast(self, indices: Iterable[int]) -> None:
        """Give those of some sources that share a channel a range, and a min-max group, of their own."""
        state, parts = self._session.state, dict[Channel, list[int]]()
        for index in indices:
            parts.setdefault(state.sources[index].channel, []).append(index)

        def work() -> list[contrast.Estimate]:
            found = []
            for part in filter(state.present, parts.values()):
                try:
                    fresh = contrast.estimate(
                        [state.sources[index].source for index in part], state.timepoint
                    )
                    found.append(replace(fresh, forced=True))
                except BigDataViewerError as error:
                    self._post(partial(self._session.complain, error))
            return found

        self._contrast_lane.run(work, self._apply)

    def _follow(self) -> None:
        session, state = self._session, self._session.state
        ids = state.derived("ids", state.layout, lambda: [id(entry.source) for entry in state.sources])
        present = state.timepoint, session.revision, ids
        if (present, state.visible) != self._started and not self._start_lane.unfinished:
            self._started = present, state.visible
            if session.needs_first_view or any(entry.display_range is None for entry in state.sources):
                self._start_lane.run(partial(self._start, state, session.needs_first_view), self._start_ended)
        if present != self._measured:
            self._measured = present
            self._extent_lane.run(partial(_all_extents, state), partial(self._set_extents, ids))
        if (session.pointer, session.pane, state) != self._read:
            self._read = session.pointer, session.pane, state
            if session.pointer is not None:
                seen, blank = panes.seen_in(state, session.pane), partial(self._post, self._blank_readings)
                work = partial(readings, seen, session.extents, session.pointer, blank)
                self._reading_lane.run(work, self._set_readings)

    def _start(self, state: ViewerState, with_view: bool) -> None:
        if with_view and (fit := framing(state)) is not None:
            self._post(partial(self._session.take_first_view, fit))
        batch, due = list[contrast.Estimate](), 0.0
        try:
            for number, estimate in enumerate(contrast.first_estimates(state)):
                batch.append(estimate)
                if self._session.has_ended:
                    return
                if number < _ONE_BY_ONE or time.monotonic() >= due:
                    self._post(partial(self._apply, batch))
                    batch, due = [], time.monotonic() + _BATCH_SECONDS
        finally:
            self._post(partial(self._apply, batch))

    def _apply(self, estimates: list[contrast.Estimate]) -> None:
        self._session.update(contrast.with_estimates(self._session.state, estimates))

    def _start_ended(self, _: None) -> None:
        if self._failures:
            self._failures, self._measured = [], None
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

    def _set_extents(self, ids: list[int], found: Extents | None) -> None:
        session = self._session
        if ids == [id(entry.source) for entry in session.state.sources]:
            session.extents = found
            if found is not None and found.indices:
                session.flat = found.is_flat(session.state)
                session.orthogonal &= not session.flat
        session.notify()

    def _blank_readings(self) -> None:
        """While a chunk loads, the values of another place must not stay up."""
        self._set_readings([replace(reading, value="…") for reading in self.readings])

    def _set_readings(self, found: list[Reading]) -> None:
        if found != self.readings:
            self.readings = found
            self._session.notify()


def _all_extents(state: ViewerState) -> Extents | None:
    try:
        return extents(state, range(len(state.sources)))
    except BigDataViewerError:  # the renderer reports what cannot be read
        return None
