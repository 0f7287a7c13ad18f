"""Scalar functions as single instructions. numba would compile a function for each `min`, and a loop for `np.floor`."""

from typing import Any

from llvmlite import ir
from numba.core import types

from bigdataviewer.native import instruction


def _choice(typing: Any, first: Any, second: Any, comparison: str) -> Any:
    kind = typing.unify_types(types.unliteral(first), types.unliteral(second))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(kind, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
        return builder.select(compare(comparison, *values), *values)

    return kind(kind, kind), generate


def _of_float(name: str, kind: Any = types.float64) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic(name, [values[0].type]), values)

    return kind(kind), generate


@instruction
def least(typing: Any, first: Any, second: Any) -> Any:
    """The second, if either is NaN."""
    return _choice(typing, first, second, "<")


@instruction
def most(typing: Any, first: Any, second: Any) -> Any:
    """The second, if either is NaN."""
    return _choice(typing, first, second, ">")


@instruction
def floor(_: Any, value: Any) -> Any:
    return _of_float("llvm.floor")


@instruction
def ceil(_: Any, value: Any) -> Any:
    return _of_float("llvm.ceil")


@instruction
def root(_: Any, value: Any) -> Any:
    return _of_float("llvm.sqrt", value)


@instruction
def multiply_add(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """Rounded once, where the processor can do that."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(builder.fmul(*values[:2], flags=["contract"]), values[2], flags=["contract"])

    return types.float64(types.float64, types.float64, types.float64), generate


@instruction
def rounded(_: Any, value: Any) -> Any:
    """Halves go away from zero, as in ImgLib2."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = ir.DoubleType()
        copy_sign = builder.module.declare_intrinsic(
            "llvm.copysign", [real], ir.FunctionType(real, [real, real])
        )
        away = builder.fadd(values[0], builder.call(copy_sign, [real(0.5), values[0]]))
        return builder.call(builder.module.declare_intrinsic("llvm.trunc", [real]), [away])

    return types.float64(types.float64), generate
