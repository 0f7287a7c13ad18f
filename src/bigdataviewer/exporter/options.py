"""The options that `export` and `resave` share, checked before any work is done."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.geometry import Int3
from bigdataviewer.images.placing import natural

ValueRange: TypeAlias = tuple[float, float]
Triples: TypeAlias = Sequence[Sequence[int]] | Sequence[int]
"""One x, y, z triple per level, or a single triple."""


@dataclass(frozen=True)
class Options:
    factors_xyz: tuple[Int3, ...] | None = None
    chunks_xyz: tuple[Int3, ...] | None = None
    labels: bool = False
    value_range: ValueRange | Literal["auto"] | None = None
    timepoints_per_partition: int = 0
    setups_per_partition: int = 0
    overwrite: bool = False


def checked_options(
    factors_xyz: Triples | None,
    chunks_xyz: Triples | None,
    labels: bool,
    value_range: object,
    per_partition: tuple[int, int],
    overwrite: bool,
) -> Options:
    factors = _triples(factors_xyz, "subsampling factors")
    volumes = [math.prod(level) for level in factors or ()]
    if volumes != sorted(volumes):
        raise BigDataViewerError(f"The subsampling factors must go from fine to coarse, unlike {factors}")
    if factors and factors[0] != (1, 1, 1):
        message = (
            f"The first level is reduced by x, y, z = {factors[0]}, so the full resolution is not stored; "
            "to keep it, give one triple for each level, beginning with 1,1,1"
        )
        warnings.warn(message, BigDataViewerWarning, stacklevel=3)
    if labels and value_range is not None:
        raise BigDataViewerError("Labels cannot be converted to a value range: that would change their ids")
    return Options(
        factors,
        _triples(chunks_xyz, "chunk sizes"),
        bool(labels),
        _value_range(value_range),
        natural(per_partition[0], "The number of timepoints per partition"),
        natural(per_partition[1], "The number of setups per partition"),
        bool(overwrite),
    )


def _triples(given: Triples | None, what: str) -> tuple[Int3, ...] | None:
    if given is None:
        return None
    rows = np.atleast_2d(_numbers(given))
    if rows.shape[1:] != (3,) or not rows.size or not ((rows >= 1) & (rows < 2**31) & (rows % 1 == 0)).all():
        raise BigDataViewerError(f"The {what} must be x, y, z triples of whole numbers from 1, not {given!r}")
    return tuple((int(x), int(y), int(z)) for x, y, z in rows)


def _value_range(given: object) -> ValueRange | Literal["auto"] | None:
    if given is None:
        return None
    if isinstance(given, str) and given == "auto":
        return "auto"
    ends = _numbers(given)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise BigDataViewerError(f"The value range must be 'auto', or a minimum and a maximum, not {given!r}")
    return float(ends[0]), float(ends[1])


def _numbers(given: Any) -> np.ndarray[Any, np.dtype[np.float64]]:
    """Finite numbers, or else none."""
    try:
        numbers = np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)
