"""The file that HDF5 writes to."""

import io
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

_BUFFER_BYTES = 2**16
_UNSENT_BYTES = 2**23


class QuietFile(io.RawIOBase):
    """A file that keeps its first error for `check` and then pretends to work.

    After a failed write HDF5 cannot close a file: it floods stderr, leaks the handle, and may crash at exit.
    """

    def __init__(self, path: Path) -> None:
        self._error: OSError | None = None
        self._position = self._written_to = self._size = self._sent = 0
        self._file = io.BufferedRandom(io.FileIO(path, "xb+"), _BUFFER_BYTES)

    def check(self) -> None:
        if self._error:
            raise self._error

    def append(self, pieces: Iterable[Any]) -> int:
        """Write arrays of bytes at the end, and give their address."""
        address = self.seek(0, os.SEEK_END)
        for piece in pieces:
            self.write(piece)
        if self._size - self._sent >= _UNSENT_BYTES and hasattr(os, "posix_fadvise"):
            with suppress(OSError):  # Linux then starts the disk, which leaves `finish` little to wait for
                os.posix_fadvise(self._file.fileno(), self._sent, 0, os.POSIX_FADV_DONTNEED)
            self._sent = self._size
        return address

    def write_at(self, address: int, content: bytes) -> None:
        self.seek(address)
        self.write(content)

    def read_at(self, address: int, count: int) -> bytes:
        self.seek(address)
        content = self.read(count)
        self.check()
        return content

    def finish(self) -> None:
        self.check()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()

    def close(self) -> None:
        with suppress(OSError, AttributeError):  # the file is being discarded, or was never opened
            self._file.close()
        super().close()

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        count = len(buffer)
        try:
            if not self._error:
                if self._position != self._written_to:  # a seek would flush the buffer
                    self._file.seek(self._position)
                self._file.write(buffer)
        except OSError as error:
            self._error = error.with_traceback(None)  # a traceback would keep HDF5's buffer in reach
        self._position = self._written_to = self._position + count
        self._size = max(self._size, self._position)
        return count

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer)
        target[:] = bytes(len(target))
        self._written_to = -1
        try:
            self._file.seek(self._position)
            self._file.readinto(target)
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        self._position += len(target)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size
