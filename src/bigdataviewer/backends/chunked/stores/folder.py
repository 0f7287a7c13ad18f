"""A store in a local folder."""

import os
import stat
import time
from collections.abc import Sequence
from contextlib import suppress

from bigdataviewer.backends.chunked.stores.place import Bytes, changed, oversized
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import opening_time, patiently

_FLAGS = os.O_RDONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_NONBLOCK", 0)  # a pipe must not block
_CLOCK_SLACK_NS = 2 * 10**9


class FolderStore:
    """Notices changes by the times of files, since rewriting chunks leaves all metadata as it was."""

    requests = 0

    def __init__(self, root: str) -> None:
        self._root = root
        self._opened = max(opening_time(), _time_ahead(root))
        self._identity = self._root_identity()
        self._versions: dict[str, tuple[int, int]] = {}
        """Of the files that are read more than once, which holds whatever the clocks say."""

    def name(self, key: str) -> str:
        return os.path.normpath(os.path.join(self._root, key))

    def read(self, key: str, limit: int, *, watch: bool = True) -> Bytes | None:
        found = self._read(key, 0, limit, whole=True)
        if found and watch and self._is_new(found[1]):
            raise changed(self.name(key))
        return found and found[0]

    def read_part(self, key: str, start: int, count: int) -> tuple[Bytes, int] | None:
        found = self._read(key, start, count, whole=False)
        if found is None:
            return None
        self._require_same(key, found[1])
        return found[0], found[1].st_size

    def confirm(self, metadata: str, absent: Sequence[str]) -> None:
        try:
            self._require_same(metadata, os.stat(self.name(metadata)))
        except OSError:
            raise changed(self.name(metadata)) from None
        if self._root_identity() != self._identity:
            raise changed(self._root)
        for folder in {os.path.dirname(self.name(key)) for key in absent}:
            while not os.path.exists(folder) and folder != os.path.dirname(folder):
                self._refuse_dead_link(folder)
                folder = os.path.dirname(folder)
            with suppress(OSError):
                if self._is_new(os.stat(folder)):
                    raise changed(folder)

    def folders(self, key: str) -> list[str]:
        try:
            with os.scandir(self.name(key)) as entries:
                return [entry.name for entry in entries if entry.is_dir()]
        except (OSError, ValueError):
            return []

    def close(self) -> None:
        """No file is open between calls."""

    def _read(self, key: str, start: int, count: int, whole: bool) -> tuple[bytes, os.stat_result] | None:
        path = f"{self._root}/{key}"
        try:
            descriptor = patiently(os.open, path, _FLAGS)
            try:
                status = os.fstat(descriptor)
                if not stat.S_ISREG(status.st_mode):
                    raise BigDataViewerError(f"Cannot read {self.name(key)}: it is not a file")
                if whole and status.st_size > count:
                    raise oversized(self.name(key), status.st_size, count)
                if start:
                    start = min(start, status.st_size) if start > 0 else max(0, status.st_size + start)
                    os.lseek(descriptor, start, os.SEEK_SET)
                count = min(count, status.st_size - start)
                content = os.read(descriptor, count)
                while len(content) < count and (more := os.read(descriptor, count - len(content))):
                    content += more
                return content, os.fstat(descriptor)  # again, to see a write during the read
            finally:
                os.close(descriptor)
        except (FileNotFoundError, NotADirectoryError):
            self._refuse_dead_link(path)
            return None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise BigDataViewerError(f"Cannot read {self.name(key)}: {cause}") from error

    @staticmethod
    def _refuse_dead_link(path: str) -> None:
        """As git-annex and DataLad leave them, for content that was not downloaded."""
        if os.path.islink(path):
            raise BigDataViewerError(f"Cannot read {path}: it is a link to something that does not exist")

    def _require_same(self, key: str, status: os.stat_result) -> None:
        version = status.st_mtime_ns, status.st_size
        if self._is_new(status) or self._versions.setdefault(key, version) != version:
            raise changed(self.name(key))

    def _is_new(self, status: os.stat_result) -> bool:
        """A time in the future comes from a wrong clock, and says nothing."""
        return self._opened < status.st_mtime_ns < time.time_ns() + _CLOCK_SLACK_NS

    def _root_identity(self) -> int | None:
        """Not the device, whose number differs between the nodes of a cluster."""
        try:
            return os.stat(self._root).st_ino
        except (OSError, ValueError):
            return None


def _time_ahead(root: str) -> int:
    """When a folder was just written or moved into place, by the clock of a share that is ahead; otherwise 0."""
    with suppress(OSError, ValueError):
        status = os.stat(root)
        if (latest := max(status.st_mtime_ns, status.st_ctime_ns)) > time.time_ns():
            return latest
    return 0
