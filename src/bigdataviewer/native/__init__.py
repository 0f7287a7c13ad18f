"""Compiling kernels. This package imports numba, so import it only from modules that hold kernels."""

import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, without the GIL or bounds checks, and keep the machine code on disk."""
    # numba notices changes to a kernel's own file only. It names cache files after this attribute.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(F, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, numba.njit(nogil=True, error_model="numpy")(function))


@cache
def _digest(folder: Path) -> str:
    """Of all that a kernel can call: this package, and the modules in its own folder that use this package."""
    own = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    neighbours = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(b''.join([*own, *(text for text in neighbours if __name__.encode() in text)])):08x}"


def subroutine(function: F) -> F:
    """A part of a kernel. It cannot allocate or be called from Python, and so compiles and runs faster."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A function that exists only inside kernels, given as a numba intrinsic."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first start, once."""

    _said = threading.Lock()

    def on_start(self, _: object) -> None:
        if sys.stderr is not None and sys.stderr.isatty() and self._said.acquire(blocking=False):
            print("bdv: compiling for this machine; later starts skip this", file=sys.stderr)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileNotice())
