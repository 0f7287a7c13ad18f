"""What a command asks for, and how a macro answers. Knows no Java."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.options import Options

Values: TypeAlias = dict[str, Any]
"""By key. As entered, each is text or a checkbox's state; `typed` turns text into numbers."""


@dataclass(frozen=True)
class Field:
    """One row of a dialog. The type of `default` makes it a checkbox, an integer, a number or text."""

    key: str
    label: str
    default: bool | int | float | str
    old_keys: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    browse: str | None = None
    """"open" or "save", for a path."""
    enabled: Callable[[Values], bool] = lambda values: True
    remembered: bool = True
    """Whether the last answer replaces the default, for as long as ImageJ runs."""
    resets: bool = False
    """Whether the field goes back to its default while it is disabled."""

    @property
    def is_checkbox(self) -> bool:
        return isinstance(self.default, bool)

    @property
    def entered_default(self) -> bool | str:
        if isinstance(self.default, bool | str):
            return self.default
        return str(self.default).removesuffix(".0")


@dataclass(frozen=True)
class Form:
    title: str
    fields: Sequence[Field]
    status: Callable[[Values], str] | None = None
    """A line below the fields that follows what is entered."""


def answered_by_macro(form: Form, options: Options, current: Values) -> Values:
    """A checkbox that the macro leaves out is off. Any other field keeps its current value."""
    values: Values = {}
    for field in form.fields:
        given = [options[key] for key in (field.key, *field.old_keys) if key in options]
        if field.is_checkbox:
            values[field.key] = bool(given) and given[0] in (None, "true")
        else:
            values[field.key] = next((value for value in given if value is not None), current[field.key])
    return values


def typed(form: Form, entered: Values) -> Values:
    """Check the answers, and turn text into numbers. A disabled field may hold anything, and gives its default."""
    values = {}
    for field in form.fields:
        try:
            values[field.key] = _typed(field, entered[field.key])
        except BigDataViewerError:
            if field.enabled(entered):
                raise
            values[field.key] = field.default
    return values


def _typed(field: Field, value: Any) -> object:
    if field.choices and value not in field.choices:
        raise BigDataViewerError(
            f"{field.key} cannot be {value!r}; the choices are {', '.join(field.choices)}"
        )
    if isinstance(field.default, bool | str):
        return value
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    whole = isinstance(field.default, int)
    if not math.isfinite(number) or (whole and not number.is_integer()):
        raise BigDataViewerError(f"{field.key} must be a {'whole ' * whole}number, not {value!r}")
    return int(number) if whole else number


def as_options(entered: Mapping[str, bool | str]) -> Options:
    return {key: None if value is True else value for key, value in entered.items() if value is not False}
