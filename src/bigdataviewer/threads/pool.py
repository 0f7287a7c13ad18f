"""Threads that wait for tasks.

numba's own pool aborts when two threads enter it, and Ctrl+C can leave the locks of `ThreadPoolExecutor` held.
"""

import _thread
import atexit
import time
from collections.abc import Callable
from queue import SimpleQueue

from bigdataviewer.threads.forks import after_fork

_EXIT_SECONDS = 2.0


class Pool:
    """Keeps one thread idle, until there are `most`. Every step of `offer` leaves it in order."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._reset()
        after_fork(self._reset)
        atexit.register(self._wait_until_idle)

    def offer(self, task: Callable[[], None], times: int) -> bool:
        """Queue a task that does not raise. False if the system starts no thread for it."""
        if not self._idle and not self._grow():
            return False
        for _ in range(times):
            self._tasks.put(task)
        return True

    def _reset(self) -> None:
        self._tasks: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._threads: set[int] = set()
        self._idle: set[int] = set()

    def _grow(self) -> bool:
        try:
            if len(self._threads) < self._most:
                self._threads.add(_thread.start_new_thread(self._serve, ()))
        except RuntimeError:  # the interpreter is shutting down, or a limit is reached
            return False
        return True

    def _serve(self) -> None:
        me = _thread.get_ident()
        while True:
            self._idle.add(me)
            task = self._tasks.get()
            self._idle.remove(me)
            if not self._idle:
                self._grow()
            task()
            del task

    def _wait_until_idle(self) -> None:
        """A thread that the exit freezes inside a library could hold that library's lock for ever."""
        deadline = time.monotonic() + _EXIT_SECONDS
        while self._threads - self._idle and time.monotonic() < deadline:
            time.sleep(0.005)
