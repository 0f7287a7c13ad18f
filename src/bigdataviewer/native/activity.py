"""Knowing when the compiler is at work: to explain the pause, and to end the process without waiting for it."""

import atexit
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

listeners: set[Callable[[], object]] = set()
"""Called on the compiling thread whenever it begins with a function."""

_unfinished: list[None] = []
_exiting = threading.Event()
_explained = threading.Lock()


def is_compiling() -> bool:
    return bool(_unfinished)


@contextmanager
def compiling() -> Iterator[None]:
    collecting = gc.isenabled()
    _unfinished.append(None)
    try:
        gc.disable()  # it would look through the compiler's many objects again and again
        if sys.stderr is not None and sys.stderr.isatty() and _explained.acquire(blocking=False):
            print("bdv: compiling for this machine; later starts skip this", file=sys.stderr)
        for listener in listeners.copy():
            listener()
        yield
    finally:
        _unfinished.pop()
        if collecting:
            if not gc.get_freeze_count():  # makes them old without a look, or each generation would take one
                gc.freeze()
                gc.unfreeze()
            gc.enable()


class _Passes(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        if _exiting.is_set() and _unfinished and threading.current_thread() is not threading.main_thread():
            raise SystemExit

    def on_end(self, _: object) -> None:
        pass


@atexit.register
def _stop() -> None:
    """Have a thread that compiles give up at its next pass. One that is inside LLVM at the exit would crash."""
    _exiting.set()
    if _unfinished:
        with global_compiler_lock:
            pass


event.register("numba:run_pass", _Passes())
