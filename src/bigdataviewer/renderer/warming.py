"""Compiling kernels before they are needed. Importing this loads no kernels.

numba compiles on one core. So on a first start other processes compile the drawing kernels while this one compiles
what reads the data, and this one finds on disk what they have finished.
"""

import atexit
import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from bigdataviewer.threads import CORES, imported, sheltered

_MOST_HELPERS = 4
_COMMON_TYPES = ("uint16", "uint8", "float32")


@sheltered
def warm_up() -> None:
    """Compile, or load from disk, what reading and drawing the common voxel types takes. Any thread may call it."""
    compile_ahead()
    for name in "bigdataviewer.backends.hdf5.batch", "bigdataviewer.cache.copying":
        imported(name).warm_up()
    for step in reversed(list(_steps())):
        step()


@cache
def compile_ahead() -> None:
    """Start the other processes, unless a frame was drawn before. They end with this one, even if it is killed.

    There are none where Python is embedded, as in Fiji's Python mode, since `sys.executable` is then the host.
    """
    if (
        CORES < 2
        or getattr(sys, "frozen", False)
        or not Path(sys.executable or "").name.lower().startswith("python")
    ):
        return
    if getattr(sys.modules.get("multiprocessing"), "parent_process", bool)():  # one of many workers
        return
    if not _never_drawn() and imported("bigdataviewer.native").is_stored(
        imported("bigdataviewer.renderer.drawing").draw
    ):
        return
    count, paths = min(CORES - 1, _MOST_HELPERS), [str(path) for path in sys.path]
    for number in range(count):
        code = f"import sys; sys.path[:] = {paths!a}; import {__name__} as own; own._help({number}, {count})"
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(_stop, helper, os.getpid())


def _never_drawn() -> bool:
    """True only where that shows without numba, which the other processes then import alongside this one."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return not any(Path(chosen).glob("*/drawing.draw*"))
    own = Path(__file__).with_name("__pycache__")
    return os.access(own, os.W_OK) and not any(own.glob("drawing.draw*"))


def _stop(helper: "subprocess.Popen[bytes]", parent: int) -> None:
    if os.getpid() == parent:
        with helper:
            helper.kill()  # numba's files appear whole or not at all


def _help(number: int, count: int) -> None:
    gc.disable()
    from_parent = os.dup(0)  # on Windows, loading a library waits for whoever reads descriptor 0
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end_with_parent() -> None:
        os.read(from_parent, 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    for step in list(_steps())[number::count]:
        step()


def _steps() -> Iterator[Callable[[], object]]:
    """First those that a first frame needs last or that take longest."""
    blending, drawing, footprint, locating, looks, records, shading = (
        imported(f"bigdataviewer.renderer.{name}")
        for name in ("blending", "drawing", "footprint", "locating", "looks", "records", "shading")
    )
    job = np.zeros((), records.JOB)
    job["side"] = job["right"] = 1
    memory = np.zeros((), records.WORK)
    yield partial(footprint.lay_out, 0, 0, 0, 0, 0, 0.0)
    yield lambda: drawing.draw(job.ctypes.data, 0, 0, memory.ctypes.data)
    yield partial(footprint.fill_tables, 0, 0, 0, 0, 0, 0)
    yield partial(footprint.list_cells, 0, 0, 0, 0)
    yield partial(looks.on_stroke, shading.tint)
    yield partial(looks.stage, blending.add, records.WORK)
    yield partial(looks.on_stroke, drawing.improvise)
    for linear, locate in enumerate((locating.nearest, locating.linear)):
        yield partial(looks.on_stroke, locate)
        for name in _COMMON_TYPES:
            yield partial(looks.reader, np.dtype(name), bool(linear))
