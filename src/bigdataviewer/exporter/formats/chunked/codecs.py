"""The compressions of N5 and Zarr, and what each format calls them."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeAlias

import imagecodecs
import numpy as np
from isal import igzip_lib

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.formats.scratch import Scratch

Stored: TypeAlias = bytes | Voxels
"""Bytes, or an array of them."""

ONLY_IN_N5 = ("bzip2", "xz")

# The default level and the highest. On noisy images, higher levels are much slower and hardly smaller.
_LEVELS = {
    "none": (0, 0),
    "gzip": (1, 9),
    "zstd": (1, 22),
    "blosc-zstd": (1, 9),
    "blosc-lz4": (5, 9),
    "bzip2": (9, 9),
    "xz": (6, 9),
}
_OTHER_NAMES = {
    "raw": "none",
    "deflate": "gzip",
    "zstandard": "zstd",
    "blosc": "blosc-zstd",
    "bzip": "bzip2",
    "bz2": "bzip2",
}
_BLOSC_BLOCK_BYTES = 2**16  # shuffled and compressed within the processor's cache


@dataclass(frozen=True)
class Codec:
    name: str
    level: int

    @classmethod
    def parse(cls, text: object) -> Self:
        """A name, or a name and a level, as in `zstd:5`."""
        name, _, level = str(text).strip().lower().replace("_", "-").partition(":")
        name = _OTHER_NAMES.get(name, name)
        if name not in _LEVELS:
            raise BigDataViewerError(f"The compression must be one of {', '.join(_LEVELS)}, not {text!r}")
        default, highest = _LEVELS[name]
        if level and level not in map(str, range(1, highest + 1)):
            raise BigDataViewerError(
                f"The compression {name} has {f'levels 1 to {highest}' if highest else 'no levels'}, not {level}"
            )
        return cls(name, int(level or default))

    def compress(self, cells: Voxels, scratch: Scratch) -> list[Stored]:
        """Each row. Blosc shuffles by the size of their type."""
        rows = cells.view(np.uint8)
        if self.name == "none":
            return list(rows)
        if self.name == "zstd":
            return _packed(partial(imagecodecs.zstd_encode, level=self.level), rows, scratch)
        if inner := self._inside_blosc:
            options: Any = {
                "compressor": inner,
                "shuffle": 1,
                "blocksize": _BLOSC_BLOCK_BYTES,
                "numthreads": 1,
            }
            encode = partial(imagecodecs.blosc_encode, level=self.level, typesize=cells.itemsize, **options)
            # Given bytes, imagecodecs ignores `typesize`.
            return _packed(encode, rows.view(f"u{cells.itemsize}"), scratch)
        return [self._stream(row.data) for row in rows]

    def decompress(self, data: bytes) -> bytes:
        if self.name == "gzip":
            return igzip_lib.decompress(data, igzip_lib.DECOMP_GZIP)
        if self.name == "zstd":
            return bytes(imagecodecs.zstd_decode(data))
        if self.name in ONLY_IN_N5:
            return bz2.decompress(data) if self.name == "bzip2" else lzma.decompress(data)
        return bytes(imagecodecs.blosc_decode(data)) if self._inside_blosc else data

    def for_n5(self) -> dict[str, Any]:
        if self._inside_blosc:
            return {"type": "blosc", **self._blosc(1)}
        key = {"bzip2": "blockSize", "xz": "preset"}.get(self.name, "level")
        return {"type": "raw"} if self.name == "none" else {"type": self.name, key: self.level}

    def for_zarr2(self) -> dict[str, Any] | None:
        if self._inside_blosc:
            return {"id": "blosc", **self._blosc(1)}
        return None if self.name == "none" else {"id": self.name, "level": self.level}

    def for_zarr3(self, itemsize: int) -> list[dict[str, Any]]:
        if self._inside_blosc:
            return [{"name": "blosc", "configuration": {**self._blosc("shuffle"), "typesize": itemsize}}]
        configuration = {"level": self.level} | ({"checksum": False} if self.name == "zstd" else {})
        return [] if self.name == "none" else [{"name": self.name, "configuration": configuration}]

    def _stream(self, data: Any) -> bytes:
        if self.name in ONLY_IN_N5:
            return (
                bz2.compress(data, self.level)
                if self.name == "bzip2"
                else lzma.compress(data, preset=self.level)
            )
        if self.level == 1:
            return igzip_lib.compress(data, 1, igzip_lib.COMP_GZIP)
        return gzip.compress(data, self.level, mtime=0)

    @property
    def _inside_blosc(self) -> str:
        return self.name.partition("blosc-")[2]

    def _blosc(self, shuffle: object) -> dict[str, Any]:
        return {
            "cname": self._inside_blosc,
            "clevel": self.level,
            "shuffle": shuffle,
            "blocksize": _BLOSC_BLOCK_BYTES,
        }


def _packed(encode: Callable[..., Any], cells: Voxels, scratch: Scratch) -> list[Stored]:
    """Into one array. Left to itself, imagecodecs would copy each result under the GIL."""
    room = cells.shape[1] * cells.itemsize * 65 // 64 + 1024
    out, used, stored = scratch.take(len(cells) * room), 0, []
    for cell in cells:
        stored.append(encode(cell, out=out[used : used + room]))
        used += len(stored[-1])
    return stored
