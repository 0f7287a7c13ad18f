"""XML/N5."""

import re

from bigdataviewer.backends.chunked.array import ArrayVolume
from bigdataviewer.backends.chunked.n5_array import n5_array
from bigdataviewer.backends.chunked.stores import Place, place_in_xml
from bigdataviewer.backends.volumes import level_factors, pyramid, volume_name
from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.source import Level
from bigdataviewer.spimdata import SpimData, list_ids


class N5Loader:
    """The formats `bdv.n5` and MoBIE's `bdv.n5.s3`."""

    def __init__(self, spimdata: SpimData) -> None:
        self._root = place_in_xml(spimdata, "n5", "N5")

    def levels(self, timepoint: int, setup: int) -> list[Level[ArrayVolume]]:
        folder = self._root / f"setup{setup}"
        attributes = folder.json("attributes.json")
        if attributes is None:
            raise MissingViewError(f"{self._root} has no setup {setup}{_held(self._root, 'setup')}")
        factors = level_factors(attributes.get("downsamplingFactors"), f"{folder}: downsamplingFactors")

        def open_level(level: int) -> ArrayVolume | None:
            place = folder / f"timepoint{timepoint}/s{level}"
            name, metadata = volume_name(self._root, timepoint, setup, level), place.json("attributes.json")
            if metadata is None:
                return None
            if not isinstance(metadata.get("dimensions"), list) or len(metadata["dimensions"]) != 3:
                raise BigDataViewerError(f"{name}: {place} is not a 3D dataset")
            return ArrayVolume(n5_array(place, metadata, name), name, (0, 1, 2))

        if levels := pyramid(factors, folder.map(open_level, range(len(factors))).__getitem__):
            return levels
        held = _held(folder, "timepoint")
        raise MissingViewError(f"{self._root} has no timepoint {timepoint} of setup {setup}{held}")

    def close(self) -> None:
        self._root.store.close()


def _held(folder: Place, kind: str) -> str:
    names = folder.folders()
    if names is None:
        return ""
    ids = sorted(int(match[1]) for name in names if (match := re.fullmatch(f"{kind}([0-9]+)", name)))
    return f"; it holds {kind}s {list_ids(ids)}" if ids else f"; it holds no {kind}"
