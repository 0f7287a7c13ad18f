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
from bigdataviewer.exporter.output import WITH_XML, Output, checked_output
from bigdataviewer.files import require_writable
from bigdataviewer.spimdata import SpimData


def existing_output(path: str | os.PathLike[str], format: str | None = None) -> list[Path]:
    """The files that an export to this path would have to overwrite, apart from partitions."""
    try:
        target = Path(path).with_name(checked_output(path, format).target.name)
    except BigDataViewerError:  # the export itself will say what is wrong
        return []
    return [file for file in dict.fromkeys([Path(path), target]) if os.path.lexists(file)]


def is_output_name(name: str, xml: Path) -> bool:
    suffixes = "|".join(re.escape(format.suffix) for format in WITH_XML.values())
    return re.fullmatch(rf"{re.escape(xml.stem)}(-\d{{2,}}-\d{{2,}})?({suffixes})", name) is not None


def replaced_files(
    output: Output, names: Sequence[str], sources: Sequence[Path], overwrite: bool
) -> list[Path]:
    """The files and stores that go when the output and pixels of these names are written. Raises if they must stay.

    They are the old dataset's own, which its XML names and which are named after it, and anything of the same
    format that is in the way and that no XML uses. A folder goes only if it holds nothing but a store.
    """
    path = output.path
    in_the_way = [file for name in (path.name, *names) if os.path.lexists(file := path.with_name(name))]
    if not in_the_way:
        return []
    xml = [path] if output.has_xml else []
    own = [
        file
        for each in xml
        for file in files_of(each)
        if file.parent == path.parent and is_output_name(file.name, path)
    ]
    replaced = [file for file in dict.fromkeys(own + in_the_way) if file not in xml and os.path.lexists(file)]
    for file, source in product(replaced, sources):
        places = [source, *Path(os.path.realpath(source)).parents]
        if file.exists() and source.exists() and any(map(file.samefile, places)):
            raise BigDataViewerError(
                f"Cannot replace {file}, which is the export's own source; choose another name"
            )
    if not overwrite:
        raise BigDataViewerError(f"{in_the_way[0]} exists; to replace it, pass overwrite=True or --overwrite")
    refuse_if_open([*xml, *replaced])
    for file in dict.fromkeys(in_the_way + replaced):
        formats = (
            [each for each in WITH_XML.values() if file.name.endswith(each.suffix)]
            if xml
            else [output.format]
        )
        if not ((file in xml + own and not file.is_dir()) or any(each.recognises(file) for each in formats)):
            cause = (
                f"is not part of the dataset {path.name}"
                if xml and file not in own
                else "holds more than an export writes"
            )
            raise BigDataViewerError(f"{file} is in the way and {cause}; move it or choose another name")
        require_writable(file)
    refuse_if_shared(replaced, path)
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
        if file.exists() and _is_held(file):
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
