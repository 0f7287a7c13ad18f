"""Opening HDF5 files, and following the links between them.

No file stays open. That bounds handles and HDF5's metadata caches however many views there are, and keeps no
other program from the files.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import h5py
import numpy as np

from bigdataviewer.errors import BigDataViewerError, MissingViewError
from bigdataviewer.files import patiently

H5PY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
"""What h5py raises for a damaged file."""

H5PY_LOCK = h5py._objects.phil
"""Older versions of h5py do not take it for direct chunks, and so let two threads into HDF5 at once."""

_MAX_LINKS = 16


class DanglingLinkError(MissingViewError):
    """An external link names a file that is absent."""

    target: Path


def dangling_link(message: str, target: Path) -> DanglingLinkError:
    """An error whose only argument is its message, so that it pickles."""
    error = DanglingLinkError(message)
    error.target = Path(os.path.normpath(target))
    return error


@dataclass(frozen=True)
class Found:
    """A group or dataset, the file that really holds it, and the address of its header there."""

    item: h5py.HLObject
    path: Path
    header: int


class Files:
    """The files of one look-up, each opened once."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._open: dict[Path, h5py.File] = {}
        self.latest: Path | None = None

    def root(self, path: Path) -> h5py.File:
        self.latest = path
        if path not in self._open:
            self._open[path] = self._stack.enter_context(_open(path))
        return self._open[path]

    def find(self, path: Path, name: str) -> Found | None:
        """Follow a name from the root of a file. None if it leads nowhere.

        HDF5 would also search the working directory, and could not tell an absent file from a damaged one.
        """
        group, parts, header = self.root(path).id, list(PurePosixPath(name).parts), 0
        followed = 0
        while parts:
            part = parts.pop(0).encode(errors="surrogateescape")
            if part.startswith(b"/"):
                group = self.root(path).id
                continue
            if not isinstance(group, h5py.h5g.GroupID) or not group.links.exists(part):
                return None
            link = group.links.get_info(part)
            if link.type == h5py.h5l.TYPE_HARD:
                group, header = h5py.h5o.open(group, part), link.u
                continue
            followed += 1
            if followed > _MAX_LINKS:
                raise BigDataViewerError(f"{path}: the links at {name} form a loop")
            target = group.links.get_val(part)
            if link.type == h5py.h5l.TYPE_EXTERNAL:
                path, target = _linked_file(path, os.fsdecode(target[0]), name), target[1]
                group = self.root(path).id
            parts[:0] = PurePosixPath(target.decode(errors="surrogateescape")).parts
        if isinstance(group, h5py.h5d.DatasetID):
            return Found(h5py.Dataset(group, readonly=True), path, header)
        return Found(h5py.Group(group), path, header) if isinstance(group, h5py.h5g.GroupID) else None


@contextmanager
def hdf5_files() -> Iterator[Files]:
    """Files that close at the end of the block, in which h5py's errors become ours."""
    with ExitStack() as stack:
        files = Files(stack)
        try:
            yield files
        except H5PY_ERRORS as error:
            raise BigDataViewerError(f"{files.latest} is damaged: {h5py_cause(error)}") from error


def attribute_text(item: h5py.HLObject, key: str) -> str | None:
    """Writers store a string whole, in an array, or as an array of its bytes, and in UTF-8 or Latin-1."""
    if key not in item.attrs:
        return None
    parts = np.ravel(item.attrs[key]).tolist()
    joined = b"".join(p if isinstance(p, bytes) else str(p).encode(errors="surrogateescape") for p in parts)
    try:
        text = joined.decode()
    except UnicodeDecodeError:
        text = joined.decode("latin-1")
    return "".join(filter(str.isprintable, text)).strip()


def h5py_cause(error: Exception) -> str:
    return " ".join(str(error.args[-1] if error.args else error).split())


def _open(path: Path) -> h5py.File:
    try:
        return _open_as_its_writer_allows(path)
    except FileNotFoundError as error:
        raise BigDataViewerError(f"The HDF5 file {path} does not exist") from error
    except OSError as error:
        cause = h5py_cause(error)
        if _is_locked(error):
            problem = "is locked: another program is writing to it"
        elif _is_marked_open(cause):
            problem = "is marked as open: another program is writing to it, or ended without closing it"
        elif "truncated file" in cause:
            problem = "is truncated: it is shorter than its header says. Copy or export it again"
        elif "signature not found" in cause:
            problem = "is not an HDF5 file, or its beginning is damaged"
        else:
            problem = (
                f"cannot be opened: {os.strerror(error.errno)}" if error.errno else f"is damaged: {cause}"
            )
        raise BigDataViewerError(f"{path} {problem}") from error


def _open_as_its_writer_allows(path: Path) -> h5py.File:
    options: dict[str, bool] = {}
    while True:
        try:
            return patiently(h5py.File, path, "r", **options)
        except OSError as error:
            cause = h5py_cause(error)
            if _is_locked(error):
                raise
            if "swmr" not in options and _is_marked_open(cause):
                options["swmr"] = True
            # Some network drives have no locks, and HDF5 wants every opening in one process to lock alike.
            elif "locking" not in options and "lock" in cause.replace("block", ""):
                options["locking"] = False
            else:
                raise


def _is_marked_open(cause: str) -> bool:
    return "SWMR" in cause or "open for write" in cause


def _is_locked(error: OSError) -> bool:
    return isinstance(error, BlockingIOError) or "GetLastError() = 33" in h5py_cause(error)


def _linked_file(holder: Path, written: str, name: str) -> Path:
    relative = PurePosixPath(written.replace("\\", "/"))
    expected = holder.parent / relative
    candidates = [expected, Path(os.path.realpath(holder)).parent / relative]
    if relative.is_absolute() or (relative.parts[:1] and relative.parts[0].endswith(":")):
        candidates.append(holder.parent / relative.name)  # written on another machine
    for candidate in candidates:
        if os.path.exists(candidate):
            return candidate
    raise dangling_link(f"{holder} links {name} to {expected}, which does not exist", expected)
