"""NumPy's .npy files."""

from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import changed_error, stamp
from bigdataviewer.images.arrays import array_image
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import has_suffix

KIND = ".npy"


def takes(location: Location) -> bool:
    return has_suffix(location, ".npy")


def read(location: Location) -> list[Image]:
    return [array_image(NpyArray(Path(location)), name=str(location))]


class NpyArray:
    """It is mapped anew for each box, so the pages that were read do not pile up in memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, stamp(path)
        try:
            mapped = self._map()
        except (OSError, ValueError, EOFError) as error:
            raise BigDataViewerError(f"{path} is not a complete .npy file of numbers: {error}") from error
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, key: Any) -> Voxels:
        self._require_unchanged()
        voxels = np.array(self._map()[key])
        self._require_unchanged()
        return voxels

    def _require_unchanged(self) -> None:
        if stamp(self._path) != self._stamp:
            raise changed_error(self._path)

    def _map(self) -> Voxels:
        return np.lib.format.open_memmap(self._path, mode="r")
