"""Opening views without letting one stalled server or disk hold up the other sources."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeAlias

from bigdataviewer.cache import CachedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.source import GridSource, Level

RETRY_SECONDS = 2.0
PATIENCE_SECONDS = 0.1
_MOST_THREADS = 64

_Levels: TypeAlias = Sequence[Level[CachedVolume]]
_Key: TypeAlias = tuple[int, int]
"""A source's identity, and a timepoint."""


class Opener:
    """Asks for a view's levels on other threads the first time. `on_late` is called when slow ones are all done."""

    def __init__(self, on_late: Callable[[], None], report: Callable[[str], None]) -> None:
        self.waiting = 0
        """How many views the last `levels` left out because they are still opening."""
        self.failing = False
        """Or because they failed, and deserve another try: a server or a disk may come back."""
        self.answers = 0
        """Grows with every view that opens or fails."""
        self._on_late, self._report = on_late, report
        self._changed = threading.Condition()
        self._queue: deque[tuple[GridSource, int]] = deque()
        self._busy: set[int] = set()  # sources, by identity
        self._threads = 0
        self._answered_at = 0.0
        self._retry_at: dict[_Key, float | None] = {}  # None once it answered

    def levels(self, sources: Sequence[GridSource], timepoint: int) -> list[_Levels]:
        """For each source, none if it cannot be drawn now. Those that are new are opened in this order."""
        now = time.monotonic()
        times = [self._retry_at.get((id(source), timepoint), 0.0) for source in sources]
        due = [source for source, at in zip(sources, times, strict=True) if at is not None and at <= now]
        with self._changed:
            first_time, self.waiting = not self.waiting, 0
            self._queue = deque((source, timepoint) for source in due if id(source) not in self._busy)
            if self._queue:
                self.spur()
                self._changed.wait_for(lambda: not self._threads, PATIENCE_SECONDS if first_time else 0)
            times = [self._retry_at.get((id(source), timepoint), 0.0) for source in sources]
            self.waiting = sum(at is not None and at <= now for at in times)
        self.failing = any(at is not None and at > now for at in times)
        return [
            () if at is not None else self._open(each, timepoint)
            for each, at in zip(sources, times, strict=True)
        ]

    def spur(self) -> None:
        """Double the threads if all have stalled. More than one seldom helps otherwise."""
        with self._changed:
            if not self._threads or time.monotonic() > self._answered_at + PATIENCE_SECONDS:
                self._answered_at = time.monotonic()
                for _ in range(min(max(1, self._threads), len(self._queue), _MOST_THREADS - self._threads)):
                    threading.Thread(target=self._serve, name="bdv-opener", daemon=True).start()
                    self._threads += 1

    def close(self) -> None:
        with self._changed:
            self._queue.clear()

    def _serve(self) -> None:
        while True:
            with self._changed:
                if not self._queue:
                    self._threads -= 1
                    self._changed.notify_all()
                    late = self.waiting
                    break
                source, timepoint = self._queue.popleft()
                self._busy.add(id(source))
            self._open(source, timepoint)
            with self._changed:
                self._busy.discard(id(source))
                self._answered_at = time.monotonic()
                self.answers += 1
        if late:
            self._on_late()

    def _open(self, source: GridSource, timepoint: int) -> _Levels:
        levels: _Levels = ()
        retry_at = None
        try:
            levels = source.levels(timepoint)
        except Exception as error:
            known = isinstance(error, BigDataViewerError)
            self._report(str(error) if known else f"Cannot open source '{source.name}': {error!r}")
            if not isinstance(error, MissingViewError):
                retry_at = time.monotonic() + RETRY_SECONDS
                self.failing = True
        self._retry_at[id(source), timepoint] = retry_at
        return levels
