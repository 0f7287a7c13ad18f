"""Logins given in URLs. They are taken out where a URL enters, so that no message, location or XML holds one."""

import re
from urllib.parse import unquote

# The second form is a password with an unescaped /, ? or #, which is told from a port by not being a number.
_LOGIN = re.compile(
    r"([a-z][a-z0-9+.-]+://)([^/?#]*|[^/?#:@\[]*:(?![0-9]*(?:[/?#]|\Z))[^@]*)@(.*)", re.IGNORECASE | re.DOTALL
)
_ORIGIN = re.compile(r"[^/?#]*(?://[^/?#]*)?")

_known: dict[str, dict[str, str]] = {}
"""By origin, and then by the folder for which each was given; the latest last."""


def without_login(url: str) -> str:
    """The URL as it may be shown. From now on, this process sends its login to that server, and to no other."""
    match = _LOGIN.fullmatch(url)
    if match is None:
        return url
    scheme, login, rest = match.groups()
    origin, path = _split(scheme + rest)
    folder = path[: path.rfind("/") + 1]
    others = {known: value for known, value in _known.get(origin, {}).items() if known != folder}
    _known[origin] = {**others, folder: login}
    return scheme + rest


def with_login(url: str) -> str:
    """The URL for another process, which has to log in too."""
    login = None if _LOGIN.fullmatch(url) else _login(url)
    return url if login is None else url.replace("://", f"://{login}@", 1)


def user_and_password(url: str) -> str | None:
    """As `user:password`, for a URL without a login."""
    login = _login(url)
    return None if login is None else unquote(login if ":" in login else f"{login}:")


def _login(url: str) -> str | None:
    origin, path = _split(url)
    logins = _known.get(origin, {})
    nearest = max(reversed(logins), key=lambda folder: path.startswith(folder) * len(folder), default=None)
    return None if nearest is None else logins[nearest]


def _split(url: str) -> tuple[str, str]:
    path = _ORIGIN.sub("", url, count=1)
    return url[: len(url) - len(path)].lower(), path
