"""Sharing work among threads, and keeping it out of reach of Ctrl+C.

A signal handler can raise between any two bytecodes of the main thread, so no `finally` there is sure to run. Other
threads are never interrupted. Work on shared state is therefore `sheltered`, and what the main thread does here is
made of single calls into C, any of which may be its last.
"""

import contextvars
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, ParamSpec, TypeVar

from bigdataviewer.threads.pool import Pool

T = TypeVar("T")
P = ParamSpec("P")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_GRACE_SECONDS = 1.0  # kernels end well within this; a stalled disk or server may not
_POLL_SECONDS = 0.1  # on Windows, a signal does not end a wait

_helpers = Pool(max(32, 2 * CORES))
_shelters = Pool(sys.maxsize)  # so that stalled work holds up no later call


class _Abandoned(BaseException):
    """Unwinds work whose caller was interrupted. Nobody receives it."""


class _Context(threading.local):
    interrupts: list[BaseException] | None = None
    """Those of the call that this thread works for, shared by all calls nested in it."""


_context = _Context()


def for_each(work: Callable[[T], object], items: Sequence[T], threads: int = CORES) -> None:
    """Call `work` on every item, on up to `threads` threads, and raise the first error.

    The calling thread takes part and waits only for work that has begun, so calls may nest. It waits after Ctrl+C
    too, as helpers may be using memory that it is about to release; only a second, later one ends that.
    """
    if min(threads, len(items)) < 2 or _holds_h5py_lock():
        for item in items:
            stop_if_interrupted()
            work(item)
        return
    job = _Job(work, items)
    try:
        _helpers.offer(job.help, min(threads, len(items)) - 1)
        job.drain()
        job.wait()
    except BaseException as interrupt:
        job.abandon(interrupt)
        job.wait()
        raise
    job.finish()


def shares(numbers: range, shortest: int, longest: int) -> list[range]:
    """Cut work into items for `for_each`: long ones for little overhead, then shorter ones so that all end together."""
    items = []
    while numbers:
        length = max(1, shortest, min(longest, len(numbers) // (2 * CORES)))
        items.append(numbers[:length])
        numbers = numbers[length:]
    return items


def sheltered(function: Callable[P, T]) -> Callable[P, T]:
    """Have calls from the main thread run on another, which costs some tens of microseconds.

    Ctrl+C reaches the caller within a second. The function goes on to its next `for_each` item or
    `stop_if_interrupted`, and unwinds from there in good order.
    """

    @wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if not _on_main_thread() or sys.is_finalizing() or _holds_h5py_lock():
            return function(*arguments, **options)
        results: list[T] = []
        job = _Job(
            lambda context: results.append(context.run(function, *arguments, **options)),
            [contextvars.copy_context()],
        )
        try:
            if not _shelters.offer(job.help, 1):
                job.drain()
            job.wait(lambda: not (results or job.errors))
        except BaseException as interrupt:
            job.abandon(interrupt)
            raise
        job.finish()
        return results.pop()

    return call


@contextmanager
def helper_thread(name: str) -> Iterator[ThreadPoolExecutor]:
    """A thread that works ahead. What it is doing when the block ends unwinds, like interrupted sheltered work."""
    interrupts: list[BaseException] = []
    with ThreadPoolExecutor(1, name, setattr, (_context, "interrupts", interrupts)) as thread:
        try:
            yield thread
        finally:
            interrupts.append(_Abandoned())


@contextmanager
def lending_h5py_lock() -> Iterator[None]:
    """For work that cannot do without other threads. The lock is reentrant, so our calls were safe here anyway."""
    with ExitStack() as lent:
        while _holds_h5py_lock():
            (lock := sys.modules["h5py._objects"].phil).release()
            lent.callback(lock.acquire)
        yield


def stop_if_interrupted() -> None:
    """Unwind if the caller that this thread works for is gone. For long loops in sheltered work."""
    if _context.interrupts:
        raise _Abandoned


class _Job:
    def __init__(self, work: Callable[[Any], object], items: Sequence[Any]) -> None:
        self.errors: list[BaseException] = []
        self._task: tuple[Callable[[Any], object], Sequence[Any]] = work, items
        self._numbers = count()
        self._interrupts = [] if _context.interrupts is None else _context.interrupts
        self._helping: set[int] = set()
        self._left: SimpleQueue[None] = SimpleQueue()

    def drain(self) -> None:
        work, items = self._task
        try:
            while not self.errors and (number := next(self._numbers)) < len(items):
                if self._interrupts:
                    raise _Abandoned
                work(items[number])
        except Exception as error:
            self.errors.append(error)

    def help(self) -> None:
        self._helping.add(threading.get_ident())
        _context.interrupts = self._interrupts
        try:
            self.drain()
        except BaseException as error:
            self.errors.append(error)
        _context.interrupts = None
        self._helping.remove(threading.get_ident())
        self._left.put(None)

    def wait(self, pending: Callable[[], bool] = bool, deadline: float = float("inf")) -> None:
        while (pending() or self._helping) and time.monotonic() < deadline:
            try:
                self._left.get(timeout=_POLL_SECONDS)
            except Empty:
                continue

    def abandon(self, interrupt: BaseException) -> None:
        """Start no more items, and give the running ones a moment, however often the key is pressed."""
        self.errors.append(_Abandoned())
        if _on_main_thread():
            self._interrupts.append(_Abandoned())
        deadline = time.monotonic() + _GRACE_SECONDS
        while self._helping and time.monotonic() < deadline:
            with suppress(type(interrupt)):
                self.wait(deadline=deadline)

    def finish(self) -> None:
        self._task = bool, ()  # an offer that is still queued must not keep the caller's arrays alive
        if self.errors:
            raise self.errors[0]


def _on_main_thread() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def _holds_h5py_lock() -> bool:
    """As inside a loop over `group.items()`. Another thread that needed h5py would then wait for ever."""
    lock = getattr(sys.modules.get("h5py._objects"), "phil", None)
    return bool(getattr(lock, "_is_owned", bool)())
