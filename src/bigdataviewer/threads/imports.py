"""Importing on first use. A library whose import was cut short, by Ctrl+C or a fork, stays broken."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FrameType, ModuleType

importing = threading.RLock()
"""A fork waits for it, as its child could never finish the import."""


def imported(name: str) -> ModuleType:
    """Import a module to its end. Ctrl+C takes effect after that, unless it is pressed again."""
    if name in sys.modules:
        return import_module(name)
    with _interrupt_put_off(), importing:
        return import_module(name)


@contextmanager
def _interrupt_put_off() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed: list[FrameType | None] = []

    def note(number: int, frame: FrameType | None) -> None:
        if pressed:
            handler(number, frame)
        pressed.append(frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is note:
            signal.signal(signal.SIGINT, handler)
    if pressed:
        handler(signal.SIGINT, pressed[0])
