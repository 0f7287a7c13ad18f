"""Moving voxels to and from float64. It is all of fusion that is compiled for each type, and only for those in use."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from bigdataviewer.native import instruction, stage
from bigdataviewer.native.instructions import prefetch
from bigdataviewer.native.records import address_of, record_type

_LANES = 8
_WORD, _INTEGER = ir.IntType(64), np.dtype(np.int64)


@cache
def widener(dtype: np.dtype[Any]) -> int:
    """The address of `_widen` for a type."""
    return stage(_widen, record_type(value=dtype), *[_INTEGER] * 6)


@cache
def narrower(dtype: np.dtype[Any]) -> int:
    """The address of `_narrow` for a type."""
    return stage(_narrow, record_type(value=dtype), _INTEGER, _INTEGER)


def _widen(first: Any, source_row: int, ahead: int, target: int, row: int, rows: int, count: int) -> int:
    """Copy rows of `count` voxels as float64. Distances are in bytes; what lies `ahead` will be wanted soon."""
    for n in range(rows):
        source = address_of(first) + n * source_row
        prefetch(source + ahead)
        _convert(target + n * row, 0.0, source, first.value, count)
    return 0


def _narrow(first: Any, source: int, count: int) -> int:
    """Fill a row from float64 that fit its type. Halves are rounded away from zero, as in ImgLib2."""
    _convert(address_of(first), first.value, source, 0.0, count)
    return 0


@instruction
def _convert(_: Any, target: Any, new: Any, source: Any, old: Any, count: Any) -> Any:
    """Each address is followed by a value of its type. Rows are too short for the loops that LLVM would make."""
    new, old = types.unliteral(new), types.unliteral(old)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, _, source, _, count = arguments

        def vector(address: Any, kind: Any, index: Any, lanes: int) -> Any:
            at = builder.add(address, builder.mul(index, _WORD(kind.bitwidth // 8)))
            return builder.inttoptr(at, ir.VectorType(context.get_data_type(kind), lanes).as_pointer())

        def move(index: Any, lanes: int) -> None:
            given, wanted = (ir.VectorType(context.get_data_type(kind), lanes) for kind in (old, new))
            values = builder.load(vector(source, old, index, lanes), typ=given, align=1)
            values = values if old == new else _converted(builder, values, old, new, wanted)
            builder.store(values, vector(target, new, index, lanes), align=1)

        with builder.if_else(builder.icmp_signed(">=", count, _WORD(_LANES))) as (long, short):
            with long, cgutils.for_range_slice(builder, _WORD(0), count, _WORD(_LANES)) as (index, _):
                last = builder.sub(count, _WORD(_LANES))  # the last vector overlaps the one before
                move(builder.select(builder.icmp_signed("<", index, last), index, last), _LANES)
            with short, cgutils.for_range(builder, count) as loop:
                move(loop.index, 1)

    return types.void(types.int64, new, types.int64, old, types.int64), generate


def _converted(builder: Any, values: Any, old: Any, new: Any, wanted: Any) -> Any:
    if isinstance(old, types.Integer):
        return (builder.sitofp if old.signed else builder.uitofp)(values, wanted)
    if isinstance(new, types.Float):
        return (builder.fpext if new == types.float64 else builder.fptrunc)(values, wanted)
    zero, up, down = (ir.Constant(values.type, [value] * wanted.count) for value in (0.0, 0.5, -0.5))
    values = builder.fadd(values, builder.select(builder.fcmp_ordered("<", values, zero), down, up))
    if new.bitwidth < 32:  # processors convert to 32 bits only
        return builder.trunc(builder.fptosi(values, ir.VectorType(ir.IntType(32), wanted.count)), wanted)
    return (builder.fptosi if new.signed else builder.fptoui)(values, wanted)
