"""Servers that hand out files by key: web servers, and buckets."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol
from urllib.parse import quote, unquote

from bigdataviewer.backends.network.http_client import HttpClient, Reply
from bigdataviewer.backends.network.logins import with_login, without_login
from bigdataviewer.errors import BigDataViewerError


class Host(Protocol):
    """Keys are paths from the server's or the bucket's root, without escapes and without a leading slash."""

    def url(self, key: str) -> str:
        """Without a login."""

    def get(self, key: str, limit: int, headers: Mapping[str, str]) -> Reply: ...

    def folders(self, key: str) -> list[str] | None:
        """The names of the folders in a folder, or None if the server does not tell."""

    def close(self) -> None: ...


def host_of(url: str) -> tuple[Host, str]:
    """The server that a URL names, and the key on it."""
    url = without_login(url)
    scheme, _, rest = url.partition("://")
    scheme = scheme.lower()
    if scheme == "s3":
        from bigdataviewer.backends.network.s3 import Bucket

        bucket, _, key = rest.partition("/")
        return Bucket(bucket), key.strip("/")
    if scheme == "gs":  # Google's public buckets
        return WebHost("https://storage.googleapis.com"), rest.strip("/")
    if scheme not in ("http", "https"):
        raise BigDataViewerError(f"Cannot read {url}: it is not an http, https, s3 or gs address")
    address, mark, query = rest.partition("#")[0].partition("?")
    authority, _, path = address.partition("/")
    return WebHost(f"{scheme}://{authority}", mark + query), unquote(path).strip("/")


@dataclass(frozen=True)
class WebHost:
    origin: str
    query: str = ""
    """Goes with every request, since some services take a token there."""
    _client: HttpClient = field(default_factory=HttpClient, repr=False, compare=False)

    def url(self, key: str) -> str:
        path = quote(key, safe="/:@=,~!$&'()*;")
        return f"{self.origin}/{path}{self.query}"

    def get(self, key: str, limit: int, headers: Mapping[str, str]) -> Reply:
        return self._client.get(self.url(key), limit, headers=headers)

    def folders(self, key: str) -> None:
        return None

    def close(self) -> None:
        self._client.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _web_host, (with_login(self.origin), self.query)


def _web_host(origin: str, query: str) -> WebHost:
    return WebHost(without_login(origin), query)
