"""Writing a file so that readers see the old content or the new, never a part; and noticing that one changed."""

import os
import re
import shutil
import stat
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

from bigdataviewer.errors import BigDataViewerError

_TEMPORARY = re.compile(r"\.(.+)\.(?:bdv-([0-9a-f]{8})-([0-9]{1,9})-)?[0-9a-f]{8}\.tmp", re.DOTALL)
_SAMPLES, _SAMPLE_BYTES = 16, 256
_ABANDONED_SECONDS = 24 * 3600
_TICKS_NS = (100, 10**3, 10**6, 10**7, 10**9, 2 * 10**9)  # in which file systems and shares keep times
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0) if os.name == "nt" else ()

_P = ParamSpec("_P")
_T = TypeVar("_T")

_moment: ContextVar[int | None] = ContextVar("moment", default=None)


@dataclass(frozen=True, slots=True, eq=False)
class Stamp:
    """One state of a file. Equal stamps mean the same content, also on another machine."""

    size: int
    modified_ns: int
    inode: int
    """Tells a changed file from a replaced one. It differs between mounts, and some shares have none."""
    is_folder: bool = False
    samples: tuple[int, ...] = ()
    """Checksums of a few places, if it is `sampled`."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Stamp)
            and (self.size, self.is_folder) == (other.size, other.is_folder)
            and _same_time(self.modified_ns, other.modified_ns)
        )

    def __hash__(self) -> int:
        return self.size

    def sampled(self, path: Path) -> "Stamp":
        """With samples of what the file now holds up to this size; none if it cannot be read."""
        samples = []
        try:
            with path.open("rb", buffering=0) as file:
                for number in range(_SAMPLES):
                    file.seek(self.size * (2 * number + 1) // (2 * _SAMPLES))
                    samples.append(zlib.crc32(file.read(min(_SAMPLE_BYTES, self.size // (2 * _SAMPLES)))))
        except OSError:
            samples.clear()
        return Stamp(self.size, self.modified_ns, self.inode, samples=tuple(samples))


def _same_time(first: int, second: int) -> bool:
    """Also if one is the other rounded: a share may first give the time of its client, and then the one it stored."""
    fine, coarse = sorted(
        max((tick for tick in _TICKS_NS if ns % tick == 0), default=1) for ns in (first, second)
    )
    # Two times with few digits may be from one coarse clock, and one of them just happen to end in zeros.
    return first == second or (fine <= 10**6 and abs(first - second) < coarse)


def stamp(file: str | os.PathLike[str] | int) -> Stamp | None:
    """Of a path or a descriptor; None if there is no such file."""
    try:
        status = os.stat(file)
    except (OSError, ValueError):
        return None
    return Stamp(status.st_size, status.st_mtime_ns, status.st_ino, stat.S_ISDIR(status.st_mode))


def changed_error(name: object, how: str = "changed") -> BigDataViewerError:
    return BigDataViewerError(f"{name} was {how} after it was opened; open the dataset again")


def require_unchanged(path: Path, state: Stamp | None) -> None:
    if stamp(path) != state:
        raise changed_error(path)


@contextmanager
def as_of(time_ns: int | None) -> Iterator[None]:
    """Stores that are opened within count as opened then, and so refuse what was written since."""
    token = _moment.set(time_ns)
    try:
        yield
    finally:
        _moment.reset(token)


def opening_time() -> int:
    return _moment.get() or time.time_ns()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`. It takes the place of `path` if the block ends without an error."""
    target = Path(os.path.realpath(path))  # write through a symbolic link rather than replace it
    require_writable(path)
    clear_temporaries(target)
    temporary = temporary_beside(target)
    try:
        yield temporary
        flush_to_disk(temporary)
        with suppress(OSError):
            shutil.copymode(target, temporary)
        replace(temporary, target)
    except OSError as error:
        raise BigDataViewerError(f"Cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def replace(source: Path, target: Path) -> None:
    patiently(os.replace, source, target)


def patiently(use: Callable[_P, _T], *arguments: _P.args, **options: _P.kwargs) -> _T:
    """Windows refuses to replace a file that a reader or a virus scanner has open, and to open one being replaced."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return use(*arguments, **options)
        time.sleep(pause)
    return use(*arguments, **options)


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a file or folder that is marked read-only, which a rename would replace all the same."""
    with suppress(OSError):
        if not os.stat(path).st_mode & 0o222 or not os.access(path, os.W_OK):
            raise BigDataViewerError(f"{path} is read-only; make it writable or choose another name")


def temporary_beside(target: Path) -> Path:
    """An unused hidden name, for a file or a folder, that says which process writes it."""
    return target.with_name(f".{_short(target)}.bdv-{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}.tmp")


def clear_temporaries(target: Path) -> None:
    """Delete what killed writers left in the folder of `target`.

    Whether a writer lives can be seen only on its own machine. Other files go after a day without a write, and
    only if they were meant for this target.
    """
    try:
        matches = [match for match in map(_TEMPORARY.fullmatch, os.listdir(target.parent)) if match]
    except OSError:
        return
    for match in matches:
        import psutil

        leftover = target.with_name(match[0])
        with suppress(OSError):
            if match[2] == _machine():
                abandoned = not psutil.pid_exists(int(match[3]))
            else:
                stale = time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS
                abandoned = stale and match[1] == _short(target) and leftover.is_file()
            if abandoned:
                (shutil.rmtree if leftover.is_dir() else os.unlink)(leftover)


def _short(target: Path) -> str:
    return target.name[:50]  # a name has room for 255 bytes, and a character takes up to 4


def _machine() -> str:
    """Names the space in which process ids are unique. Containers may share a host name, but not this."""
    import socket

    namespace = stamp("/proc/self/ns/pid")
    return f"{zlib.crc32(ascii((socket.gethostname(), namespace and namespace.inode)).encode()):08x}"
