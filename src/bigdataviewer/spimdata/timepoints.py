"""The three forms of <Timepoints>: range, list and pattern."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from lxml import etree

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

MAX_IDS = 1_000_000
"""How far a range or a pattern may expand."""

_ITEM = re.compile(r"\s*+([0-9]{1,18})\s*+(?:-\s*+([0-9]{1,18})\s*+(?::\s*+([0-9]{1,18})\s*+)?)?")


@dataclass(frozen=True)
class Timing:
    """In seconds. Java passes over the elements that hold it."""

    step: float | None = None
    """From one id to the next."""
    stamps: Mapping[int, float] = field(default_factory=dict)
    """By id, where they were measured."""


def parse_pattern(pattern: str, what: str = "The pattern") -> tuple[int, ...]:
    """The ids that a pattern such as `1,5-9:2` stands for, ascending. An empty pattern is id 0."""
    if not pattern.strip():
        return (0,)
    ids: set[int] = set()
    expanded = 0
    for item in pattern.strip().removesuffix(",").split(",", MAX_IDS):
        match = _ITEM.fullmatch(item)
        if match is None or int(match[3] or 1) == 0:
            raise BigDataViewerError(f"{what} has {values.quoted(item.strip())}; write 3, 3-9 or 3-9:2")
        first, last, step = int(match[1]), int(match[2] or match[1]), int(match[3] or 1)
        run = range(first, last + 1, step) if first <= last else range(first, last - 1, -step)
        expanded += len(run)
        if expanded > MAX_IDS:
            raise BigDataViewerError(f"{what} expands to more than {MAX_IDS:,} ids, which is the limit")
        ids.update(run)
    return tuple(sorted(ids))


def spell_pattern(ids: Iterable[int]) -> str:
    """Ascending ids as a pattern: `0-2,5`."""
    runs: list[list[int]] = []
    for id_ in ids:
        if runs and runs[-1][1] == id_ - 1:
            runs[-1][1] = id_
        else:
            runs.append([id_, id_])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def read_timepoints(element: Element) -> tuple[int, ...]:
    """The ids, ascending."""
    form = values.text(element, "@type")
    if form == "pattern":
        pattern = values.child(element, "integerpattern")
        return parse_pattern(values.text(pattern), values.place(pattern))
    if form == "range":
        first, last = values.integer(element, "first"), values.integer(element, "last")
        if last - first >= MAX_IDS:
            raise values.problem(element, f"spans more than {MAX_IDS:,} ids, which is the limit")
        ids = tuple(range(first, last + 1))
    elif form == "list":
        ids = tuple(sorted({values.integer(entry, "id") for entry in element.iterchildren("Timepoint")}))
    else:
        raise values.problem(element, f"has the type {values.quoted(form)}, not range, list or pattern")
    if not ids:
        raise values.problem(element, "holds no timepoint")
    return ids


def write_timepoints(element: Element, ids: Sequence[int]) -> None:
    """Make an element hold these ascending ids. A pattern stays a pattern, and unknown children stay."""
    etree.strip_elements(element, "first", "last", "Timepoint", "integerpattern")
    if element.get("type") == "pattern":
        values.add(element, "integerpattern", spell_pattern(ids))
    elif ids[-1] - ids[0] == len(ids) - 1:
        element.set("type", "range")
        values.add(element, "first", ids[0])
        values.add(element, "last", ids[-1])
    else:
        element.set("type", "list")
        for id_ in ids:
            values.add(values.add(element, "Timepoint"), "id", id_)


def read_timing(element: Element) -> Timing:
    step = values.number(element, "stepSeconds") if values.optional_text(element, "stepSeconds") else None
    stamps = {values.integer(entry, "@id"): values.number(entry) for entry in element.iterchildren("seconds")}
    if not (all(map(math.isfinite, stamps.values())) and 0 < (1 if step is None else step) < math.inf):
        raise values.problem(element, "has a time that is not finite, or a step that is not positive")
    return Timing(step, stamps)


def write_timing(element: Element, timing: Timing) -> None:
    if timing.step:
        values.add(element, "stepSeconds", values.spell([timing.step]))
    for id_, seconds in timing.stamps.items():
        values.add(element, "seconds", values.spell([seconds]), id=id_)
