"""The Qt application: starting it, reaching it from other threads, and running it."""

import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from PySide6.QtCore import QEventLoop, QObject, QSocketNotifier, Qt, QThread, Signal
from PySide6.QtWidgets import QApplication

from bigdataviewer.errors import BigDataViewerError

T = TypeVar("T")


class _Mailbox(QObject):
    arrived = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.arrived.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def _call(self, function: Callable[[], object]) -> None:
        function()


@cache
def _mailbox() -> _Mailbox:
    return _Mailbox()


@cache
def _application() -> QApplication:
    application = QApplication(["bigdataviewer"])
    application.setStyle("Fusion")
    application.setQuitOnLastWindowClosed(False)
    return application


def start() -> None:
    """Create the application, unless the host has one."""
    if QApplication.instance() is None and threading.current_thread() is threading.main_thread():
        _application()
    if not on_gui_thread():
        raise BigDataViewerError("Only the main thread can open the viewer; from others, start `bdv view`")
    _mailbox()


def on_gui_thread() -> bool:
    application = QApplication.instance()
    return application is not None and QThread.currentThread() == application.thread()


def post(function: Callable[[], object]) -> None:
    """Have the GUI thread call a function soon. Any thread may do this."""
    _mailbox().arrived.emit(function)


def call(function: Callable[[], T]) -> T:
    """Call a function on the GUI thread, and wait for its result."""
    if on_gui_thread():
        return function()
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(function())
        except Exception as error:
            result.set_exception(error)

    post(run)
    return result.result()


def attach_to_ipython() -> bool:
    """Let IPython run the event loop between its prompts. False if there is no interactive IPython."""
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is None or not getattr(shell.parent, "interact", True):
        return False
    if not shell.active_eventloop:
        shell.run_line_magic("gui", "qt")
    return str(shell.active_eventloop).startswith("qt")


_waiting: list[tuple[Callable[[], bool], Callable[[], object]]] = []


def wait_until(condition: Callable[[], bool]) -> None:
    """Wait until `condition` holds at a `wake`. On the GUI thread the event loop runs, and Ctrl+C ends it."""
    loop, met = QEventLoop() if on_gui_thread() else None, threading.Event()
    entry = (condition, met.set if loop is None else loop.quit)
    _waiting.append(entry)
    try:
        if condition():
            return
        if loop is None:
            met.wait()
            return
        with _interruptible(loop):
            loop.exec()
    finally:
        _waiting.remove(entry)


def wake() -> None:
    """Something that `wait_until` may be waiting for has happened."""
    for condition, release in list(_waiting):
        if condition():
            release()


@contextmanager
def _interruptible(loop: QEventLoop) -> Iterator[None]:
    """Python handles signals only while it runs, so the signal wakes the loop through a socket."""
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        interrupted.set()
        loop.quit()

    reader, writer = socket.socketpair()
    with reader, writer:
        writer.setblocking(False)
        notifier = QSocketNotifier(reader.fileno(), QSocketNotifier.Type.Read)
        notifier.activated.connect(lambda: reader.recv(64))
        old_socket, old_handler = signal.set_wakeup_fd(writer.fileno()), signal.getsignal(signal.SIGINT)
        if old_handler is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if old_handler is signal.default_int_handler:
                signal.signal(signal.SIGINT, old_handler)
            signal.set_wakeup_fd(old_socket)
            notifier.setEnabled(False)
    if interrupted.is_set():
        raise KeyboardInterrupt
