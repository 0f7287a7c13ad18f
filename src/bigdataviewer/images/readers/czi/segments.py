"""The parts of a CZI file: subblocks, the XML and the time stamps.

Zeiss's pylibCZIrw gives no single subblocks, and has no builds for Intel Macs or the newest Pythons.
"""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from bigdataviewer.cache import Voxels

_TYPES = {0: ("u1", 1), 1: ("<u2", 1), 2: ("<f4", 1), 3: ("u1", 3), 4: ("<u2", 3), 8: ("<f4", 3)}
_RAW, _JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 4, 5, 6
_ENTRY, _DIMENSION = struct.Struct("<2siqii6xi"), struct.Struct("<4sii4xi")


@dataclass(frozen=True, slots=True)
class Subblock:
    """A rectangle of one plane."""

    at: dict[str, int]
    """Its index along the axes other than X and Y."""
    box: tuple[int, int, int, int]
    """Left, top, width and height, in pixels of the finest level."""
    stored_xy: tuple[int, int]
    dtype: np.dtype[np.generic]
    samples: int
    compression: int
    position: int

    @property
    def shrunk(self) -> float:
        """Above 1 in a pyramid's coarser layers. The longer side is the less rounded."""
        return max(self.box[2:]) / max(self.stored_xy)

    def pixels(self, file: BinaryIO) -> Voxels:
        """Rows, columns and samples, the blue one first."""
        data = self._part(file, 1)
        if self.compression not in (_RAW, _JPEG, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER):
            raise ValueError(f"its compression, number {self.compression}, is unknown")
        try:
            return self._decoded(data)
        except (RuntimeError, ValueError, IndexError) as error:
            raise ValueError(f"the pixels of the subblock at byte {self.position} are damaged") from error

    def _decoded(self, data: bytes) -> Voxels:
        shape = (*self.stored_xy[::-1], self.samples)
        if self.compression != _RAW:
            import imagecodecs

            if self.compression in (_JPEG, _JPEG_XR):
                decode = imagecodecs.jpeg8_decode if self.compression == _JPEG else imagecodecs.jpegxr_decode
                found = np.atleast_3d(decode(data))
                # In a coarser layer, the stated size may be rounded otherwise.
                if found.shape[2] != self.samples or (self.shrunk == 1 and found.shape != shape):
                    raise ValueError(found.shape)
                return found[..., ::-1]
            header = data[: data[0]] if self.compression == _ZSTD_WITH_HEADER else b""
            data = bytes(imagecodecs.zstd_decode(data[len(header) :]))
            if header == b"\3\1\1" and self.dtype.itemsize == 2:  # all low bytes, then all high bytes
                data = np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes()
        return np.frombuffer(data, self.dtype, np.prod(shape)).reshape(shape)

    def metadata(self, file: BinaryIO) -> bytes:
        return self._part(file, 0)

    def _part(self, file: BinaryIO, index: int) -> bytes:
        """Its XML (0) or its pixels (1)."""
        head = _segment(file, self.position, b"ZISRAWSUBBLOCK", 16 + _ENTRY.size)
        sizes = struct.unpack_from("<i4xq", head)
        entry = _ENTRY.size + _DIMENSION.size * _ENTRY.unpack_from(head, 16)[-1]
        file.seek(self.position + 32 + max(256, 16 + entry) + sum(sizes[:index]))
        return _exactly(file, sizes[index])


def subblocks(file: BinaryIO) -> Iterator[Subblock]:
    if not (position := _position(file, 52)):
        raise ValueError("it has no list of its subblocks, so it was not written to its end")
    (count,) = struct.unpack_from("<i", _segment(file, position, b"ZISRAWDIRECTORY", 128))
    for _ in range(count):
        _, kind, position, part, compression, axes = _ENTRY.unpack(_exactly(file, _ENTRY.size))
        if part:
            raise ValueError("it is continued in further files; save it as one file in ZEN")
        if kind not in _TYPES:
            raise ValueError(f"its pixel type, number {kind}, is not supported")
        spans = {
            chr(name[0]): span
            for name, *span in _DIMENSION.iter_unpack(_exactly(file, axes * _DIMENSION.size))
        }
        (left, width, stored_width), (top, height, stored_height) = (spans.pop(a, [0] * 3) for a in "XY")
        at, (dtype, samples) = {axis: span[0] for axis, span in spans.items()}, _TYPES[kind]
        box, stored = (left, top, width, height), (stored_width or width, stored_height or height)
        if min(width, height, *stored) < 1:
            raise ValueError("its list of subblocks is damaged")
        yield Subblock(at, box, stored, np.dtype(dtype), samples, compression, position)


def document(file: BinaryIO) -> bytes:
    """The XML that describes the whole file."""
    position = _position(file, 60)
    size = struct.unpack_from("<i", _segment(file, position, b"ZISRAWMETADATA", 256))[0] if position else 0
    return _exactly(file, size).rstrip(b"\0") or b"<ImageDocument/>"


def time_stamps(file: BinaryIO) -> list[float]:
    """In seconds. Empty if there are none."""
    position = _position(file, 72)
    count = struct.unpack_from("<i", _segment(file, position, b"ZISRAWATTDIR", 256))[0] if position else 0
    for position, name in struct.iter_unpack("<12xq28x80s", _exactly(file, 128 * count)):
        if name.startswith(b"TimeStamps\0"):
            (count,) = struct.unpack_from("<i", _segment(file, position, b"ZISRAWATTACH", 264), 260)
            return list(struct.unpack(f"<{count}d", _exactly(file, 8 * count)))
    return []


def _position(file: BinaryIO, offset: int) -> int:
    """Of the segment that the file's header names there; 0 for none."""
    file.seek(0)
    if file.read(10) != b"ZISRAWFILE":
        raise ValueError("it is not a CZI file, or its beginning is damaged")
    return int.from_bytes(_segment(file, 0, b"ZISRAWFILE", 80)[offset : offset + 8], "little", signed=True)


def _segment(file: BinaryIO, position: int, name: bytes, size: int) -> bytes:
    """The first bytes of its content."""
    if not 0 <= position < file.seek(0, os.SEEK_END):
        raise ValueError("it is truncated or damaged")
    file.seek(position)
    if not _exactly(file, 32).startswith(name):
        raise ValueError(f"it is damaged at byte {position}")
    return _exactly(file, size)


def _exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size < 2**32 or len(data := file.read(size)) < size:
        raise ValueError("it is truncated or damaged")
    return data
