"""ImageJ's progress bar, and Esc."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bigdataviewer.fiji.commands.asking.prompt import Cancelled
from bigdataviewer.fiji.jvm.java import java_class


@contextmanager
def progress_bar(activity: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the fraction done, and raises `Cancelled` after Esc."""
    ij = java_class("ij.IJ")

    def report(fraction: float) -> None:
        if ij.escapePressed():
            raise Cancelled
        ij.showStatus(f"{activity}; Esc cancels")
        ij.showProgress(min(float(fraction), 0.99))

    ij.resetEscape()
    try:
        yield report
    finally:
        ij.showProgress(1.0)
        ij.showStatus("")
