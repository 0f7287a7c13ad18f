"""Starting and stopping a server."""

import errno
import os
import re
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import uvicorn

from bigdataviewer.backends.network.http_client import is_loopback
from bigdataviewer.dataset import open as open_dataset
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.server.client import client_files
from bigdataviewer.server.published import Published
from bigdataviewer.server.routes import Site

_KEEP_ALIVE_SECONDS = 60
_SHUTDOWN_SECONDS = 2
_ORIGIN = r"https?://(?:[\w.-]+|\[[0-9a-fA-F:.]+\])(?::[0-9]+)?"
_BASE_URL = re.compile(rf"{_ORIGIN}(?:/[^\s?#]*)?")
_USUAL_PORT = re.compile("^(http:.*):80$|^(https:.*):443$")  # which a browser leaves out of an origin


@dataclass(frozen=True)
class Server:
    site: Site
    _listener: socket.socket
    _uvicorn: uvicorn.Server

    def run(self) -> None:
        """Answer requests until `stop` or, on the main thread, a signal."""
        self._uvicorn.run([self._listener])

    def stop(self) -> None:
        self._uvicorn.should_exit = True


@contextmanager
def prepared_server(
    locations: Mapping[str, str | os.PathLike[str]],
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    base_url: str | None = None,
    cache_bytes: int | None = None,
    origins: Sequence[str] = (),
    grid: str | None = None,
) -> Iterator[Server]:
    """Take the port and open the datasets. Each gets an equal part of `cache_bytes`."""
    if base_url is not None and not (_BASE_URL.fullmatch(base_url) and base_url.isprintable()):
        raise BigDataViewerError(f"The base URL must look like https://host/path, not {base_url!r}")
    origins = [_USUAL_PORT.sub(r"\1\2", origin.lower().removesuffix("/")) for origin in origins]
    for origin in origins:
        if not re.fullmatch(_ORIGIN, origin):
            raise BigDataViewerError(
                f"An origin must look like https://host or http://host:port, not {origin!r}"
            )
    with ExitStack() as stack:
        listener = stack.enter_context(_bind(host, port))
        share = None if cache_bytes is None else max(1, cache_bytes // len(locations))
        datasets = {}
        for name, location in locations.items():
            dataset = stack.enter_context(open_dataset(location, cache_bytes=share, grid=grid))
            datasets[name] = stack.enter_context(closing(Published(dataset)))
        address, port = listener.getsockname()[:2]
        shown = socket.gethostname() if address in ("0.0.0.0", "::") else host
        own_url = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"
        public_url = base_url and base_url.rstrip("/")
        site = Site(datasets, own_url, public_url, is_loopback(address), client_files(), origins)
        config = uvicorn.Config(
            site.application(),
            http="h11",  # httptools is faster, but puts no limit on the size of a request's head
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        listener.listen(config.backlog)
        yield Server(site, listener, uvicorn.Server(config))


def _bind(host: str, port: int) -> socket.socket:
    """Not `socket.create_server`: asyncio sends small replies at once only if the socket names its protocol."""
    try:
        # IPv4 sorts first, which is what `localhost` means to most clients.
        family, kind, protocol, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        with ExitStack() as on_error:
            listener = on_error.enter_context(socket.socket(family, kind, protocol or socket.IPPROTO_TCP))
            if os.name == "posix":  # on Windows this would let two servers share the port
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            on_error.pop_all()
            return listener
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        hint = ". --port 0 takes any free one" * (getattr(error, "errno", None) == errno.EADDRINUSE)
        raise BigDataViewerError(f"Cannot listen on {host}, port {port}: {cause}{hint}") from error
