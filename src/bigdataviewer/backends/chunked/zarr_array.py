"""The metadata of a Zarr array, in versions 2 and 3."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bigdataviewer.backends.chunked.array import Array, describing, sizes, stored_type
from bigdataviewer.backends.chunked.codecs import Decoder, Pipeline, crc32c, zarr_step
from bigdataviewer.backends.chunked.shards import Sharding, WholeShard
from bigdataviewer.backends.chunked.stores import Json, Place

_LOSSY = ("bitround", "numcodecs.bitround")  # nothing to undo
_MAX_CHUNKS_IN_SHARD = 2**24
_MAX_CODECS = 16


def zarr2_array(place: Place, metadata: Json, name: str) -> Array:
    with describing(name):
        shape = sizes(metadata["shape"], "shape")
        chunks = sizes(metadata["chunks"], "chunks", len(shape))
        dtype = stored_type(metadata["dtype"], "dtype", chunks, name)
        codecs = _few([*(metadata.get("filters") or ()), metadata.get("compressor")])
        steps = [zarr_step(c["id"], c) for c in codecs[::-1] if c and c["id"] not in (*_LOSSY, "raw")]
        direction = {"C": 1, "F": -1}.get(metadata.get("order", "C"))
        if direction is None:
            raise ValueError("the order is neither C nor F")
        pipeline = Pipeline(chunks, dtype, tuple(steps), tuple(range(len(shape)))[::direction])
        # The first writers of chunks in nested folders, as in OME-Zarr 0.2, did not declare them.
        separators = [declared] if (declared := metadata.get("dimension_separator")) else [".", "/"]
        keys = [_key_format(separator, len(shape)) for separator in separators]
        return Array(place, ".zarray", shape, chunks, dtype, _fill(metadata, dtype), keys, pipeline)


def zarr3_array(place: Place, metadata: Json, name: str) -> Array:
    with describing(name):
        shape = sizes(metadata["shape"], "shape")
        kind, grid = _named(metadata["chunk_grid"])
        if kind != "regular" or metadata.get("storage_transformers"):
            raise ValueError("only regular chunk grids without storage transformers are read")
        chunks = sizes(grid["chunk_shape"], "chunk_shape", len(shape))
        dtype = stored_type(metadata["data_type"], "data_type", (1,), name)
        fill = _fill(metadata, dtype)
        decoder, sharding = _decoder(metadata["codecs"], chunks, dtype, fill), None
        if isinstance(decoder, WholeShard) and decoder.outer.plain and not decoder.outer.steps:
            sharding = decoder.sharding
            decoder, chunks = sharding.inner, sharding.chunks
        stored_type(metadata["data_type"], "data_type", chunks, name)
        if isinstance(decoder, Pipeline):
            dtype = decoder.dtype
        kind, encoding = _named(metadata.get("chunk_key_encoding", "default"))
        if kind not in ("default", "v2"):
            raise ValueError(f"the chunk_key_encoding {kind:.40} is not known")
        separator = encoding.get("separator", "." if kind == "v2" else "/")
        key = ("" if kind == "v2" else f"c{separator}") + _key_format(separator, len(shape))
        return Array(place, "zarr.json", shape, chunks, dtype, fill, [key], decoder, sharding)


def _decoder(codecs: list[Any], shape: tuple[int, ...], dtype: np.dtype[Any], fill: Any) -> Decoder:
    pipeline, sharding = Pipeline(shape, dtype.newbyteorder("<"), (), tuple(range(len(shape)))), None
    for name, options in map(_named, _few(codecs)):
        if name == "transpose":
            axes = list(range(len(shape)))
            order: Any = {"C": axes, "F": axes[::-1]}.get(str(options["order"]), options["order"])
            if sorted(order) != axes:
                raise ValueError("the order of its transpose codec does not name each axis once")
            pipeline = replace(pipeline, order=tuple(pipeline.order[axis] for axis in order))
        elif name in ("bytes", "endian"):
            if options.get("endian") == "big":
                pipeline = replace(pipeline, dtype=dtype.newbyteorder(">"))
        elif name == "sharding_indexed":
            sharding = _sharding(options, tuple(shape[axis] for axis in pipeline.order), dtype, fill)
        elif name not in _LOSSY:
            pipeline = replace(pipeline, steps=(zarr_step(name, options), *pipeline.steps))
    return pipeline if sharding is None else WholeShard(sharding, pipeline, fill)


def _sharding(options: Json, shard: tuple[int, ...], dtype: np.dtype[Any], fill: Any) -> Sharding:
    chunks = sizes(options["chunk_shape"], "chunk_shape", len(shard))
    grid, rests = zip(*map(divmod, shard, chunks), strict=True)
    if any(rests) or math.prod(grid) > _MAX_CHUNKS_IN_SHARD:
        raise ValueError(f"a shard must be a whole number of chunks, and at most {_MAX_CHUNKS_IN_SHARD}")
    index = _decoder(options.get("index_codecs", ["bytes", "crc32c"]), (*grid, 2), np.dtype("u8"), 0)
    if not isinstance(index, Pipeline) or any(step is not crc32c for step in index.steps):
        raise ValueError("the index of a shard must not be compressed")
    inner = _decoder(options["codecs"], chunks, dtype, fill)
    return Sharding(grid, chunks, inner, index, options.get("index_location") == "start")


def _few(codecs: list[Any]) -> list[Any]:
    if not isinstance(codecs, list) or len(codecs) > _MAX_CODECS:
        raise ValueError(f"the codecs must be a list of at most {_MAX_CODECS}")
    return codecs


def _named(entry: Any) -> tuple[str, Json]:
    return (entry, {}) if isinstance(entry, str) else (str(entry["name"]), entry.get("configuration") or {})


def _key_format(separator: Any, axes: int) -> str:
    if separator not in (".", "/"):
        raise ValueError(f"the separator of chunk names is {separator!r:.20}, not . or /")
    return str(separator).join(["{}"] * axes)


def _fill(metadata: Json, dtype: np.dtype[Any]) -> Any:
    """Java writes numbers as text, and unsigned ones as signed."""
    value = metadata.get("fill_value") or 0
    try:
        if isinstance(value, str) and value.startswith("0x"):
            return np.frombuffer(int(value, 16).to_bytes(dtype.itemsize), dtype.newbyteorder(">"))[0]
        if dtype.kind == "f":
            return dtype.type(float(value))
        whole = int(value) if isinstance(value, int) or str(value).isdecimal() else int(float(value))
        return dtype.type(whole + 256**dtype.itemsize if whole < 0 and dtype.kind == "u" else whole)
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"the fill_value {value!r:.40} is not a value of type {dtype.name}") from None
