"""What kernels need of the machine and Python cannot spell: raw memory, and a few vector operations."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from bigdataviewer.native import instruction


@instruction
def copy_bytes(_: Any, target: Any, source: Any, length: Any) -> Any:
    """`memcpy` between two addresses."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        to, from_ = (builder.inttoptr(address, ir.IntType(8).as_pointer()) for address in arguments[:2])
        cgutils.raw_memcpy(builder, to, from_, arguments[2], 1)

    return types.void(types.int64, types.int64, types.int64), generate


@instruction
def load(_: Any, address: Any, like: Any) -> Any:
    """The value at an address, of the type that the array `like` holds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(like.dtype)
        return builder.load(builder.inttoptr(arguments[0], item.as_pointer()), typ=item, align=1)

    return like.dtype(types.int64, like), generate


@instruction
def load_pairs(_: Any, target: Any, index: Any, addresses: Any, offset: Any) -> Any:
    """Copy two values from `offset` beyond each of a tuple of addresses to `target[2 * index]` on, in one store."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pair = ir.IntType(2 * target.dtype.bitwidth)
        pairs = ir.VectorType(pair, len(addresses))(ir.Undefined)
        for lane, address in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            source = builder.inttoptr(builder.add(address, arguments[3]), pair.as_pointer())
            pairs = builder.insert_element(
                pairs, builder.load(source, typ=pair, align=1), ir.IntType(32)(lane)
            )
        first = builder.gep(
            builder.bitcast(arguments[0], pair.as_pointer()), [arguments[1]], source_etype=pair
        )
        builder.store(pairs, builder.bitcast(first, pairs.type.as_pointer()), align=1)

    return types.void(target, types.int64, addresses, types.int64), generate


@instruction
def clamp(_: Any, value: Any, low: Any, high: Any) -> Any:
    """Limit a float64 in two instructions, without branches. NaN gives `low`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, low, high = arguments
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    return types.float64(types.float64, types.float64, types.float64), generate


@instruction
def add_128_bytes(_: Any, target: Any, source: Any) -> Any:
    """Add the bytes at one address to those at another, stopping at 255."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(8), 128)
        pointers = [builder.inttoptr(address, vector.as_pointer()) for address in arguments]
        add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector, vector]), "llvm.uadd.sat.v128i8"
        )
        sums = builder.call(add, [builder.load(pointer, typ=vector, align=1) for pointer in pointers])
        builder.store(sums, pointers[0], align=1)

    return types.void(types.int64, types.int64), generate


@instruction
def prefetch(_: Any, address: Any) -> Any:
    """Start bringing an address into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], pointer), word(0), word(3), word(1)])

    return types.void(types.int64), generate


@instruction
def call(_: Any, address: Any, arguments: Any) -> Any:
    """In a kernel, call a C function with a tuple of integers, pointers and records. Gives 32 bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [
            builder.ptrtoint(value, ir.IntType(64))
            if isinstance(kind, types.Record)
            else context.cast(builder, value, kind, types.int64)
            for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        ]
        function = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * len(words))
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), words)

    return types.int32(types.int64, arguments), generate
