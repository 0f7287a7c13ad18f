"""Work that may block, kept off the thread that draws."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

Post: TypeAlias = Callable[[Callable[[], object]], None]
"""Has a function called soon on the thread that owns the session. Any thread may call it."""


class Lane:
    """Runs one job at a time on a thread that exists only while there is work. A new job replaces a waiting one.

    Each kind of work has its own lane, so one that hangs on a server holds up no other.
    """

    def __init__(
        self, post: Post, on_error: Callable[[Exception], object], delays_exit: bool = False
    ) -> None:
        self._post, self._on_error, self._delays_exit = post, on_error, delays_exit
        self._lock = threading.Lock()
        self._waiting: tuple[Callable[[], Any], Callable[[Any], object]] | None = None
        self._running = False
        self.unfinished = 0
        """Jobs whose result has yet to be delivered."""

    def run(self, work: Callable[[], T], then: Callable[[T], object] = lambda _: None) -> None:
        """Call `work` in the background, and `then` with its result through `post`."""
        with self._lock:
            self.unfinished += self._waiting is None
            self._waiting = work, then
            if self._running:
                return
            self._running = True
        threading.Thread(target=self._drain, name="bdv-viewer", daemon=not self._delays_exit).start()

    def _drain(self) -> None:
        while True:
            with self._lock:
                job, self._waiting = self._waiting, None
                if job is None:
                    self._running = False
                    return
            work, then = job
            try:
                self._post(partial(self._deliver, then, work()))
            except Exception as error:
                self._post(partial(self._deliver, self._on_error, error))

    def _deliver(self, then: Callable[[T], object], result: T) -> None:
        self.unfinished -= 1
        then(result)
