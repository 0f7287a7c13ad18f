"""Compiling kernels. This package imports numba, so import it only from modules that hold kernels."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys
from numba.extending import intrinsic

from bigdataviewer.native.pipeline import (
    KernelCompiler,
    RoutineCompiler,
    SnippetCompiler,
    StageCompiler,
    SubroutineCompiler,
)

F = TypeVar("F", bound=Callable[..., Any])

_PART = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first call, without the GIL or bounds checks, and keep the machine code on disk."""
    compiler = numba.njit(
        nogil=True, no_cfunc_wrapper=True, error_model="numpy", pipeline_class=KernelCompiler
    )
    return cast(F, _stored(compiler, function))


def routine(function: F) -> F:
    """A kernel that takes only numbers and cannot allocate, and so compiles faster."""
    options = {**_PART, "no_cpython_wrapper": False}
    return cast(F, _stored(numba.njit(nogil=True, pipeline_class=RoutineCompiler, **options), function))


def is_stored(function: Any) -> bool:
    """Whether a kernel has machine code on disk, or can have none there."""
    try:
        return bool(function._cache._cache_file._load_index())
    except (AttributeError, OSError):
        return True


def stage(function: Callable[..., int], *parameters: np.dtype[Any]) -> int:
    """The address of a function of records and int64s, compiled now, for kernels to `call`. It cannot allocate.

    What a kernel reaches only in this way is compiled only for those who need it.
    """
    return int(_stage(function, parameters).address)


@cache
def _stage(function: Callable[..., int], parameters: tuple[np.dtype[Any], ...]) -> Any:
    signature = tuple(map(numba.from_dtype, parameters)), numba.int32
    options = {"_nrt": False, "error_model": "numpy"}
    # A file of its own for each signature, since two processes that add to one can mix their entries up.
    variant = f"_{zlib.crc32(repr(parameters).encode()):08x}"
    compiled = _stored(lambda named: CFunc(named, signature, {}, options, StageCompiler), function, variant)
    compiled.compile()
    return compiled


class _Store(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without importing all that numba can compile, and SciPy with it, which is a third of a later start."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _stored(compiler: Callable[[Any], Any], original: Any, variant: str = "") -> Any:
    function = FunctionType(
        original.__code__, original.__globals__, None, original.__defaults__, original.__closure__
    )
    # numba notices changes to a kernel's own file only. It names cache files after this attribute.
    function.__qualname__ = (
        f"{original.__qualname__}{variant}_{_digest(Path(original.__code__.co_filename).parent)}"
    )
    compiled = compiler(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        compiled._cache = _Store(function)
    return compiled


@cache
def _digest(folder: Path) -> str:
    """Of all that a kernel can call: this package, and the modules in its own folder that use this package."""
    own = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    neighbours = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return f"{zlib.crc32(b''.join([*own, *(text for text in neighbours if __name__.encode() in text)])):08x}"


def subroutine(function: F) -> F:
    """A part of a kernel. It cannot allocate or be called from Python, and so compiles and runs faster."""
    return cast(F, numba.njit(pipeline_class=SubroutineCompiler, **_PART)(function))


def snippet(function: F) -> F:
    """A subroutine that is optimised only inside its kernel, in one round, and so compiles faster still.

    One round makes no vector code of a loop that holds a long loop, however few its turns.
    """
    return cast(F, numba.njit(pipeline_class=SnippetCompiler, **_PART)(function))


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A function that exists only inside kernels, given as a numba intrinsic."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(typer))
