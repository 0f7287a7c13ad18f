"""The moment from which a store counts as unchanged."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_moment: ContextVar[int | None] = ContextVar("moment", default=None)


@contextmanager
def as_of(time_ns: int | None) -> Iterator[None]:
    """Stores that are opened within count as opened then. A worker so refuses what was written since."""
    token = _moment.set(time_ns)
    try:
        yield
    finally:
        _moment.reset(token)


def opening_time() -> int:
    return _moment.get() or time.time_ns()
