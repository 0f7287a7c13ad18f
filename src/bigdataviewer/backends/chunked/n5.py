"""XML/N5."""

import re
from pathlib import Path
from typing import Any

from bigdataviewer.backends.chunked.stores import StoreVolume, open_array, read_json, require_folder
from bigdataviewer.backends.volumes import level_factors, pyramid, volume_name
from bigdataviewer.cache import ChunkedVolume
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, list_ids, values

# The options that decoding needs. Writers add others, which tensorstore would refuse.
_COMPRESSIONS: dict[str, dict[str, Any]] = {
    "raw": {},
    "gzip": {"useZlib": False},
    "bzip2": {},
    "xz": {},
    "lz4": {},
    "zstd": {},
    "blosc": {"cname": "lz4", "clevel": 5, "shuffle": 0},
}


class N5Loader:
    """The format `bdv.n5`."""

    def __init__(self, spimdata: SpimData) -> None:
        self._root = spimdata.resolve_path(values.child(spimdata.loader, "n5"))
        require_folder(self._root, "N5")

    def levels(self, timepoint: int, setup: int) -> list[Level[ChunkedVolume]]:
        folder = self._root / f"setup{setup}"
        attributes = read_json(folder / "attributes.json")
        if attributes is None:
            raise MissingViewError(
                f"{self._root} has no setup {setup}; it holds {_held(self._root, 'setup')}"
            )
        factors = level_factors(attributes.get("downsamplingFactors"), f"{folder}: downsamplingFactors")

        def open_level(level: int) -> ChunkedVolume | None:
            name = volume_name(self._root, timepoint, setup, level)
            return _open_dataset(folder / f"timepoint{timepoint}" / f"s{level}", name)

        if levels := pyramid(factors, open_level):
            return levels
        held = _held(folder, "timepoint")
        raise MissingViewError(f"{self._root} has no timepoint {timepoint} of setup {setup}; it holds {held}")

    def close(self) -> None:
        """No file is open between calls."""


def _open_dataset(folder: Path, name: str) -> ChunkedVolume | None:
    attributes = read_json(folder / "attributes.json")
    if attributes is None:
        return None
    metadata = {key: attributes.get(key) for key in ("dimensions", "blockSize", "dataType")}
    if not isinstance(metadata["dimensions"], list) or len(metadata["dimensions"]) != 3:
        raise BigDataViewerError(f"{name}: {folder} is not a 3D dataset")
    compression = attributes.get("compression")
    if not isinstance(compression, dict):  # the first versions of N5
        compression = {"type": attributes.get("compressionType")}
    kind = str(compression.get("type"))
    if kind not in _COMPRESSIONS:
        raise BigDataViewerError(f"{name}: the compression is {kind}, not one of {', '.join(_COMPRESSIONS)}")
    options = {key: compression.get(key, default) for key, default in _COMPRESSIONS[kind].items()}
    metadata["compression"] = {"type": "raw" if kind == "lz4" else kind, **options}
    volume = StoreVolume(open_array("n5", folder, name, metadata).T, name)
    if kind == "lz4":
        from bigdataviewer.backends.chunked.n5_lz4 import Lz4Volume

        return Lz4Volume(volume, folder)
    return volume


def _held(folder: Path, kind: str) -> str:
    matches = (re.fullmatch(f"{kind}([0-9]+)", path.name) for path in folder.glob(f"{kind}*"))
    ids = sorted(int(match[1]) for match in matches if match)
    return f"{kind}s {list_ids(ids)}" if ids else f"no {kind}"
