"""Checked values from the JSON with which a server describes its volumes."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.geometry import Int3

MAX_JSON_BYTES = 256 * 2**20


@contextmanager
def reading_json(content: bytes | bytearray, url: str) -> Iterator[Any]:
    """Yield the parsed content. A wrong structure met within the block becomes an error that names `url`."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise BigDataViewerError(f"The reply of {url} is not JSON: {error}") from error
    try:
        yield document
    except KeyError as error:
        raise BigDataViewerError(f"The reply of {url} lacks the entry {error}") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise BigDataViewerError(f"The reply of {url} is not understood: {error}") from error


def numbers(value: Any, count: int) -> list[float]:
    if not (
        isinstance(value, list)
        and len(value) == count
        and all(type(item) in (int, float) and math.isfinite(item) for item in value)
    ):
        raise ValueError(f"expected {count} numbers, not {value!r:.60}")
    return [float(item) for item in value]


def whole_numbers(value: Any, count: int) -> list[int]:
    if not all(item.is_integer() and abs(item) < 2**53 for item in numbers(value, count)):
        raise ValueError(f"expected whole numbers, not {value!r:.60}")
    return [int(item) for item in value]


def shape_zyx(size_xyz: Any) -> Int3:
    x, y, z = whole_numbers(size_xyz, 3)
    if min(x, y, z) < 1:
        raise ValueError(f"the size {size_xyz} is not positive")
    return z, y, x
