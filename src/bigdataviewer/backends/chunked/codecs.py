"""From the bytes of a chunk to its voxels. A step never yields more than there is room for."""

import bz2
import lzma
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from bigdataviewer.backends.chunked.stores import Bytes, Json
from bigdataviewer.cache import Voxels
from bigdataviewer.threads import imported

Room: TypeAlias = NDArray[np.uint8]
Step: TypeAlias = Callable[[Any, Room], Any]
"""Undoes one codec: from a buffer of bytes to another, which is the start of the room or lies elsewhere."""

DAMAGE = (ValueError, RuntimeError, OSError, EOFError, struct.error, lzma.LZMAError)
"""What decoding raises for a damaged chunk."""

_SEGMENT = struct.Struct("<8sBII4x")  # magic, method in the high 4 bits, stored and decoded bytes, checksum
_UNCOMPRESSED = 1


class Decoder(Protocol):
    @property
    def plain(self) -> bool:
        """Whether a chunk that is decoded into the room usually lies there in C order."""

    def decode(self, content: Bytes, room: Room) -> Voxels:
        """The chunk, in the stored type. The room has the size of a chunk, and the result may be a view of it."""


@dataclass(frozen=True)
class Pipeline:
    """Voxels in some order of axes, put through codecs."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    steps: tuple[Step, ...]
    """In the order of decoding."""
    order: tuple[int, ...]
    """The axes as they are stored, slowest first."""

    @property
    def plain(self) -> bool:
        return self.order == tuple(range(len(self.order)))

    def decode(self, content: Bytes, room: Room) -> Voxels:
        size = math.prod(self.shape) * self.dtype.itemsize
        content = unpack(content, self.steps, room[:size])
        if len(content) != size:
            raise ValueError(f"it holds {len(content)} bytes instead of {size}")
        voxels = np.frombuffer(content, self.dtype)
        if self.plain:
            return voxels.reshape(self.shape)
        return voxels.reshape([self.shape[axis] for axis in self.order]).transpose(np.argsort(self.order))


def stored_limit(size: int) -> int:
    """The most bytes that a chunk of this size can take in a file."""
    return size + size // 4 + 2**16


def unpack(content: Any, steps: tuple[Step, ...], room: Room) -> Any:
    for step in steps[:-1]:
        content = step(content, np.empty(stored_limit(len(room)), np.uint8))
    return steps[-1](content, room) if steps else content


def zarr_step(name: str, options: Json) -> Step:
    """Of a codec's options, only those are looked at that decoding needs: writers spell the others freely."""
    name = name.removeprefix("numcodecs.").removeprefix("imagecodecs_")
    if name == "shuffle":
        return partial(_unshuffle, int(options.get("elementsize", 4)))
    if name == "delta" and options.get("astype") in (None, options["dtype"]):
        return partial(_undo_delta, np.dtype(options["dtype"]))
    if name == "lzma" and options.get("format") == lzma.FORMAT_RAW:
        return partial(_xz, filters=options["filters"])
    if name not in _ZARR:
        raise ValueError(f"the codec is {name:.40}, not one of {', '.join(_ZARR)}, shuffle or delta")
    return _ZARR[name]


def n5_steps(name: str) -> tuple[Step, ...]:
    if name not in _N5:
        raise ValueError(f"the compression is {name:.40}, not one of {', '.join(_N5)}")
    return _N5[name]


def _blosc(content: Any, room: Room) -> Any:
    if struct.unpack_from("<I", content, 12)[0] > len(content):  # the library would read on past the end
        raise ValueError("its Blosc stream is cut short")
    return imagecodecs.blosc_decode(content, out=room.data, numthreads=1)


def _zstd(content: Any, room: Room) -> Any:
    return imagecodecs.zstd_decode(content, out=room.data)


def _deflate(content: Any, room: Room) -> Any:
    """Writers confuse gzip and zlib, so the stream decides."""
    if bytes(content[:2]) == b"\x1f\x8b":
        return imagecodecs.gzip_decode(content, out=room.data)
    return imagecodecs.deflate_decode(content, out=room.data)


def _bzip2(content: Any, room: Room) -> bytes:
    return _whole(bz2.BZ2Decompressor(), content, room)


def _xz(content: Any, room: Room, filters: Any = None) -> bytes:
    kind = lzma.FORMAT_RAW if filters else lzma.FORMAT_AUTO
    return _whole(lzma.LZMADecompressor(kind, filters=filters), content, room)


def _whole(stream: bz2.BZ2Decompressor | lzma.LZMADecompressor, content: Any, room: Room) -> bytes:
    decoded = stream.decompress(content, len(room) + 1)
    if not stream.eof:
        raise ValueError("its stream is cut short, or too long")
    return decoded


def _lz4_after_size(content: Any, room: Room) -> Any:
    return imagecodecs.lz4_decode(content[4:], out=room.data)


def _lz4_segments(content: Any, room: Room) -> Any:
    """Java writes a stream of segments, and z5 one bare block."""
    content, at, done = memoryview(content), 0, 0
    if content[:8] != b"LZ4Block":
        return imagecodecs.lz4_decode(content, out=room.data)
    while done < len(room):
        magic, method, stored, size = _SEGMENT.unpack_from(content, at)
        at += _SEGMENT.size + stored
        if magic != b"LZ4Block" or not 0 < size <= len(room) - done or at > len(content):
            raise ValueError("an LZ4 segment has the wrong start or size")
        segment, part = content[at - stored : at], room[done : done + size]
        if method >> 4 == _UNCOMPRESSED and stored == size:
            part[:] = np.frombuffer(segment, np.uint8)
        elif len(imagecodecs.lz4_decode(segment, out=part.data)) != size:
            raise ValueError("an LZ4 segment is cut short")
        done += size
    return room


def crc32c(content: Any, room: Room) -> memoryview:
    whole = memoryview(content)
    if len(whole) < 4 or imported("google_crc32c").value(bytes(whole[:-4])) != int.from_bytes(
        whole[-4:], "little"
    ):
        raise ValueError("its checksum is wrong")
    return whole[:-4]


def _unshuffle(width: int, content: Any, room: Room) -> Any:
    return np.frombuffer(content, np.uint8).reshape(max(1, width), -1).T.ravel()


def _undo_delta(dtype: np.dtype[Any], content: Any, room: Room) -> Any:
    return (
        np.cumsum(np.frombuffer(content, dtype), dtype=dtype.newbyteorder("=")).astype(dtype).view(np.uint8)
    )


_ZARR: dict[str, Step] = {
    "blosc": _blosc,
    "zstd": _zstd,
    "gzip": _deflate,
    "zlib": _deflate,
    "bz2": _bzip2,
    "lzma": _xz,
    "lz4": _lz4_after_size,
    "crc32c": crc32c,
}
_N5: dict[str, tuple[Step, ...]] = {
    "raw": (),
    "gzip": (_deflate,),
    "bzip2": (_bzip2,),
    "xz": (_xz,),
    "lz4": (_lz4_segments,),
    "zstd": (_zstd,),
    "blosc": (_blosc,),
}
