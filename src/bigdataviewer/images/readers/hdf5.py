"""An array in any HDF5 file: `data.h5:/name`, or `data.h5` if it holds one image."""

import os
import re
from pathlib import Path
from typing import Any, Self

from bigdataviewer.backends.volumes import reading
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.images.arrays import array_image
from bigdataviewer.images.image import Image
from bigdataviewer.images.locations import Location
from bigdataviewer.images.readers import first_bytes, has_suffix, split_part

KIND = "HDF5"
GENERAL = True
MAGIC = b"\x89HDF"


def takes(location: Location) -> bool:
    file = split_part(location)[0]
    return first_bytes(file).startswith(MAGIC) or has_suffix(file, ".h5", ".hdf5", ".hdf")


def read(location: Location) -> list[Image]:
    file, name = split_part(location)
    array = H5Array(Path(file), name)
    return [array_image(array, name=str(location), files=[Path(file)], notes=array.notes)]


class H5Array:
    """A dataset by name, in a file that is open only while it is read. Without a name, the only image."""

    def __init__(self, path: Path, name: str | None) -> None:
        import h5py
        import hdf5plugin  # noqa: F401  # registers other programs' filters

        from bigdataviewer.backends.hdf5.absence import lacks

        self._path = path
        with reading(f"Cannot read {path} as HDF5"), h5py.File(path, "r") as file:
            self._name = name if name and isinstance(file.get(name), h5py.Dataset) else _only(file, name)
            stored = file[self._name]
            self.shape, self.dtype, self.chunks = stored.shape, stored.dtype, stored.chunks
            self.notes = [f"{path}:{self._name}: {cause}" for cause in lacks(stored)]

    @classmethod
    def like(cls, dataset: Any) -> Self:
        return cls(Path(dataset.file.filename).absolute(), dataset.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return H5Array, (self._path, self._name)

    def __getitem__(self, key: Any) -> Any:
        import h5py

        from bigdataviewer.backends.hdf5.absence import require_sources

        with reading(f"Cannot read {self._path}"), h5py.File(self._path, "r") as file:
            require_sources(stored := file[self._name], key)
            return stored[key]


def _only(file: Any, wanted: str | None) -> str:
    example = os.path.basename(file.filename)
    if not wanted and any(re.fullmatch(r"s\d\d+|t\d{5,}", str(name)) for name in file):
        raise BigDataViewerError(
            f"{file.filename} holds BigDataViewer pixels, but their XML is not beside it; open that XML, "
            f"or one array as {example}:/t00000/s00/0/cells"
        )
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if getattr(item, "ndim", 0) > 1 else None)
    if len(names) == 1 and not wanted:
        return names[0]
    held = ", ".join(names[:8]) + ", …" * (len(names) > 8) or "none"
    problem = f"has no array {wanted}" if wanted else "is an ordinary HDF5 file without exactly one image"
    raise BigDataViewerError(f"{file.filename} {problem}; choose one as {example}:/NAME. It holds: {held}")
