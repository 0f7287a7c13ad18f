"""The files of Neuroglancer's web client, from its Python package."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

FOLDER = "v/neuroglancer/"
"""Within a dataset's address. The client starts only below a folder `v`."""

POLICY = (
    "default-src 'self' blob: data:; script-src 'self' blob: 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'"
)
"""The client can reach no other server, whatever state a link gives it. It generates some of its code."""

# Not left to the system's table, which on Windows may call scripts plain text.
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".wasm": "application/wasm"}

# This build waits for events from a Python program, and complains until it is connected. We have none to send, and a
# real stream would take one of the six connections that a browser allows for all its tabs.
_NO_EVENTS = (
    b"window.EventSource = class { constructor() { setTimeout(() => this.onopen?.()) } close() {} }\n"
)


@dataclass(frozen=True)
class File:
    content: bytes
    media_type: str


def client_files() -> dict[str, File]:
    """By name; the page's is empty. None without the `web` extra. Importing the package would take seconds."""
    spec = find_spec("neuroglancer")
    paths = Path(spec.origin).parent.glob("static/client/*") if spec and spec.origin else ()
    files = {
        path.name: File(path.read_bytes(), _TYPES[path.suffix]) for path in paths if path.suffix in _TYPES
    }
    if (page := files.pop("index.html", None)) is None:
        return {}
    content = page.content.replace(b"<script", b'<script src="no-events.js"></script><script', 1)
    return files | {"": File(content, page.media_type), "no-events.js": File(_NO_EVENTS, _TYPES[".js"])}
