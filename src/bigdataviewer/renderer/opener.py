"""Opening views without letting one stalled server or disk hold up the other sources."""

import threading
import time
from collections.abc import Callable, Sequence

from bigdataviewer.cache import CachedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.source import GridSource, Level

RETRY_SECONDS = 2.0
_PATIENCE_SECONDS = 0.1


class Opener:
    """Asks for a view's levels on another thread the first time. `on_late` is called when a slow one is done."""

    def __init__(self, on_late: Callable[[], None], report: Callable[[str], None]) -> None:
        self.waiting = False
        """Since the last `reset`, a view was left out because it is still opening."""
        self.failing = False
        """Or because it failed, and deserves another try: a server or a disk may come back."""
        self._on_late, self._report = on_late, report
        self._lock = threading.Lock()
        self._late: set[int] = set()  # sources, by identity
        # By source and timepoint; None once it answered.
        self._retry_at: dict[tuple[int, int], float | None] = {}

    def reset(self) -> None:
        self.waiting = self.failing = False

    def levels(self, source: GridSource, timepoint: int) -> Sequence[Level[CachedVolume]]:
        """The view's levels, or none if it cannot be drawn now."""
        key = id(source), timepoint
        retry_at = self._retry_at.get(key, 0.0)
        if retry_at is not None and retry_at <= time.monotonic():
            if id(source) in self._late or not self._open_in_time(source, timepoint):
                self.waiting = True
                return ()
            retry_at = self._retry_at[key]
        if retry_at is None:
            return self._open(source, timepoint)
        self.failing = True
        return ()

    def _open_in_time(self, source: GridSource, timepoint: int) -> bool:
        done = threading.Event()

        def open_view() -> None:
            self._open(source, timepoint)
            with self._lock:
                done.set()
                late = id(source) in self._late
                self._late.discard(id(source))
            if late:
                self._on_late()

        threading.Thread(target=open_view, name="bdv-opener", daemon=True).start()
        done.wait(_PATIENCE_SECONDS)
        with self._lock:
            if not done.is_set():
                self._late.add(id(source))
            return done.is_set()

    def _open(self, source: GridSource, timepoint: int) -> Sequence[Level[CachedVolume]]:
        levels: Sequence[Level[CachedVolume]] = ()
        retry_at = None
        try:
            levels = source.levels(timepoint)
        except Exception as error:
            known = isinstance(error, BigDataViewerError)
            self._report(str(error) if known else f"Cannot open source '{source.name}': {error!r}")
            if not isinstance(error, MissingViewError):
                retry_at = time.monotonic() + RETRY_SECONDS
        self._retry_at[id(source), timepoint] = retry_at
        return levels
