"""Paths and URLs, as people type them."""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.spimdata import is_url

Location: TypeAlias = Path | str
"""An absolute path, or a URL."""

_NEUROGLANCER = re.compile(r"\A(?:zarr[23]?|n5)://(?=\w+://)|(?:\||%7C)(?:zarr[23]?|n5):?\Z")
_THROUGH_PATHLIB = re.compile(r"(https?|s3|gs):[/\\](?![/\\])(.*)", re.IGNORECASE)


def location_of(data: Any) -> Location | None:
    """An absolute path or a URL without its login. None for what is neither."""
    if not isinstance(data, str | os.PathLike):
        return None
    text = os.fsdecode(data)
    if (match := _THROUGH_PATHLIB.fullmatch(text)) and not os.path.exists(text):
        text = f"{match[1]}://" + match[2].replace("\\", "/")
    if is_url(text.strip()):
        return without_login(_NEUROGLANCER.sub("", text.strip()))
    if text.startswith("file:/"):
        from urllib.request import url2pathname

        parts = urlsplit(text)
        text = url2pathname(("" if parts.netloc in ("", "localhost") else f"//{parts.netloc}") + parts.path)
    return Path(os.path.expanduser(text)).absolute()
