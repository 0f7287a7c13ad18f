"""Putting an XML and its pixels in place, so that a kill at any moment leaves the old dataset or the new one.

An export of NAME.xml holds a lock and works in the hidden folder .NAME.export beside it. A dataset is several files
and a rename moves only one, so the XML alone decides which files count:

- If nothing is in the way, the pixel files move out of the folder, and then the XML.
- Otherwise the old XML is replaced by one that points into the folder. The old pixel files, now unused, give way to
  hard links to the new ones, or to copies where there are no links. Then the XML is pointed at those.

An N5 or Zarr store counts as one such file, and is linked or copied as a tree.

A journal, written first, lists the files that may have to be deleted, with their sizes and times. With it, the next
export undoes the first procedure or completes the second.
"""

import copy
import json
import os
import shutil
import stat
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.exporter.disk import discard, flush_folder
from bigdataviewer.exporter.staging import ownership
from bigdataviewer.exporter.staging.stage import Stage
from bigdataviewer.files import flush_to_disk, replace
from bigdataviewer.spimdata import SpimData, values
from bigdataviewer.spimdata.paths import path_elements


class XmlStage(Stage):
    def __init__(self, xml: Path) -> None:
        super().__init__(xml, xml.stem)
        self._xml = xml
        self._next_xml = self._root / "xml"
        self._journal = self._root / "journal"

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
        new = sorted(self.files.iterdir())
        flush_folder(self.files)
        if replaced or os.path.lexists(self._xml):
            self._prepare_xml(description, self.files)
            self._write_journal("replaced", replaced)
        else:
            self._prepare_xml(description, self._xml.parent)
            self._write_journal("moved", new)
            for file in sorted(new, key=lambda file: file.stem == self._xml.stem):  # the master last
                replace(file, self._xml.with_name(file.name))
        self._publish_xml()

    def publish(self, description: SpimData) -> None:
        """Replace the XML by one whose pixel files are already in place."""
        self._write_xml(description)
        self._publish_xml()

    def settle(self, *, even_if_open: bool = False) -> None:
        staged = sorted(self.files.iterdir()) if self.files.is_dir() else []
        if staged and any(file.parent == self.files for file in ownership.files_of(self._xml)):
            if not even_if_open:
                ownership.refuse_if_open([self._xml])
            self._move_home(staged)
        elif self._next_xml.exists():
            self._delete_listed("moved")
        ownership.refuse_if_shared(staged, self._xml)
        self._journal.unlink(missing_ok=True)
        for file in staged:
            discard(file)

    def _move_home(self, staged: Sequence[Path]) -> None:
        """Give the files that the XML points at their final names."""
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
        discard(twin := self._root / "copy")
        if file.is_dir():
            shutil.copytree(file, twin, copy_function=_link_or_copy)
            for folder, _, _ in os.walk(twin):
                flush_folder(Path(folder))
        else:
            _link_or_copy(file, twin)
        replace(twin, target)

    def _prepare_xml(self, description: SpimData, folder: Path) -> None:
        """Write the next XML, with its pixel files in `folder`."""
        loader = copy.deepcopy(description.loader)
        for element in path_elements(loader):
            element.set("type", "relative")
            values.set_text(element, (folder / description.resolve_path(element).name).as_posix())
        self._write_xml(description.with_loader(loader, self._xml))

    def _write_xml(self, description: SpimData) -> None:
        self._next_xml.write_bytes(description.to_bytes(self._xml))
        flush_to_disk(self._next_xml)

    def _publish_xml(self) -> None:
        flush_folder(self._xml.parent)
        replace(self._next_xml, self._xml)
        flush_folder(self._xml.parent)

    def _write_journal(self, kind: str, files: Sequence[Path]) -> None:
        draft = self._root / "draft"
        draft.write_text(json.dumps({kind: {file.name: _stamp(file) for file in files}}), encoding="ascii")
        flush_to_disk(draft)
        replace(draft, self._journal)
        flush_folder(self._root)

    def _delete_listed(self, kind: str) -> None:
        """A file whose stamp has changed is no longer the one that was listed, and stays."""
        journal = json.loads(self._journal.read_bytes()) if self._journal.exists() else {}
        for name, stamp in journal.get(kind, {}).items():
            if ownership.is_output_name(name, self._xml):
                with suppress(FileNotFoundError):
                    if _stamp(file := self._xml.with_name(name)) == stamp:
                        discard(trash := self._root / "trash")
                        replace(file, trash)  # so that half a store is never left under its name
                        discard(trash)


def _link_or_copy(file: str | Path, target: str | Path) -> None:
    try:
        os.link(file, target)
    except OSError:  # FAT and some network drives
        shutil.copyfile(file, target)
        with suppress(OSError):
            shutil.copystat(file, target)
        flush_to_disk(Path(target))


def _stamp(file: Path) -> list[int]:
    status = file.lstat()
    return [0 if stat.S_ISDIR(status.st_mode) else status.st_size, status.st_mtime_ns]
