"""The hidden folder in which an export works, under a lock, until its result can be put in place."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import SpimData


class Stage(ABC):
    def __init__(self, output: Path, name: str) -> None:
        self._output = output
        self._root = output.with_name(f".{name}.export")
        self.files = self._root / "files"
        """Where the new pixel files are gathered, under their final names."""
        self.drafts = self._root / "drafts"
        """Where this process writes parts."""
        self.parts = self._root / "parts"
        """Where finished parts are kept from run to run."""
        self._begun = False

    @contextmanager
    def entered(self, *, resumable: bool) -> Iterator[Self]:
        """Lock the output, and clear up before and after. A resumable export that fails keeps `parts`."""
        with self._locked():
            self.clear(keep_parts=True)
            try:
                yield self
            except BaseException:
                with suppress(OSError, BigDataViewerError):  # the first error says more
                    self.clear(keep_parts=resumable or not self._begun)
                raise
            self.clear(keep_parts=False)

    def begin(self, *, keep_parts: bool) -> None:
        self._begun = True
        self.clear(keep_parts=keep_parts)
        self.files.mkdir(parents=True)
        self.drafts.mkdir()

    @abstractmethod
    def commit(self, description: SpimData, replaced: Sequence[Path]) -> None:
        """Make what `files` holds the dataset, in place of the files that are `replaced`."""

    @abstractmethod
    def settle(self) -> None:
        """Finish or undo a commit, so that the output no longer needs the folder."""

    def clear(self, *, keep_parts: bool) -> None:
        if self._root.is_symlink():
            raise BigDataViewerError(f"{self._root} is a link, but the export needs that name for itself")
        self.settle()
        for entry in list(self._root.iterdir()) if self._root.is_dir() else ():
            if not entry.is_dir() or entry.is_symlink():
                entry.unlink()
            elif not (keep_parts and entry == self.parts and any(entry.iterdir())):
                # A cancelled worker may still write there.
                shutil.rmtree(entry, ignore_errors=entry == self.parts)
        with suppress(OSError):
            self._root.rmdir()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        path = self._root.with_name(f"{self._root.name}.lock")
        lock = FileLock(path, thread_local=False)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise BigDataViewerError(f"Another export is writing {self._output}") from None
        try:
            yield
        finally:
            with suppress(OSError):  # before the release, so that no one else holds the file that goes
                path.unlink()
            lock.release()
