"""Putting an output without XML in place, which is one file or one folder.

A rename cannot replace a folder, but Linux and macOS can swap two. Elsewhere the old one steps aside first. If a kill
falls between those two renames, the path is empty until the next export to it brings the old one back.
"""

import ctypes
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bigdataviewer import files
from bigdataviewer.exporter.disk import flush_folder
from bigdataviewer.exporter.staging.stage import Stage
from bigdataviewer.spimdata import SpimData

_CURRENT_FOLDER, _EXCHANGE = -100, 2  # AT_FDCWD; RENAME_EXCHANGE, and macOS's RENAME_SWAP


class PlainStage(Stage):
    def __init__(self, output: Path) -> None:
        super().__init__(output, output.name)
        self._new, self._old = self.files / output.name, self._root / "old"

    def commit(self, description: SpimData, replaced: Sequence[Path]) -> None:
        with suppress(OSError):
            shutil.copymode(self._output, self._new)
        if not self._output.is_dir():
            files.replace(self._new, self._output)
        elif not _swapped(self._new, self._output):
            files.replace(self._output, self._old)
            files.replace(self._new, self._output)
        flush_folder(self._output.parent)

    def settle(self) -> None:
        if self._old.exists() and self._new.exists() and not os.path.lexists(self._output):
            os.rename(self._old, self._output)


def _swapped(one: Path, other: Path) -> bool:
    """False where the system or the file system cannot do it."""
    if sys.platform == "win32":
        return False
    library, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(library, "renameat2"):
        return not library.renameat2(_CURRENT_FOLDER, first, _CURRENT_FOLDER, second, _EXCHANGE)
    return hasattr(library, "renamex_np") and not library.renamex_np(first, second, _EXCHANGE)
