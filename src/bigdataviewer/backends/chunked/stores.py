"""N5 and Zarr arrays in local folders, read with tensorstore."""

import json
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bigdataviewer.backends.volumes import chunk_error, require_chunk_fits, voxel_type
from bigdataviewer.cache import Voxels, chunk_slices
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import require_extra
from bigdataviewer.geometry import Int3

_MAX_JSON_BYTES = 64 * 2**20
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\]|\\.)*+"?)|/\*.*?(?:\*/|\Z)|//[^\n]*+', re.DOTALL)


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is absent. Comments are skipped, as Java does."""
    try:
        with path.open("rb") as file:
            content = file.read(min(path.stat().st_size, _MAX_JSON_BYTES))
        text = _STRING_OR_COMMENT.sub(lambda match: match[1] or " ", content.decode("utf-8-sig", "replace"))
        parsed = json.loads(text)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise BigDataViewerError(f"Cannot read {path}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise BigDataViewerError(f"{path} is not valid JSON: {error}") from error
    if not isinstance(parsed, dict):
        raise BigDataViewerError(f"{path} does not hold a JSON object")
    return parsed


def require_folder(path: Path, kind: str) -> None:
    require_extra("n5", f"Reading {kind}")
    if not path.is_dir():
        raise BigDataViewerError(f"The {kind} folder {path} does not exist")


def open_array(driver: str, folder: Path, name: str, metadata: dict[str, Any] | None = None) -> Any:
    """With `metadata`, tensorstore does not read that itself."""
    import tensorstore

    spec: dict[str, Any] = {"driver": driver, "kvstore": {"driver": "file", "path": f"{folder.as_posix()}/"}}
    if metadata is not None:
        spec["metadata"] = metadata
    try:
        options = {"open": True, "read": True, "assume_metadata": metadata is not None}
        return tensorstore.open(spec, context=_context(), **options).result()
    except (ValueError, OSError, IndexError) as error:
        raise BigDataViewerError(f"{name}: {_cause(error)}") from error


class StoreVolume:
    """A tensorstore array with the axes z, y, x."""

    def __init__(self, array: Any, name: str) -> None:
        self.name = name
        self.shape: Int3 = array.shape
        self.chunk_shape: Int3 = array.chunk_layout.read_chunk.shape
        self.dtype = voxel_type(array.dtype.numpy_dtype, name)
        require_chunk_fits(self.chunk_shape, self.dtype, name)
        self._array = array

    def load(self, positions: Sequence[Int3], cells: Sequence[Voxels]) -> None:
        slices = [chunk_slices(self, position) for position in positions]
        reads = [self._array[region].read() for region, _ in slices]
        for position, cell, (_, part), read in zip(positions, cells, slices, reads, strict=True):
            try:
                cell[part] = read.result()
            except (ValueError, OSError, IndexError) as error:
                raise chunk_error(self, position, _cause(error)) from error


@cache
def _context() -> Any:
    """Shared by all arrays, so that they share threads. By default it caches nothing."""
    import tensorstore

    return tensorstore.Context()


def _cause(error: Exception) -> str:
    """Without the status code before the message, and the source lines after it."""
    return " ".join(
        re.sub(
            r"^[A-Z_]+: | \[(source locations|tensorstore_spec|os_error).*", "", str(error), flags=re.DOTALL
        ).split()
    )
