"""The options string of a macro's `run(command, options)`. Knows no Java."""

import re
from collections.abc import Mapping
from typing import TypeAlias

from bigdataviewer.errors import BigDataViewerError

Options: TypeAlias = dict[str, str | None]
"""The value of each key. A ticked checkbox has None."""

# ImageJ separates at spaces only, so that a no-break space is part of a name.
_SEPARATORS = " \t\r\n"
_KEY = re.compile(f"[{_SEPARATORS}]*+([^={_SEPARATORS}]*+)(=?)")
_BARE = re.compile(f"[^{_SEPARATORS}]*+")
_QUOTED = re.compile("'((?:[^']++|'')*+)'")
_BRACKET = re.compile(r"[\[\]]")


def parse_options(text: str) -> Options:
    """Read `key=value key=[a [b]] key='c]' checkbox`. As in ImageJ, the first of two equal keys counts.

    Beyond ImageJ, '' within quotes is one quote, so that every value can be written.
    """
    options: Options = {}
    at = 0
    while (match := _KEY.match(text, at)) and (match[1] or match[2]):
        key, value, at = match[1], None, match.end()
        if match[2]:
            value, at = _read_value(text, at, key)
        options.setdefault(key, value)
    return options


def _read_value(text: str, at: int, key: str) -> tuple[str, int]:
    if text.startswith("[", at):
        if (end := _closing_bracket(text, at)) is None:
            raise BigDataViewerError(f"The macro option {key!r} opens a [ that is never closed")
        return text[at + 1 : end], end + 1
    quoted = text.startswith("'", at)
    if (match := (_QUOTED if quoted else _BARE).match(text, at)) is None:
        raise BigDataViewerError(f"The macro option {key!r} opens a ' that is never closed")
    return match[1].replace("''", "'") if quoted else match[0], match.end()


def _closing_bracket(text: str, at: int) -> int | None:
    depth = 0
    for bracket in _BRACKET.finditer(text, at):
        depth += 1 if bracket[0] == "[" else -1
        if depth == 0:
            return bracket.start()
    return None


def spell_options(options: Mapping[str, str | None]) -> str:
    return " ".join(key if value is None else f"{key}={_spell(value)}" for key, value in options.items())


def _spell(value: str) -> str:
    if value and value[0] not in "['" and _BARE.fullmatch(value):
        return value
    if _closing_bracket(f"[{value}]", 0) == len(value) + 1:
        return f"[{value}]"
    return "'" + value.replace("'", "''") + "'"


def key_of(label: str) -> str:
    """The key of a checkbox that is named after something in a dataset."""
    return re.sub(f"[={_SEPARATORS}]", "_", label).lower()
