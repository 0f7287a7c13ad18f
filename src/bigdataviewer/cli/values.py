"""Values on the command line, as people type them. A function given None, for an absent option, returns None."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar, overload

from typer import Option

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.errors import BigDataViewerError

S = TypeVar("S", bound=str)

_SEPARATORS = r"[\s,;:/xX×*()\[\]{}]+"
_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")


def text_option(metavar: str, meaning: str, *names: str) -> Any:
    """An option that the command parses with a function of this module."""
    return Option(*names, metavar=metavar, help=meaning, show_default=False)


def choice_option(meaning: str | None = None, *names: str) -> Any:
    """For a parameter whose type is an enum: takes its values in any letter case."""
    return Option(*names, help=meaning, case_sensitive=False)


@overload
def numbers(text: str, flag: str, count: int | None = None) -> tuple[float, ...]: ...
@overload
def numbers(text: str | None, flag: str, count: int | None = None) -> tuple[float, ...] | None: ...
def numbers(text: str | None, flag: str, count: int | None = None) -> tuple[float, ...] | None:
    """Takes `1,1,2.5`, `1 1 2.5`, `1x1x2.5`, `(1; 1; 2.5)` and the like."""
    return None if text is None else tuple(map(float, _parts(text, flag, count, _NUMBER, "numbers")))


@overload
def integers(text: str, flag: str, count: int | None = None) -> tuple[int, ...]: ...
@overload
def integers(text: str | None, flag: str, count: int | None = None) -> tuple[int, ...] | None: ...
def integers(text: str | None, flag: str, count: int | None = None) -> tuple[int, ...] | None:
    return None if text is None else tuple(map(int, _parts(text, flag, count, _WHOLE, "whole numbers")))


def interval(text: str, flag: str) -> tuple[float, ...]:
    """Two numbers, also as `100-900` or `100..900`."""
    return numbers(re.sub(r"(?<=[0-9])(\s*(\.\.|–)|-|\s+-\s)", " ", text, count=1), flag, 2)


def triples(text: str | None, flag: str) -> list[tuple[int, ...]] | None:
    """Takes `1,1,1 2,2,1`, `1x1x1,2x2x1`, `1 1 1; 2 2 1`, and Java's `{ {1,1,1}, {2,2,1} }`."""
    if text is None:
        return None
    found = _parts(text, flag, None, _WHOLE, "x,y,z triples of whole numbers")
    gaps = _WHOLE.split(text)[1:-1]
    # In `1,1 2,2 4,4` the gaps show pairs, which must not pass for two triples.
    inner = {gap.strip().lower() for index, gap in enumerate(gaps) if index % 3 != 2}
    if len(found) % 3 or len(inner) > 1:
        raise BigDataViewerError(f"{flag} takes x,y,z triples of whole numbers, not {text!r}")
    return [tuple(map(int, found[first : first + 3])) for first in range(0, len(found), 3)]


def ids(text: str | Sequence[str] | None, flag: str) -> tuple[int, ...] | None:
    """Takes `0,5-9:2`, also with spaces or semicolons, or a repeated option. An empty selection is an error."""
    if (text := _joined(text)) is None:
        return None
    from bigdataviewer.spimdata import parse_pattern

    tight = re.sub(r"\s*([-:])\s*", r"\1", re.sub(r"\.\.|[–−]", "-", text))
    items = [item for item in re.split(r"[\s,;()\[\]{}]+", tight) if item]
    return parse_pattern(",".join(_some(items, flag)), flag)


def names(text: str | Sequence[str] | None, flag: str) -> list[str] | None:
    """Names between commas, or of a repeated option. They may hold spaces. An empty selection is an error."""
    text = _joined(text)
    return None if text is None else _some([name.strip() for name in text.split(",") if name.strip()], flag)


@overload
def choice(text: str, flag: str, choices: Iterable[S]) -> S: ...
@overload
def choice(text: str | None, flag: str, choices: Iterable[S]) -> S | None: ...
def choice(text: str | None, flag: str, choices: Iterable[S]) -> S | None:
    """One of the choices, whatever the letter case, and with or without `-` and `_`."""
    if text is None:
        return None
    plain: Callable[[str], str] = lambda word: re.sub(r"[-_\s]", "", word).casefold()  # noqa: E731
    known = {plain(each): each for each in choices}
    if plain(text) not in known:
        raise BigDataViewerError(f"{flag} takes one of {', '.join(known.values())}, not {text!r}")
    return known[plain(text)]


def path(text: str | os.PathLike[str]) -> str:
    """With `~` expanded, which a shell leaves inside quotes, after `=`, and on Windows. A URL loses its login."""
    if not (given := without_login(os.fspath(text))):  # as from a shell variable that is not set
        raise BigDataViewerError("A path is empty; for the current folder, give .")
    return given if os.path.lexists(given) else os.path.expanduser(given)


def _parts(text: str, flag: str, count: int | None, form: re.Pattern[str], kind: str) -> list[str]:
    parts = [part for part in re.split(_SEPARATORS, text.replace("−", "-")) if part]
    # `1,,2` lacks a number. `1,5x2` has a decimal comma, while longer lists may be grouped by another separator.
    mixed = re.search(r"[0-9],[0-9]", text) and re.search(r"[0-9.][^-+,.0-9eE]+[-+.0-9]", text)
    unclear = re.search(r",\s*,", text) or (mixed and form is _NUMBER and (count or 3) == 3)
    if unclear or not parts or len(parts) != (count or len(parts)) or not all(map(form.fullmatch, parts)):
        raise BigDataViewerError(f"{flag} takes {f'{count} ' if count else ''}{kind}, not {text!r}")
    return parts


def _joined(text: str | Sequence[str] | None) -> str | None:
    return text if isinstance(text, str) else ",".join(text) if text else None


def _some(items: list[str], flag: str) -> list[str]:
    if not items:
        raise BigDataViewerError(f"{flag} is empty; leave it out to take all")
    return items
