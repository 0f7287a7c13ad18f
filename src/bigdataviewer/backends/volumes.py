"""What the loaders of files share: the wording of messages, and checks of what a file claims."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from bigdataviewer.cache import MAX_CHUNK_BYTES, ChunkedVolume
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Float3, Int3
from bigdataviewer.source import Level

V = TypeVar("V", bound=ChunkedVolume)

MAX_LEVELS = 64


class Pyramid(list[Level[V]]):
    """The levels of a view that are stored, and how many its setup declares."""

    declared = 0


def declared_levels(levels: Sequence[Level[ChunkedVolume]]) -> int:
    """More than there are, if the files lack the coarsest."""
    return levels.declared if isinstance(levels, Pyramid) else len(levels)


def volume_name(path: object, timepoint: int, setup: int, level: int) -> str:
    return f"{path} (timepoint {timepoint}, setup {setup}, level {level})"


def spell_size(shape_zyx: tuple[int, ...]) -> str:
    return "×".join(map(str, shape_zyx[::-1]))


def chunk_error(volume: ChunkedVolume, position: Int3, cause: object) -> BigDataViewerError:
    z, y, x = (at * size for at, size in zip(position, volume.chunk_shape, strict=True))
    cause = " ".join(str(cause).split())
    return BigDataViewerError(f"{volume.name}: cannot load the chunk at x, y, z = {x}, {y}, {z}: {cause}")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Libraries and their codecs raise all kinds for a damaged file."""
    try:
        yield
    except (BigDataViewerError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or " ".join(str(error).split())[:300] or "it is damaged"
        raise BigDataViewerError(f"{what}: {cause}") from error


def level_factor(whole: int, size: int) -> float:
    """The roundest factor that, rounding up or down, takes a length to this size."""
    ratio = whole / size
    guesses = (2.0 ** round(math.log2(ratio)), round(ratio))
    return next((guess for guess in guesses if guess and abs(whole / guess - size) < 1), ratio)


def voxel_type(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """The type in native byte order, if it is one that we support."""
    if dtype.kind not in "iu" and dtype.str[1:] not in ("f4", "f8"):
        raise BigDataViewerError(f"{name}: voxels of type {dtype} are not supported")
    return np.dtype(dtype.str).newbyteorder("=")


def require_chunk_fits(chunk: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
    if math.prod(chunk) * dtype.itemsize > MAX_CHUNK_BYTES:
        raise BigDataViewerError(
            f"{name}: a chunk of {spell_size(chunk)} {dtype} voxels is over the limit of "
            f"{MAX_CHUNK_BYTES >> 20} MiB"
        )


def level_factors(rows: object, what: str) -> list[Float3]:
    """The downsampling factors of each level, from a table with columns x, y, z."""
    try:
        table = np.asarray(rows, np.float64)
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    if (
        table.shape[1:] != (3,)
        or not 0 < len(table) <= MAX_LEVELS
        or not (np.isfinite(table) & (table > 0)).all()
    ):
        raise BigDataViewerError(
            f"{what} must be three positive numbers for each of 1 to {MAX_LEVELS} levels"
        )
    return [(x, y, z) for x, y, z in table.tolist()]


def pyramid(factors: Sequence[Float3], open_level: Callable[[int], V | None]) -> list[Level[V]]:
    """The levels up to the first that is absent."""
    levels = Pyramid[V]()
    levels.declared = len(factors)
    for level, factors_xyz in enumerate(factors):
        volume = open_level(level)
        if volume is None:
            break
        if levels and volume.dtype != levels[0].volume.dtype:
            raise BigDataViewerError(
                f"{volume.name} has {volume.dtype} voxels, but level 0 has {levels[0].volume.dtype}"
            )
        levels.append(Level(volume, factors_xyz))
    return levels
