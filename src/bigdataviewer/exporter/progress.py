"""What an export tells its caller while it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Step: TypeAlias = Literal["partition", "timepoint", "setup", "level"]


@dataclass(frozen=True)
class ExportProgress:
    """Passed to the `progress` callback, on the thread that called the export. Raising there cancels it."""

    fraction: float
    """From 0 to 1; it never falls."""
    step: Step | None = None
    """What begins now, if anything: number `index` (from 0) of `count`. Each partition counts its own views."""
    index: int = 0
    count: int = 0
    value_range: tuple[float, float] | None = None
    """The values that become 0 and 65535, once they are known, if the export converts."""


ProgressCallback: TypeAlias = Callable[[ExportProgress], object]


class Reporter:
    """Adds up the work done, in any unit, and passes it on."""

    def __init__(self, callback: ProgressCallback | None, total: float) -> None:
        self.value_range: tuple[float, float] | None = None
        self.raised: BaseException | None = None
        """What the callback raised, which must reach the caller unchanged."""
        self._callback, self._total, self._done = callback, max(total, 1), 0.0

    def advance(self, amount: float) -> None:
        self._done += amount
        self.begin(None, 0, 0)

    def begin(self, step: Step | None, index: int, count: int) -> None:
        if self._callback is None:
            return
        fraction = min(round(self._done / self._total, 9), 1.0)
        try:
            self._callback(ExportProgress(fraction, step, index, count, self.value_range))
        except BaseException as error:
            self.raised = error
            raise
