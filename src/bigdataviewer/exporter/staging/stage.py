"""Putting a finished export in place, so that a kill at any moment leaves the old dataset or the new one.

An export of NAME.xml holds a lock and works in the hidden folder .NAME.export beside it. A dataset is several files
and a rename moves only one, so the XML alone decides which files count:

- If nothing is in the way, the pixel files move out of the folder, and then the XML.
- Otherwise the old XML is replaced by one that points into the folder. The old pixel files, now unused, give way to
  hard links to the new ones, or to copies where there are no links. Then the XML is pointed at those.

A journal, written first, lists the files that may have to be deleted, with their sizes and times. With it, the next
export undoes the first procedure or completes the second.
"""

import copy
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.exporter.staging import ownership
from bigdataviewer.files import flush_to_disk
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.spimdata.paths import path_elements


@contextmanager
def staged_export(xml: Path, *, resumable: bool) -> Iterator["Stage"]:
    """Lock `xml`, a real path, and clear up before and after. A resumable export that fails keeps `Stage.parts`."""
    with _locked(xml):
        stage = Stage(xml)
        stage.clear(keep_parts=True)
        try:
            yield stage
        except BaseException:
            with suppress(OSError, BigDataViewerError):  # the first error says more
                stage.clear(keep_parts=resumable or not stage.begun)
            raise
        stage.clear(keep_parts=False)


class Stage:
    def __init__(self, xml: Path) -> None:
        self._xml = xml
        self._root = xml.with_name(f".{xml.stem}.export")
        self._next_xml = self._root / "xml"
        self._journal = self._root / "journal"
        self.files = self._root / "files"
        """Where the new pixel files are gathered, under their final names."""
        self.drafts = self._root / "drafts"
        """Where this process writes parts."""
        self.parts = self._root / "parts"
        """Where a cluster keeps finished partitions from run to run."""
        self.begun = False

    def begin(self, *, keep_parts: bool) -> None:
        self.begun = True
        self.clear(keep_parts=keep_parts)
        self.files.mkdir(parents=True)
        self.drafts.mkdir()

    def add_companion(self, folder: Path) -> None:
        """Copy a folder to beside the XML, whole or not at all, unless its name is taken there."""
        target = self._xml.with_name(folder.name)
        if not os.path.lexists(target):
            os.rename(shutil.copytree(folder, self._root / "companion"), target)
        elif not (target.exists() and target.samefile(folder)):
            warnings.warn(
                f"{folder} was not copied, because {target} exists", BigDataViewerWarning, stacklevel=2
            )

    def commit(self, description: SpimData, replaced: Sequence[Path]) -> None:
        """Make the files in `self.files`, which the description names, the dataset."""
        new = sorted(self.files.iterdir())
        _flush_folder(self.files)
        if replaced or os.path.lexists(self._xml):
            self._prepare_xml(description, self.files)
            self._write_journal("replaced", replaced)
        else:
            self._prepare_xml(description, self._xml.parent)
            self._write_journal("moved", new)
            for file in sorted(new, key=lambda file: file.stem == self._xml.stem):  # the master last
                os.rename(file, self._xml.with_name(file.name))
        self._publish_xml()

    def clear(self, *, keep_parts: bool) -> None:
        """Finish or undo a commit, and delete the working files."""
        if self._root.is_symlink():
            raise BigDataViewerError(f"{self._root} is a link, but the export needs that name for itself")
        staged = sorted(self.files.iterdir()) if self.files.is_dir() else []
        if staged and any(file.parent == self.files for file in ownership.files_of(self._xml)):
            self._move_home(staged)
        elif self._next_xml.exists():
            self._delete_listed("moved")
        ownership.refuse_if_shared(staged, self._xml)
        self._journal.unlink(missing_ok=True)
        for entry in list(self._root.iterdir()) if self._root.is_dir() else ():
            if entry.is_file():
                entry.unlink()
            elif not (keep_parts and entry == self.parts and any(entry.iterdir())):
                # A cancelled worker may still write there.
                shutil.rmtree(entry, ignore_errors=entry == self.parts)
        with suppress(OSError):
            self._root.rmdir()

    def _move_home(self, staged: Sequence[Path]) -> None:
        """Give the files that the XML points at their final names."""
        ownership.refuse_if_open([self._xml])
        description = SpimData.load(self._xml)  # read again, since it may have been edited after a kill
        try:
            self._delete_listed("replaced")
            for file in staged:
                self._duplicate(file, self._xml.with_name(file.name))
            self._prepare_xml(description, self._xml.parent)
            self._publish_xml()
        except OSError as error:
            raise BigDataViewerError(
                f"{self._xml} is complete, but its pixels are still in {self.files}, which must be kept: {error}"
            ) from error

    def _duplicate(self, file: Path, target: Path) -> None:
        if os.path.lexists(target):
            if _stamp(target) != _stamp(file):
                raise FileExistsError(f"{target} is in the way")
            return
        try:
            os.link(file, target)
        except OSError:  # FAT and some network drives
            twin = Path(shutil.copyfile(file, self._root / "copy"))
            with suppress(OSError):
                shutil.copystat(file, twin)
            flush_to_disk(twin)
            os.rename(twin, target)

    def _prepare_xml(self, description: SpimData, folder: Path) -> None:
        """Write the next XML, with its pixel files in `folder`."""
        loader = copy.deepcopy(description.loader)
        for element in path_elements(loader):
            element.set("type", "relative")
            values.set_text(element, (folder / description.resolve_path(element).name).as_posix())
        self._next_xml.write_bytes(description.with_loader(loader, self._xml).to_bytes(self._xml))
        flush_to_disk(self._next_xml)

    def _publish_xml(self) -> None:
        _flush_folder(self._xml.parent)
        os.replace(self._next_xml, self._xml)
        _flush_folder(self._xml.parent)

    def _write_journal(self, kind: str, files: Sequence[Path]) -> None:
        draft = self._root / "draft"
        draft.write_text(json.dumps({kind: {file.name: _stamp(file) for file in files}}), encoding="ascii")
        flush_to_disk(draft)
        os.replace(draft, self._journal)
        _flush_folder(self._root)

    def _delete_listed(self, kind: str) -> None:
        """A file whose stamp has changed is no longer the one that was listed, and stays."""
        journal = json.loads(self._journal.read_bytes()) if self._journal.exists() else {}
        for name, stamp in journal.get(kind, {}).items():
            if ownership.is_output_name(name, self._xml):
                with suppress(FileNotFoundError):
                    if _stamp(file := self._xml.with_name(name)) == stamp:
                        file.unlink()


@contextmanager
def _locked(xml: Path) -> Iterator[None]:
    path = xml.with_name(f".{xml.stem}.export.lock")
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise BigDataViewerError(f"Another export is writing {xml}") from None
    try:
        yield
    finally:
        with suppress(OSError):  # before the release, so that no one else holds the file that goes
            path.unlink()
        lock.release()


def _stamp(file: Path) -> list[int]:
    status = file.lstat()
    return [status.st_size, status.st_mtime_ns]


def _flush_folder(folder: Path) -> None:
    """Make its renames survive a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
