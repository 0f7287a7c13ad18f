"""Instructions that move voxels of any type to and from float64, so that one compiled kernel serves all types."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from bigdataviewer.native import instruction
from bigdataviewer.processing.layout import TYPES

_LANES = 8
_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)


@instruction
def widen(_: Any, kind: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy `count` values of the type `TYPES[kind]` from one address to another, as float64."""
    return types.void(*[types.int64] * 4), _converter(lambda item: (item, _DOUBLE), _widened)


@instruction
def narrow(_: Any, kind: Any, target: Any, source: Any, count: Any) -> Any:
    """The reverse of `widen`, for values that fit. Halves are rounded away from zero, as in ImgLib2."""
    return types.void(*[types.int64] * 4), _converter(lambda item: (_DOUBLE, item), _narrowed)


def _widened(builder: Any, values: Any, dtype: np.dtype[Any], wide: Any) -> Any:
    return {"u": builder.uitofp, "i": builder.sitofp, "f": builder.fpext}[dtype.kind](values, wide)


def _narrowed(builder: Any, values: Any, dtype: np.dtype[Any], small: Any) -> Any:
    if dtype.kind == "f":
        return builder.fptrunc(values, small)
    lanes = values.type.count
    zero, up, down = (ir.Constant(values.type, [value] * lanes) for value in (0.0, 0.5, -0.5))
    values = builder.fadd(values, builder.select(builder.fcmp_ordered("<", values, zero), down, up))
    if dtype.itemsize < 4:  # processors convert to 32 bits only
        return builder.trunc(builder.fptosi(values, ir.VectorType(ir.IntType(32), lanes)), small)
    return (builder.fptoui if dtype.kind == "u" else builder.fptosi)(values, small)


def _converter(ends: Callable[[Any], tuple[Any, Any]], convert: Callable[..., Any]) -> Callable[..., None]:
    """A switch with a pair of loops per type. Rows are too short for the loops that LLVM would make."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind, target, source, count = arguments

        def move(dtype: np.dtype[Any], index: Any, lanes: int) -> None:
            floats = {4: ir.FloatType(), 8: _DOUBLE}
            items = ends(floats[dtype.itemsize] if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize))
            given, wanted = (ir.VectorType(item, lanes) for item in items)
            from_, to = (
                builder.add(address, builder.mul(index, _WORD(context.get_abi_sizeof(item))))
                for address, item in zip((source, target), items, strict=True)
            )
            values = builder.load(builder.inttoptr(from_, given.as_pointer()), typ=given, align=1)
            values = values if given == wanted else convert(builder, values, dtype, wanted)
            builder.store(values, builder.inttoptr(to, wanted.as_pointer()), align=1)

        done = builder.append_basic_block()
        switch = builder.switch(kind, done)
        for number, dtype in enumerate(TYPES):
            switch.add_case(_WORD(number), case := builder.append_basic_block())
            builder.position_at_end(case)
            with builder.if_else(builder.icmp_signed(">=", count, _WORD(_LANES))) as (long, short):
                with long, cgutils.for_range_slice(builder, _WORD(0), count, _WORD(_LANES)) as (index, _):
                    last = builder.sub(count, _WORD(_LANES))  # the last vector overlaps the one before
                    move(dtype, builder.select(builder.icmp_signed("<", index, last), index, last), _LANES)
                with short, cgutils.for_range(builder, count) as loop:
                    move(dtype, loop.index, 1)
            builder.branch(done)
        builder.position_at_end(done)

    return generate
