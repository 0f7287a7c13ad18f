"""How a dataset's chunks are indexed and coded, as far as our own kernels can follow it."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import h5py
import numpy as np

from bigdataviewer.geometry import Int3

# The order in which writers apply the filters that we decode.
_OWN_FILTERS = (
    h5py.h5z.FILTER_SCALEOFFSET,
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_FLETCHER32,
)
_LAYOUT_MESSAGE, _CONTINUATION_MESSAGE = 0x08, 0x10
_MAX_HEADER_BLOCKS, _MAX_HEADER_BYTES = 64, 2**20


class Coding(NamedTuple):
    """The first four fields are the filter's bit in a chunk's filter mask, or 0 if it is not used."""

    scale_offset: int
    shuffle: int
    deflate: int
    fletcher32: int
    width: int
    big_endian: bool
    has_fill: bool
    fill: int


class BTree(NamedTuple):
    """A version 1 B-tree. Addresses count from `base`; `root` is −1 if no chunk was written."""

    root: int
    base: int
    max_children: int
    shape: Int3
    chunk: Int3


def most_stored_bytes(cell_bytes: int) -> int:
    """No sound chunk is larger, even if its filters made it grow. A multiple of 64."""
    return (cell_bytes + cell_bytes // 2 + 1024) // 64 * 64


def filter_pipeline(dataset: h5py.Dataset) -> list[tuple[int, tuple[int, ...]]]:
    """The id and parameters of each filter, in the order of writing."""
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    return [(code, parameters) for code, _, parameters, _ in filters]


def read_coding(dataset: h5py.Dataset, pipeline: list[tuple[int, tuple[int, ...]]]) -> Coding | None:
    """None if only HDF5 itself can decode the chunks."""
    dtype, filters = dataset.dtype, dict(pipeline)
    codes = [code for code, _ in pipeline]
    if codes != [code for code in _OWN_FILTERS if code in filters]:
        return None
    if dataset.id.get_type() != h5py.h5t.py_create(np.dtype(dtype.str)):  # such as 12 bits within 16
        return None
    if filters.get(h5py.h5z.FILTER_SHUFFLE, (dtype.itemsize,)) != (dtype.itemsize,):
        return None
    scale_offset, shuffle, deflate, fletcher32 = (
        1 << codes.index(code) if code in filters else 0 for code in _OWN_FILTERS
    )
    has_fill, fill = False, 0
    if scale_offset:
        parameters = filters[h5py.h5z.FILTER_SCALEOFFSET]
        if dtype.kind == "f" or len(parameters) < 10:
            return None
        if parameters[1] == 8 * dtype.itemsize:  # asked to keep every bit, the filter does nothing
            scale_offset = 0
        has_fill = parameters[7] == 1
        (fill,) = struct.unpack("<q", struct.pack("<II", *parameters[8:10]))
    return Coding(
        scale_offset, shuffle, deflate, fletcher32, dtype.itemsize, dtype.str[0] == ">", has_fill, fill
    )


def read_layout_message(file: BinaryIO, base: int, header: int) -> bytes:
    """The layout message of the object header at an address, which h5py does not show. Empty if not found."""
    try:
        return next((body for kind, body in _messages(file, base, header) if kind == _LAYOUT_MESSAGE), b"")
    except (struct.error, IndexError, OverflowError, ValueError):
        return b""


def read_btree(file: BinaryIO, base: int, layout: bytes, shape: Int3, chunk: Int3) -> BTree | None:
    """None if the layout message describes another kind of index."""
    if layout[:3] != b"\x03\x02\x04" or len(layout) < 23 or struct.unpack_from("<3I", layout, 11) != chunk:
        return None
    file.seek(base)
    superblock = file.read(26)
    if superblock[8] > 1 and superblock[20:26] != b"\xff" * 6:  # an extension, which may change the node size
        return None
    half = int.from_bytes(superblock[24:26], "little") if superblock[8] == 1 else 32
    return BTree(int.from_bytes(layout[3:11], "little", signed=True), base, 2 * half, shape, chunk)


def filters_every_chunk(layout: bytes) -> bool:
    """From version 4 on, a flag can exempt the chunks at the edge, and their filter masks do not show it."""
    return len(layout) > 2 and (layout[0] < 4 or not layout[2] & 1)


def _messages(file: BinaryIO, base: int, header: int) -> Iterator[tuple[int, bytes]]:
    file.seek(base + header)
    prefix = file.read(40)
    if prefix[:5] == b"OHDR\x02":
        flags = prefix[5]
        start = 6 + (16 if flags & 0x20 else 0) + (4 if flags & 0x10 else 0)
        end = start + (1 << (flags & 3))
        blocks = [(header + end, int.from_bytes(prefix[start:end], "little"))]
        # Later blocks begin with a signature and end with a checksum.
        head, frame = struct.Struct("<BH3x" if flags & 4 else "<BHx"), 4
    elif prefix[0] == 1:
        blocks = [(header + 16, int.from_bytes(prefix[8:12], "little"))]
        head, frame = struct.Struct("<HH4x"), 0
    else:
        return
    for _ in range(_MAX_HEADER_BLOCKS):
        address, length = blocks.pop(0)
        file.seek(base + address)
        block, at = file.read(min(max(length, 0), _MAX_HEADER_BYTES)), 0
        while at + head.size <= len(block):
            kind, size = head.unpack_from(block, at)
            at += head.size + size
            body = block[at - size : at]
            if kind == _CONTINUATION_MESSAGE:
                address, length = struct.unpack_from("<QQ", body)
                blocks.append((address + frame, length - 2 * frame))
            yield kind, body
