"""The thread pool that runs compiled kernels. numba's own pool aborts when two threads enter it."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

T = TypeVar("T")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process id, since a forked child inherits no threads."""
    return ThreadPoolExecutor(max(32, 2 * CORES), thread_name_prefix="bdv-worker")


def for_each(work: Callable[[T], object], items: Sequence[T], threads: int = CORES) -> None:
    """Call `work` on every item, on up to `threads` threads, and raise the first error.

    The calling thread takes part and waits only for work that has begun, so calls may nest.
    """
    remaining = iter(items)
    lock = threading.Lock()
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            while not errors:
                with lock:
                    try:
                        item = next(remaining)
                    except StopIteration:
                        return
                work(item)
        except BaseException as error:
            errors.append(error)

    helpers = []
    try:
        for _ in range(min(threads, len(items)) - 1):
            helpers.append(_pool(os.getpid()).submit(drain))
    except RuntimeError:  # the interpreter is shutting down, and starts no more threads
        pass
    drain()
    begun = [helper for helper in helpers if not helper.cancel()]
    try:
        wait(begun)
    except BaseException as interrupt:  # the helpers may be using memory that the caller is about to release
        errors.append(interrupt)
        wait(begun)
    if errors:
        raise errors[0]
