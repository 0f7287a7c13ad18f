"""Paths and URLs, as people type them."""

import os
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.spimdata import is_url

Location: TypeAlias = Path | str
"""An absolute path, or a URL."""


def location_of(data: Any) -> Location | None:
    """An absolute path or a URL without its login. None for what is neither."""
    if not isinstance(data, str | os.PathLike):
        return None
    text = os.fsdecode(data)
    if is_url(text):
        return without_login(text)
    if text.startswith("file:/"):
        from urllib.request import url2pathname

        parts = urlsplit(text)
        text = url2pathname(("" if parts.netloc in ("", "localhost") else f"//{parts.netloc}") + parts.path)
    return Path(os.path.expanduser(text)).absolute()
