"""Making a forked child usable. It inherits every lock as it was, and no thread that would release one."""

import os
import sys
import threading
import weakref
from collections.abc import Callable
from functools import cached_property
from types import MethodType
from typing import Any

from bigdataviewer.threads.imports import importing

_PATIENCE_SECONDS = 60.0

_resets: dict[weakref.ref[Any], Callable[[Any], object]] = {}
_held = threading.local()


def after_fork(reset: Callable[[], object]) -> None:
    """Have a forked child call this first, to replace locks, threads and connections. It must not block.

    A bound method does not keep its object alive, which must be hashable and have only one such method.
    """
    if isinstance(reset, MethodType):
        _resets[weakref.ref(reset.__self__, _resets.pop)] = reset.__func__
    else:
        _resets[weakref.ref(reset)] = lambda _: reset()


def _before() -> None:
    """Wait for imports, numba's compiler and h5py, in the order in which they call each other."""
    _held.releases = []
    if importing.acquire(timeout=_PATIENCE_SECONDS):
        _held.releases.append(importing.release)
    compiler = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None)
    if (lock := getattr(compiler, "_lock", None)) and lock.acquire(timeout=_PATIENCE_SECONDS):
        _held.releases.append(lock.release)
    h5py = sys.modules.get("h5py._objects")
    if (lock := getattr(h5py, "phil", None)) and not hasattr(h5py, "_phil_before_fork") and lock.acquire():
        _held.releases.append(lock.release)


def _release() -> None:
    while _held.releases:
        _held.releases.pop()()


def _in_child() -> None:
    _release()
    if sys.version_info < (3, 12):  # where each cached property has one lock for all instances
        for name, module in sys.modules.copy().items():
            for kind in vars(module).values() if name.startswith("bigdataviewer.") else ():
                for member in vars(kind).values() if isinstance(kind, type) else ():
                    if isinstance(member, cached_property):
                        vars(member)["lock"] = threading.RLock()
    for reference, reset in _resets.copy().items():
        if (owner := reference()) is not None:
            reset(owner)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_release, after_in_child=_in_child)
