"""HTTP for all network backends: pooled connections, time-outs, bounded retries and bounded replies."""

import gzip
import io
import ipaddress
import socket
import ssl
import threading
import time
import weakref
import zlib
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3 import exceptions

from bigdataviewer.backends.network import tls
from bigdataviewer.backends.network.logins import user_and_password, without_login
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.threads import after_fork

THREADS = 10
"""Requests at once to a server that gives one chunk per request."""
TIMEOUT_SECONDS = 20.0
"""How long a server may stay silent."""

_CONNECT_SECONDS = 5.0  # short, since `close` cannot interrupt this wait
_SLOWEST_BYTES_PER_SECOND = 1024
_RETRY_PAUSES = (0.0, 0.2)  # seconds
_PIECE_BYTES = 2**18
_RESERVED_BYTES = 2**26  # no more is set aside on a server's word
_KEPT_CONNECTIONS = 32
_UNAVAILABLE = (408, 429, 502, 503, 504)
_ONLY_REDIRECTS = urllib3.Retry(
    total=None,
    connect=False,
    read=False,
    other=0,
    redirect=5,
    respect_retry_after_header=False,
    remove_headers_on_redirect=("Authorization", "X-Amz-Security-Token"),  # when it leads to another server
)
_inherited: list[object] = []  # collecting a parent's pool takes its lock, which may be held for good
_NO_HEADERS: Mapping[str, str] = MappingProxyType({})


class StatusError(BigDataViewerError):
    """The server answered, but not with what was asked for."""

    def __init__(self, message: str, status: int = 0) -> None:  # unpickling passes only the message
        super().__init__(message)
        self.status = status
        self.headers: dict[str, str] = {}
        """With names in lower case."""

    @property
    def absent(self) -> bool:
        return self.status in (404, 410)


@dataclass(frozen=True)
class Reply:
    body: bytearray
    headers: Mapping[str, str]
    partial: bool = False
    """Whether the server honoured a `Range` header."""
    simple: bool = False
    """Whether it speaks only HTTP/1.0, with a connection for each request."""


class _Failure(Exception):
    """One attempt went wrong. `outage` means that other requests to this server would fare no better."""

    def __init__(self, cause: str, *, status: int = 0, outage: bool = False, final: bool = False) -> None:
        super().__init__(cause)
        self.status, self.outage, self.final = status, outage, final
        self.headers: dict[str, str] = {}


class HttpClient:
    """Any number of threads may share one, and a forked child may go on using it."""

    def __init__(self) -> None:
        self._start()
        after_fork(self._leave_connections_to_parent)

    def _start(self) -> None:
        self._managers: dict[tuple[str, str], urllib3.PoolManager] = {}
        self._sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def _leave_connections_to_parent(self) -> None:
        """Two processes on one connection would get each other's replies."""
        closed = self._closed.is_set()
        _inherited.append(self._managers)
        self._start()
        if closed:
            self._closed.set()

    def __reduce__(self) -> tuple[Any, ...]:
        return HttpClient, ()

    def get(
        self,
        url: str,
        limit: int,
        *,
        exact: bool = False,
        pauses: tuple[float, ...] = _RETRY_PAUSES,
        headers: Mapping[str, str] = _NO_HEADERS,
        name: str | None = None,
    ) -> Reply:
        """A complete reply of at most `limit` bytes, or with `exact` of just that many.

        A failure that may pass is tried again after each of the pauses. The error of an outage has a
        `ConnectionError` as its cause, which tells the cache not to look for a single bad chunk. Messages
        call the address `name`, if that is given.
        """
        url = without_login(url)
        login = _login_header(url)
        remaining = iter(pauses)
        while True:
            try:
                return self._attempt(url, limit, exact, {**login, **headers})
            except _Failure as failure:
                pause = None if failure.final else next(remaining, None)
                if pause is not None and not self._closed.wait(pause):
                    continue
                message = f"Cannot read {_shortened(name or url)}: {failure}"
                if failure.status == 401 and name is None:
                    message += (
                        "; the login is wrong" if login else "; put USER:PASSWORD@ before its host name"
                    )
                error = BigDataViewerError(message)
                if failure.status:
                    error = StatusError(message, failure.status)
                    error.headers = failure.headers
                raise error from (ConnectionError(failure) if failure.outage else None)

    def close(self) -> None:
        """Close all connections. Requests that wait for a server fail at once."""
        with self._lock:
            self._closed.set()
            sockets, managers = list(self._sockets), list(self._managers.values())
        for connected in sockets:
            _interrupt(connected)
        for manager in managers:
            manager.clear()

    def _attempt(self, url: str, limit: int, exact: bool, headers: dict[str, str]) -> Reply:
        response, timeout = None, urllib3.Timeout(connect=_CONNECT_SECONDS, read=TIMEOUT_SECONDS)
        try:
            response = self._manager(url).urlopen(
                "GET", url, headers=headers, preload_content=False, retries=_ONLY_REDIRECTS, timeout=timeout
            )
            if response.status != 200 and not (response.status == 206 and "Range" in headers):
                raise _refusal(response)
            if response.headers.get("Content-Encoding", "").strip().lower() in ("gzip", "x-gzip"):
                body = _unpacked(_read(response, limit + limit // 8 + 1024), limit)
            else:
                body = _read(response, limit, expected=limit if exact else response.length_remaining or 0)
        except (exceptions.HTTPError, OSError, ValueError) as error:
            if self._closed.is_set():
                raise _closed() from error
            raise _explain(error, replying=response is not None) from error
        finally:
            if response is not None:
                response.close()  # a reply that was read to its end has given its connection back already
                response.release_conn()
        if exact and len(body) != limit:
            raise _Failure(f"the reply has {len(body)} bytes instead of {limit}")
        return Reply(body, response.headers, response.status == 206, response.version == 10)

    def _manager(self, url: str) -> urllib3.PoolManager:
        scheme, host = urlsplit(url)[:2]
        if scheme not in ("http", "https") or not host:
            raise _Failure("it is not an http or https address", final=True)
        with self._lock:
            if self._closed.is_set():
                raise _closed()
            if (scheme, host) not in self._managers:
                manager = self._managers[scheme, host] = _new_manager(url)
                manager.pool_classes_by_scheme = {
                    name: self._tracking(pool) for name, pool in manager.pool_classes_by_scheme.items()
                }
            return self._managers[scheme, host]

    def _tracking(self, pool: Any) -> Any:
        """A pool class that notes its sockets: urllib3 cannot interrupt a request that waits for headers."""
        sockets, lock, closed = self._sockets, self._lock, self._closed

        class Connection(pool.ConnectionCls):  # type: ignore[misc]
            def connect(self) -> None:
                if pool.scheme == "https":
                    with lock:
                        self.ssl_context = tls.context()
                super().connect()
                with lock:
                    sockets.add(self.sock)
                if closed.is_set():
                    _interrupt(self.sock)

        return type(pool.__name__, (pool,), {"ConnectionCls": Connection})


def _login_header(url: str) -> dict[str, str]:
    login = user_and_password(url)
    return {} if login is None else {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _new_manager(url: str) -> urllib3.PoolManager:
    """Goes through the system's proxy, if one is set for this address."""
    parts = urlsplit(url)
    proxy = getproxies().get(parts.scheme)
    if not proxy or is_loopback(parts.hostname or "") or proxy_bypass(parts.netloc):
        return urllib3.PoolManager(maxsize=_KEPT_CONNECTIONS)
    address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=address.auth and unquote(address.auth))
    return urllib3.ProxyManager(address.url, proxy_headers=login, maxsize=_KEPT_CONNECTIONS)


def _read(response: urllib3.BaseHTTPResponse, limit: int, expected: int = 0) -> bytearray:
    """Fills one buffer: joining pieces would have the system clear fresh pages for every reply."""
    if (response.length_remaining or 0) > limit:
        raise _Failure(f"the reply has {response.length_remaining} bytes, more than the {limit} expected")
    body, size, start = bytearray(min(expected, _RESERVED_BYTES)), 0, time.monotonic()
    while piece := response.read1(min(_PIECE_BYTES, limit + 1 - size), decode_content=False):
        body[size : size + len(piece)] = piece
        size += len(piece)
        if size > limit:
            raise _Failure(f"the reply has more than the {limit} bytes expected")
        if time.monotonic() - start > TIMEOUT_SECONDS + size / _SLOWEST_BYTES_PER_SECOND:
            raise _Failure("the reply arrives too slowly", outage=True, final=True)
    del body[size:]
    return body


def _unpacked(body: bytearray, limit: int) -> bytearray:
    """Object stores send a file that was uploaded with this encoding as it is, asked for or not."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
            unpacked = bytearray()
            while len(unpacked) <= limit and (piece := stream.read(_PIECE_BYTES)):
                unpacked += piece
    except (OSError, EOFError, zlib.error) as error:
        raise _Failure(f"the reply's gzip encoding is damaged ({error})") from error
    if len(unpacked) > limit:
        raise _Failure(f"the reply has more than the {limit} bytes expected", final=True)
    return unpacked


def _refusal(response: urllib3.BaseHTTPResponse) -> _Failure:
    status = response.status
    with suppress(_Failure):
        _read(response, 2**16)  # keeps the connection alive, which counts where most tiles are absent
    reason = f" ({response.reason[:40]})" if response.reason and response.reason.isprintable() else ""
    outage = status in _UNAVAILABLE
    failure = _Failure(
        f"the server answered {status}{reason}",
        status=status,
        outage=outage,
        final=status < 500 and not outage,
    )
    failure.headers = {key.lower(): value for key, value in response.headers.items()}
    return failure


def _explain(error: Exception, *, replying: bool) -> _Failure:
    if isinstance(error, exceptions.MaxRetryError) and error.reason is not None:
        error = error.reason
    if isinstance(error, exceptions.NewConnectionError):  # a kind of time-out to urllib3, so it comes first
        cause = getattr(error.__cause__, "strerror", None) or error
        return _Failure(f"no connection to the server ({cause})", outage=True)
    if isinstance(error, exceptions.ConnectTimeoutError):
        return _Failure(f"no connection to the server within {_CONNECT_SECONDS:g} s", outage=True, final=True)
    if isinstance(error, exceptions.TimeoutError | TimeoutError):
        return _Failure(f"the server was silent for {TIMEOUT_SECONDS:g} s", outage=True, final=True)
    if isinstance(error, exceptions.SSLError) and isinstance(error.args[0], ssl.SSLError):
        error = error.args[0]
        if not replying and not isinstance(error, ssl.SSLEOFError):
            return _Failure(tls.explanation(error), outage=True, final=True)
    if isinstance(error, exceptions.ProtocolError | ConnectionError | ssl.SSLError):
        if replying:
            return _Failure("the reply was cut short")
        return _Failure("the server closed the connection without a valid reply", outage=True)
    return _Failure(" ".join(str(error).split()), outage=True, final=True)


def _closed() -> _Failure:
    return _Failure("the dataset was closed", outage=True, final=True)


def _interrupt(connected: socket.socket) -> None:
    with suppress(OSError):
        connected.shutdown(socket.SHUT_RDWR)


def _shortened(url: str) -> str:
    url = " ".join(url.split())
    return url if len(url) <= 200 else url[:200] + "…"
