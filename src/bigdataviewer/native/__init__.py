"""Compiling kernels. This package imports numba, so import it only from modules that hold kernels."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from bigdataviewer.native.pipeline import KernelCompiler, SnippetCompiler, StageCompiler, SubroutineCompiler

F = TypeVar("F", bound=Callable[..., Any])

_PART = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first call, without the GIL or bounds checks, and keep the machine code on disk."""
    return cast(
        F, _stored(numba.njit, function, "", nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelCompiler)
    )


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
    signature = numba.int32(*map(numba.from_dtype, parameters))
    # A file of its own for each signature, since two processes that add to one can mix their entries up.
    variant = f"_{zlib.crc32(repr(parameters).encode()):08x}"
    return _stored(
        lambda **options: numba.cfunc(signature, **options),
        function,
        variant,
        _nrt=False,
        pipeline_class=StageCompiler,
    )


def _stored(compiler: Callable[..., Any], original: Any, variant: str, **options: Any) -> Any:
    function = FunctionType(
        original.__code__, original.__globals__, None, original.__defaults__, original.__closure__
    )
    # numba notices changes to a kernel's own file only. It names cache files after this attribute.
    function.__qualname__ = (
        f"{original.__qualname__}{variant}_{_digest(Path(original.__code__.co_filename).parent)}"
    )
    try:
        return compiler(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return compiler(error_model="numpy", **options)(function)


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
