"""NumPy's .npy files."""

from pathlib import Path
from typing import Any

import numpy as np

from bigdataviewer.cache import Voxels
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import require_unchanged, stamp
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
        require_unchanged(self._path, self._stamp)
        voxels = np.array(self._map()[key])
        require_unchanged(self._path, self._stamp)
        return voxels

    def _map(self) -> Voxels:
        return np.lib.format.open_memmap(self._path, mode="r")
