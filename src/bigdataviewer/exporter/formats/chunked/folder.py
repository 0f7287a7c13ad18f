"""Writing the many files of a store, and moving its finished views into place."""

import json
import os
import re
import uuid
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from bigdataviewer import files
from bigdataviewer.exporter.disk import flush_folder
from bigdataviewer.exporter.formats.backlog import Backlog
from bigdataviewer.exporter.formats.scratch import Scratch

Documents: TypeAlias = Mapping[str, Mapping[str, Any]]
"""JSON, by its path within a store."""

_THREADS = 8  # they mostly wait for the disk, which flushes many files as fast as one
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@contextmanager
def new_folder(path: Path) -> Iterator["Folder"]:
    """Create the folder. If the block ends without an error, all that was written is on the disk."""
    path.mkdir()
    threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="bdv-export-write")
    try:
        yield (folder := Folder(path, threads))
        folder.wait()
        deque(threads.map(flush_folder, (Path(inner) for inner, _, _ in os.walk(path))), 0)
    finally:
        threads.shutdown(cancel_futures=True)


class Folder:
    """Writes and flushes in the background. A later call raises the error."""

    def __init__(self, path: Path, threads: ThreadPoolExecutor) -> None:
        self.path, self.scratch, self._threads = path, Scratch(), threads
        self._backlog = Backlog()
        self.wait = self._backlog.wait

    def write(self, name: str, pieces: Sequence[Any], offset: int = 0, held_bytes: int = 0) -> None:
        self._backlog.add(self._threads.submit(_write, self.path / name, pieces, offset), held_bytes)

    def describe(self, documents: Documents) -> None:
        for name, document in documents.items():
            self.write(name, [_json(document)])


def assemble(target: Path, moved: Mapping[Path, Sequence[str]], documents: Documents) -> None:
    """Move the named folders of each part into `target`, and then put the documents there, each whole and in order."""
    changed = {target}

    def place(source: Path, name: str) -> None:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        files.replace(source, target / name)
        changed.update(target / parent for parent in Path(name).parents)

    for part, names in moved.items():
        for name in (name for name in names if (part / name).exists()):  # else an earlier attempt moved it
            if (target / name).exists():  # an acquisition was killed before its XML named this view
                os.rename(target / name, part / uuid.uuid4().hex)
            place(part / name, name)
    for name, document in documents.items():
        with suppress(FileNotFoundError):
            if (target / name).read_bytes() == _json(document):
                continue
        _write(draft := next(iter(moved)) / uuid.uuid4().hex, [_json(document)], 0)
        place(draft, name)
    for folder in changed:
        flush_folder(folder)


def holds_only(folder: Path, pattern: str) -> bool:
    try:
        return all(name in _LITTER or re.fullmatch(pattern, name) for name in os.listdir(folder))
    except OSError:
        return False


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()


def _write(path: Path, pieces: Sequence[Any], offset: int) -> None:
    """Several threads may write parts of one file, so none of them truncates it."""
    flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
    try:
        descriptor = os.open(path, flags, 0o666)
    except FileNotFoundError:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, flags, 0o666)
    with open(descriptor, "wb") as file:
        file.seek(offset)
        file.writelines(pieces)
        file.flush()
        os.fsync(descriptor)
