"""A few float64 as one value in kernels. Loops that branch and gather are beyond what LLVM vectorises by itself.

Arithmetic and comparisons work lane by lane, and take a float for the same value in every lane.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from bigdataviewer.native import instruction
from bigdataviewer.processing.layout import LANES

_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_MAY_FUSE = ("contract",)  # a product and a sum into one instruction


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"lanes of {item}")


register_model(_Lanes)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(kind.item, LANES))
)
_FLOATS, _FLAGS = _Lanes(_DOUBLE), _Lanes(ir.IntType(1))


def _shuffled(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    return _shuffled(builder, vector, vector, [0] * LANES)


def _operator(function: Any, given: Any, result: Any, build: Callable[..., Any]) -> None:
    forms = [(given, given), (given, types.float64), (types.float64, given)]
    type_callable(function)(lambda _: lambda first, second: result if (first, second) in forms else None)
    for form in (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes):
        lower_builtin(function, *form)(lambda _, b, __, values: build(b, *(_spread(b, v) for v in values)))


_operator(operator.add, _FLOATS, _FLOATS, partial(ir.IRBuilder.fadd, flags=_MAY_FUSE))
_operator(operator.sub, _FLOATS, _FLOATS, partial(ir.IRBuilder.fsub, flags=_MAY_FUSE))
_operator(operator.mul, _FLOATS, _FLOATS, partial(ir.IRBuilder.fmul, flags=_MAY_FUSE))
_operator(operator.truediv, _FLOATS, _FLOATS, ir.IRBuilder.fdiv)
_operator(operator.lt, _FLOATS, _FLAGS, lambda builder, *values: builder.fcmp_ordered("<", *values))
_operator(operator.le, _FLOATS, _FLAGS, lambda builder, *values: builder.fcmp_ordered("<=", *values))
_operator(operator.gt, _FLOATS, _FLAGS, lambda builder, *values: builder.fcmp_ordered(">", *values))
_operator(operator.and_, _FLAGS, _FLAGS, ir.IRBuilder.and_)
_operator(operator.or_, _FLAGS, _FLAGS, ir.IRBuilder.or_)


def _code(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, values: build(builder, *values)


def _read(builder: Any, address: Any, kind: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), typ=kind, align=8)


@instruction
def spread(_: Any, value: Any) -> Any:
    return _FLOATS(types.float64), _code(_spread)


@instruction
def counting(_: Any, first: Any) -> Any:
    """An integer and those that follow it."""
    steps = _VECTOR(list(map(float, range(LANES))))
    return _FLOATS(types.int64), _code(lambda b, first: b.fadd(_spread(b, b.sitofp(first, _DOUBLE)), steps))


@instruction
def get(_: Any, address: Any) -> Any:
    return _FLOATS(types.int64), _code(lambda builder, address: _read(builder, address, _VECTOR))


@instruction
def put(_: Any, address: Any, value: Any) -> Any:
    def build(builder: Any, address: Any, value: Any) -> None:
        builder.store(value, builder.inttoptr(address, _VECTOR.as_pointer()), align=8)

    return types.void(types.int64, _FLOATS), _code(build)


@instruction
def gather(_: Any, address: Any, offsets: Any) -> Any:
    """The values so many bytes from an address, and the values that follow them."""

    def build(builder: Any, address: Any, offsets: Any) -> Any:
        whole = builder.fptosi(offsets, ir.VectorType(_INDEX, LANES))
        places = (builder.zext(builder.extract_element(whole, _INDEX(lane)), _WORD) for lane in range(LANES))
        a, b, c, d = (_read(builder, builder.add(address, at), ir.VectorType(_DOUBLE, 2)) for at in places)
        even, odd = _shuffled(builder, a, c, range(4)), _shuffled(builder, b, d, range(4))
        return cgutils.pack_array(
            builder, [_shuffled(builder, even, odd, (i, i + 4, i + 2, i + 6)) for i in (0, 1)]
        )

    return types.UniTuple(_FLOATS, 2)(types.int64, _FLOATS), _code(build)


@instruction
def pick(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Without a branch, for lanes or for single floats."""
    if condition != _FLAGS:
        return types.float64(types.boolean, types.float64, types.float64), _code(ir.IRBuilder.select)
    return _FLOATS(_FLAGS, yes, no), _code(lambda b, *values: b.select(*(_spread(b, v) for v in values)))


@instruction
def is_nan(_: Any, value: Any) -> Any:
    return _FLAGS(_FLOATS), _code(lambda builder, value: builder.fcmp_unordered("uno", value, value))


@instruction
def anywhere(_: Any, flags: Any) -> Any:
    bits = ir.IntType(LANES)
    return types.boolean(_FLAGS), _code(
        lambda b, flags: b.icmp_unsigned("!=", b.bitcast(flags, bits), bits(0))
    )


@instruction
def floor(_: Any, value: Any) -> Any:
    """Of lanes or of a single float."""

    def build(builder: Any, values: Any) -> Any:
        name = f"llvm.floor.v{LANES}f64" if value == _FLOATS else "llvm.floor.f64"
        kind = ir.FunctionType(values.type, [values.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [values])

    return value(value), _code(build)


@instruction
def exceeds(_: Any, first: Any, second: Any, flip: Any) -> Any:
    """Compares the bits as signed integers, after inverting those of `flip`."""

    def build(builder: Any, first: Any, second: Any, flip: Any) -> Any:
        words = (
            builder.bitcast(_spread(builder, each), ir.VectorType(_WORD, LANES)) for each in (first, second)
        )
        return builder.icmp_signed(">", *(builder.xor(each, _spread(builder, flip)) for each in words))

    return _FLAGS(first, second, types.int64), _code(build)
