"""What a store offers, and a path within one."""

import json
import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import changed_error
from bigdataviewer.threads import for_each

T = TypeVar("T")
R = TypeVar("R")
Bytes: TypeAlias = bytes | bytearray | memoryview
Json: TypeAlias = dict[str, Any]

_MAX_JSON_BYTES = 64 * 2**20
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\]|\\.)*+"?)|/\*.*?(?:\*/|\Z)|//[^\n]*+', re.DOTALL)


class Store(Protocol):
    """Files by key, as they were when the store was opened. Threads and forked children share it, and it pickles.

    None means that a file is known to be absent. Every other failure raises.
    """

    @property
    def requests(self) -> int:
        """How many are worth having in flight to its server; 0 for a local store."""

    def name(self, key: str) -> str:
        """A path or URL."""

    def read(self, key: str, limit: int, *, watch: bool = True) -> Bytes | None:
        """A file of at most `limit` bytes. With `watch`, one that was written since the opening is an error."""

    def read_part(self, key: str, start: int, count: int) -> tuple[Bytes, int] | None:
        """`count` bytes, or those up to the end, and the file's size. A negative start is −`count`."""

    def confirm(self, metadata: str, absent: Sequence[str]) -> None:
        """After chunks were read: raise if their array was replaced, or the absent ones may have been deleted."""

    def folders(self, key: str) -> list[str] | None:
        """The names of the folders in a folder, or None if the store cannot list."""

    def close(self) -> None: ...


def changed(name: str) -> BigDataViewerError:
    return changed_error(name, "written to or replaced")


def oversized(name: str, size: int, limit: int) -> BigDataViewerError:
    return BigDataViewerError(
        f"{name} has {size} bytes, more than the limit of {limit} for a file of its kind"
    )


@dataclass(frozen=True)
class Place:
    """A group or an array."""

    store: Store
    key: str = ""

    def __truediv__(self, name: str) -> "Place":
        key = posixpath.normpath(posixpath.join(self.key, name.replace("\\", "/").strip("/")))
        return Place(self.store, "" if key == "." else key)

    def __str__(self) -> str:
        return self.store.name(self.key)

    @property
    def prefix(self) -> str:
        return self.key and f"{self.key}/"

    def folders(self) -> list[str] | None:
        return self.store.folders(self.key)

    def json(self, name: str) -> Json | None:
        """A file of metadata in this folder, or None if it is absent."""
        key = self.prefix + name
        content = self.store.read(key, _MAX_JSON_BYTES, watch=False)
        if content is None:
            return None
        text = str(content, "utf-8-sig", "replace")
        try:
            try:
                parsed = json.loads(text)
            except ValueError:  # Java skips comments
                parsed = json.loads(_STRING_OR_COMMENT.sub(lambda match: match[1] or " ", text))
        except (ValueError, RecursionError) as error:
            raise BigDataViewerError(f"{self.store.name(key)} is not valid JSON: {error}") from error
        if not isinstance(parsed, dict):
            raise BigDataViewerError(f"{self.store.name(key)} does not hold a JSON object")
        return parsed

    def map(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """On a server all at once, so that the items cost one round trip."""
        results: dict[int, R] = {}
        threads = self.store.requests or 1
        for_each(lambda i: results.__setitem__(i, work(items[i])), range(len(items)), threads)
        return [results[i] for i in range(len(items))]
