"""Which of the files beside an export it may replace or delete."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path

import h5py

from bigdataviewer.dataset import user_of
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import SpimData


def existing_output(path: str | os.PathLike[str]) -> list[Path]:
    """The files that an export to this XML would have to overwrite, apart from partitions."""
    return [file for file in (Path(path), Path(path).with_suffix(".h5")) if os.path.lexists(file)]


def is_output_name(name: str, xml: Path) -> bool:
    return re.fullmatch(re.escape(xml.stem) + r"(-\d{2,}-\d{2,})?\.h5", name) is not None


def replaced_files(xml: Path, names: Sequence[str], sources: Sequence[Path], overwrite: bool) -> list[Path]:
    """The HDF5 files that go when `xml` and the files with these names are written. Raises if they must stay.

    They are the old dataset's own, which its XML names and which are named after it, and any BigDataViewer file
    that is in the way and that no XML uses.
    """
    in_the_way = [file for name in (xml.name, *names) if os.path.lexists(file := xml.with_name(name))]
    if not in_the_way:
        return []
    own = [file for file in files_of(xml) if file.parent == xml.parent and is_output_name(file.name, xml)]
    replaced = [file for file in dict.fromkeys(own + in_the_way) if file != xml and os.path.lexists(file)]
    for file, source in product(replaced, sources):
        if file.exists() and file.samefile(source):
            raise BigDataViewerError(
                f"Cannot replace {file}, which is the export's own source; choose another name"
            )
    if not overwrite:
        raise BigDataViewerError(f"{in_the_way[0]} exists; to replace it, pass overwrite=True or --overwrite")
    refuse_if_open([xml, *replaced])
    for file in set(in_the_way).union(replaced):
        if file.is_dir() or not (file == xml or file in own or _is_spare(file)):
            raise BigDataViewerError(
                f"{file} is in the way and is not part of the dataset {xml.name}; move it or choose another name"
            )
    refuse_if_shared(replaced, xml)
    return replaced


def files_of(xml: Path) -> list[Path]:
    """The pixel files that an XML names, in their real folders; none if it is absent or not a dataset."""
    with warnings.catch_warnings(action="ignore"), suppress(BigDataViewerError):
        paths = SpimData.load(xml).pixel_paths() if xml.is_file() else []
        return [Path(os.path.realpath(path.parent), path.name) for path in paths]
    return []


def refuse_if_shared(files: Sequence[Path], xml: Path) -> None:
    """Raise if another XML in the folder takes its pixels from one of the files."""
    for other in xml.parent.iterdir() if files else ():
        if other.suffix.lower() != ".xml" or (xml.exists() and other.exists() and other.samefile(xml)):
            continue
        used = {spelling for path in files_of(other) for spelling in (path, Path(os.path.realpath(path)))}
        if shared := used.intersection(files):
            raise BigDataViewerError(
                f"{min(shared)} also holds the pixels of {other.name}; delete that XML or choose another name"
            )


def refuse_if_open(files: Sequence[Path]) -> None:
    if user := user_of(files):
        raise BigDataViewerError(
            f"Cannot replace {files[0]} while the dataset {user} is open; close it or choose another name"
        )
    for file in files:
        if file.is_file() and _is_held(file):
            raise BigDataViewerError(
                f"Cannot replace {file} while it is open; close it or choose another name"
            )


def _is_held(file: Path) -> bool:
    """Whether h5py, Java or any other program has it open, as far as the system tells."""
    if sys.platform == "win32":
        try:
            os.rename(file, file)
        except PermissionError:
            return True
        return False
    import fcntl

    for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):  # these may have been opened without locking
        with suppress(OSError, ValueError):
            if file.samefile(os.fsdecode(handle.name)):
                return True
    try:
        with file.open("rb") as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the HDF5 library holds a lock while it reads
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _is_spare(file: Path) -> bool:
    """Whether it is empty, or holds nothing but BigDataViewer's groups."""
    try:
        if not file.stat().st_size:
            return True
        with h5py.File(file, "r") as content:
            names = [name for name in content if name != "__DATA_TYPES__"]
            return all(re.fullmatch(r"[st]\d+", name) for name in names) and any(
                f"{name}/resolutions" in content for name in names
            )
    except (OSError, RuntimeError, KeyError, ValueError):
        return False
