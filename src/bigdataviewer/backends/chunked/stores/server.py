"""A store on a web server or in a bucket."""

import re
import time
from collections.abc import Mapping, Sequence
from email.utils import mktime_tz, parsedate_tz

from bigdataviewer.backends.chunked.stores.place import Bytes, changed
from bigdataviewer.backends.chunked.stores.recent import Recent
from bigdataviewer.backends.network.hosts import Host
from bigdataviewer.backends.network.http_client import Reply, StatusError
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.files import opening_time

_WHOLE_BYTES = 2**28
"""A server that ignores ranges, as Python's http.server does, sends whole files. So much of them is kept."""
_SIMPLE_REQUESTS = 4  # http.server queues five connections, and lets further ones wait for seconds
_CONFIRM_SECONDS = 1.0
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class ServerStore:
    """Notices changes by the server's own clock, to the second."""

    requests = 32

    def __init__(self, host: Host) -> None:
        self._host = host
        self._earlier = max(0, time.time_ns() - opening_time()) // 10**9
        self._opened: int | None = None
        self._stamps_all = False
        """Whether the server may be one that calls every reply freshly modified."""
        self._ranges = True
        self._from_end = True
        """Whether it takes ranges that count from the end. Azure and RangeHTTPServer take only the others."""
        self._came_whole: set[str] = set()
        self._whole: Recent[Bytes | None] = Recent(_WHOLE_BYTES)
        self._versions: dict[str, str | None] = {}
        self._confirmed: dict[str, float] = {}

    def name(self, key: str) -> str:
        return self._host.url(key)

    def read(self, key: str, limit: int, *, watch: bool = True) -> Bytes | None:
        reply = self._get(key, limit, {}, watch)
        if reply and not watch:
            self._versions.setdefault(key, reply.headers.get("ETag"))
            self._confirmed[key] = time.time()
        return None if reply is None else reply.body

    def read_part(self, key: str, start: int, count: int) -> tuple[Bytes, int] | None:
        if not self._ranges or key in self._came_whole:
            return self._from_whole(key, start, count)
        if start >= 0:
            return self._range(key, start, count)
        if self._from_end:
            try:
                return self._range(key, start, count)
            except StatusError as error:
                if error.status not in (400, 416, 501):
                    raise
            except BigDataViewerError as error:  # such as the whole file, which is too large
                if isinstance(error.__cause__, ConnectionError):
                    raise
            self._from_end = False
        first = self._range(key, 0, 1)
        return first and self.read_part(key, max(0, first[1] - count), count)

    def confirm(self, metadata: str, absent: Sequence[str]) -> None:
        """Chunks that are there tell their own age. For the others, ask now and then whether the array still is."""
        if not absent or abs(time.time() - self._confirmed.get(metadata, 0)) < _CONFIRM_SECONDS:
            return
        self._confirmed[metadata] = time.time()
        try:
            reply = self._get(metadata, _WHOLE_BYTES, {}, watch=True)
            if reply is None:
                raise changed(self.name(metadata))
            self._require_same(metadata, reply)
        except BaseException:
            self._confirmed[metadata] = 0
            raise

    def folders(self, key: str) -> list[str] | None:
        return self._host.folders(key)

    def close(self) -> None:
        self._host.close()

    def _range(self, key: str, start: int, count: int) -> tuple[Bytes, int] | None:
        span = f"{start}" if start < 0 else f"{start}-{start + count - 1}"
        try:
            reply = self._get(key, max(count, _WHOLE_BYTES), {"Range": f"bytes={span}"}, watch=True)
        except StatusError as error:
            if error.status == 416 and start >= 0:  # it starts beyond the end
                return b"", 0
            raise
        if reply is None:
            return None
        self._require_same(key, reply)
        if reply.partial:
            return reply.body, self._size(key, reply, start, count)
        if start >= 0:
            self._ranges = False
        elif len(reply.body) > count:
            self._from_end = False
        self._came_whole.add(key)
        return self._from_whole(key, start, count, reply.body)

    def _from_whole(
        self, key: str, start: int, count: int, at_hand: Bytes | None = None
    ) -> tuple[Bytes, int] | None:
        def fetch() -> tuple[Bytes | None, int]:
            content = self.read(key, _WHOLE_BYTES) if at_hand is None else at_hand
            return content, len(content or b"")

        content = self._whole.get(key, fetch)
        return None if content is None else (memoryview(content)[start:][:count], len(content))

    def _get(self, key: str, limit: int, headers: Mapping[str, str], watch: bool) -> Reply | None:
        try:
            reply = self._host.get(key, limit, headers)
        except StatusError as error:
            if error.absent:
                return None
            raise
        if reply.simple:
            self.requests = _SIMPLE_REQUESTS
        now, modified = _time(reply, "Date"), _time(reply, "Last-Modified")
        if now is not None and modified is not None:
            age = reply.headers.get("Age", "")  # a proxy's copy keeps its first date
            now += int(age[:10]) if age.isdecimal() else 0
            if self._opened is None:
                self._stamps_all = modified == now and "ETag" not in reply.headers
                self._opened = now - self._earlier
            if watch and self._opened < modified <= now - self._stamps_all:
                raise changed(self.name(key))
        return reply

    def _require_same(self, key: str, reply: Reply) -> None:
        version = reply.headers.get("ETag")
        if self._versions.setdefault(key, version) != version:
            raise changed(self.name(key))

    def _size(self, key: str, reply: Reply, start: int, count: int) -> int:
        match = _RANGE.fullmatch(reply.headers.get("Content-Range", "").strip())
        first, last, size = map(int, match.groups()) if match else (-1, -1, 0)
        wanted = start if start >= 0 else max(0, size + start)
        if first != wanted or not len(reply.body) == last + 1 - first == min(count, size - first):
            raise BigDataViewerError(
                f"Cannot read {self.name(key)}: the server sent another part than was asked for"
            )
        return size


def _time(reply: Reply, header: str) -> int | None:
    try:
        parsed = parsedate_tz(reply.headers.get(header, "")[:40])
        return parsed and mktime_tz(parsed)
    except (ValueError, OverflowError):
        return None
