"""Records and pointers in kernels. They compile in a fraction of the time that arrays take, and check nothing."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import DTypeLike

from bigdataviewer.native import instruction


def record_type(**fields: DTypeLike) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convert = builder.inttoptr if isinstance(values[0].type, ir.IntType) else builder.bitcast
    return convert(values[0], context.get_value_type(signature.return_type))


@instruction
def record(_: Any, address: Any, kind: Any) -> Any:
    """The record at an address. `kind` is a global that `record_type` made."""
    return kind.dtype(types.int64, kind), _reinterpret


@instruction
def pointer(_: Any, address: Any, kind: Any) -> Any:
    """An address or another pointer, as something to index for numbers such as `np.int64`."""
    given = address if isinstance(address, types.CPointer) else types.int64
    return types.CPointer(kind.dtype)(given, kind), _reinterpret


@instruction
def items(_: Any, owner: Any, name: Any) -> Any:
    """A pointer to a field that is an array."""
    if not isinstance(name, types.StringLiteral):
        return None
    item = owner.typeof(name.literal_value).dtype

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = owner.offset(name.literal_value)
        return cgutils.get_record_member(builder, values[0], offset, context.get_data_type(item))

    return types.CPointer(item)(owner, name), generate


@instruction
def address_of(_: Any, thing: Any) -> Any:
    """Of a record or pointer."""
    return types.int64(thing), lambda _, builder, __, values: builder.ptrtoint(values[0], ir.IntType(64))


@instruction
def item_size(_: Any, like: Any) -> Any:
    return types.int64(like), lambda *_: ir.IntType(64)(like.dtype.bitwidth // 8)


@instruction
def holds_integers(_: Any, like: Any) -> Any:
    return types.boolean(like), lambda *_: ir.IntType(1)(isinstance(like.dtype, types.Integer))


@instruction
def take_number(_: Any, address: Any) -> Any:
    """The int64 at an address, which is then one more. No two threads get the same."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        return builder.atomic_rmw("add", builder.inttoptr(values[0], word.as_pointer()), word(1), "monotonic")

    return types.int64(types.int64), generate
