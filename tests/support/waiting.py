"""Waiting for another thread or process."""

import time


def eventually(condition, seconds=120):
    """The first true result of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.001
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause := min(2 * pause, 0.05))
    return result
