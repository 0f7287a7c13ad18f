"""Finding files by a pattern, and the fields in their names."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

from bigdataviewer.errors import BigDataViewerError

Fields: TypeAlias = dict[str, str]

FIELDS = ("t", "c", "z", "tile", "angle", "illumination")
NUMBER = r"[-+]?[0-9]+(?:\.[0-9]+)?"

_PLACEHOLDER = re.compile(r"\{(\w*)(?::[^{}]*)?\}|\*")
_TOKEN = re.compile(r"(?:(?<![0-9])-)?[0-9]+(?:\.[0-9]+)?|[^\W\d_]+|.")
_LABELS = {
    "t": "t|tp|tl|tm|time|timepoint|frame|f",
    "c": "c|ch|chn|chan|channel|w|cam|ex",
    "z": "z|zs|slice|plane|pln|sec",
    "tile": "tile|pos|position|p|s|m|xy|fov|site|series|well",
    "angle": "a|ang|angle|rot|view|v",
    "illumination": "i|ill|illum|illumination",
}


def is_pattern(path: Path) -> bool:
    return _PLACEHOLDER.search(path.as_posix()) is not None


def matching(pattern: Path) -> dict[Path, Fields]:
    """A field that stands twice has the same value both times. `*` stands for text that does not matter."""
    text = pattern.as_posix()
    wildcard, expression, end = "", "", 0
    seen: set[str] = set()
    for match in _PLACEHOLDER.finditer(text):
        literal, end = text[end : match.start()], match.end()
        wildcard += glob.escape(literal) + "*"
        expression += re.escape(literal)
        if (field := match[1]) is None:
            expression += "[^/]*?"
        elif (field := field.lower()) not in FIELDS:
            known = ", ".join(f"{{{name}}}" for name in FIELDS)
            raise BigDataViewerError(f"{pattern} has the field {match[0]}; the fields are {known}")
        else:
            value = NUMBER if field in "tz" else "[^/]+?"
            expression += f"(?P={field})" if field in seen else f"(?P<{field}>{value})"
            seen.add(field)
    compiled = re.compile(expression + re.escape(text[end:]), re.IGNORECASE if os.name == "nt" else 0)
    paths = sorted(map(Path, glob.iglob(re.sub(r"\*+", "*", wildcard) + glob.escape(text[end:]))))
    found = {path: fit.groupdict() for path in paths if (fit := compiled.fullmatch(path.as_posix()))}
    if not found:
        raise BigDataViewerError(f"No file matches {pattern}")
    for field in re.findall(r"\*\{(\w+)", text.lower()):
        if all(fields[field].startswith("-") for fields in found.values()):  # as in name-1, name-2
            for fields in found.values():
                fields[field] = fields[field][1:]
    return found


def in_order(values: Iterable[str]) -> list[str]:
    """Distinct values. Numbers sort as numbers, also within names."""
    distinct = set(values)
    if all(re.fullmatch(NUMBER, value) for value in distinct):
        return sorted(distinct, key=lambda value: (float(value), value))

    def parts(value: str) -> list[Any]:
        return [int(part) if i % 2 else part.lower() for i, part in enumerate(re.split("([0-9]+)", value))]

    return sorted(distinct, key=lambda value: (parts(value), value))


def is_even(numbers: Sequence[float]) -> bool:
    """Whether they rise in equal steps, but for the rounding in a name."""
    steps = [after - before for before, after in pairwise(numbers)]
    return not steps or (min(steps) > 0 and max(steps) < 1.5 * min(steps))


def along_z(files: Sequence[Path], where: Path) -> dict[Path, Fields]:
    """Files whose names differ in one field, as planes. Any others are refused, with a pattern to try."""
    folder = Path(os.path.commonpath(files))
    rows = [_TOKEN.findall(file.relative_to(folder).as_posix()) for file in files]
    if len({len(row) for row in rows}) > 1:
        odd = next(file for file, row in zip(files, rows, strict=True) if len(row) != len(rows[0]))
        raise BigDataViewerError(
            f"The names in {where} are not alike: {files[0].name} and {odd.name}. "
            f"Choose files with a pattern, such as {folder / 'name_{z}.tif'}"
        )
    columns = [part for column in zip(*rows, strict=True) for part in _plain_columns(column)]
    varying = [i for i, column in enumerate(columns) if len(set(column)) > 1]
    if len(varying) == 1:
        return {file: {"z": value} for file, value in zip(files, columns[varying[0]], strict=True)}
    raise BigDataViewerError(
        f"The names in {where} vary in {len(varying)} fields, so they are not one stack. Say what each is with a "
        f"pattern, such as {folder / _suggestion(columns, varying)}"
    )


def _plain_columns(column: Sequence[str]) -> list[Sequence[str]]:
    """A hyphen or a dot may be part of a number, or only stand between two fields."""
    if not all(re.fullmatch(NUMBER, value) for value in column):
        return [column]
    if all(value.startswith("-") for value in column):
        return [["-"] * len(column), *_plain_columns([value[1:] for value in column])]
    numbers = sorted(map(float, set(column)))
    if all("." in value for value in column) and not is_even(numbers):
        whole, _, fraction = zip(*(value.partition(".") for value in column), strict=True)
        if len(set(whole)) * len(set(fraction)) == len(set(column)) and is_even(
            sorted(map(int, set(fraction)))
        ):
            return [whole, ["."] * len(column), fraction]
    return [column]


def _suggestion(columns: Sequence[Sequence[str]], varying: Sequence[int]) -> str:
    """By the word before each field. Of the others, names are channels, and the longest run of numbers is z."""
    chosen: dict[int, str] = {}
    for i in varying:
        before = "".join(column[0] for column in columns[:i]).lower()
        for field, words in _LABELS.items():
            if field not in chosen.values() and re.search(f"(?<![a-z])({words})[-_ =]?$", before):
                chosen[i] = field
    for i in sorted(set(varying) - set(chosen), key=lambda i: -len(set(columns[i]))):
        numeric = all(re.fullmatch(NUMBER, value) for value in columns[i])
        free = [
            field
            for field in (("z", "tile", "t", "c") if numeric else ("c", "tile"))
            if field not in chosen.values()
        ]
        known = set(zip(*(columns[j] for j in chosen), strict=True))
        adds_nothing = chosen and len(set(zip(*(columns[j] for j in [*chosen, i]), strict=True))) == len(
            known
        )
        if free and not adds_nothing:
            chosen[i] = free[0]
    parts = (
        f"{{{chosen[i]}}}" if i in chosen else "*" if i in varying else c[0] for i, c in enumerate(columns)
    )
    return "".join(parts)
