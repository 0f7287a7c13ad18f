"""A setup's <appearance>: our own element, which Java passes over."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from lxml import etree

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

if TYPE_CHECKING:
    from bigdataviewer.spimdata.setups import Setup

DISPLAY_SETTINGS = "displaysettings"
"""The attribute in which BigDataViewer-Playground and BIOP's importers keep colours and ranges."""


def read(setup: Element) -> dict[str, Any]:
    """Fields of `Setup`."""
    element = setup.find("appearance")
    if element is None:
        return {}
    look: dict[str, Any] = {"channel_name": values.optional_text(element, "channel")}
    look["labels"] = (values.optional_text(element, "labels") or "").lower() == "true"
    if values.optional_text(element, "color"):
        look["color"] = _color(element, count=3)
    if values.optional_text(element, "range"):
        look["display_range"] = _range(*values.numbers(element, "range", count=2))
    return look


def write(element: Element, setup: "Setup") -> None:
    etree.strip_elements(element, "appearance")
    texts = {
        "channel": setup.channel_name,
        "color": setup.color and " ".join(map(str, setup.color)),
        "range": setup.display_range and values.spell(setup.display_range),
        "labels": setup.labels and "true",
    }
    if any(texts.values()):
        appearance = values.add(element, "appearance")
        for tag in filter(texts.get, texts):
            values.add(appearance, tag, texts[tag])


def display_settings(section: Element) -> dict[int, dict[str, Any]]:
    """Fields of `Setup`, by the attribute's id. It is another program's, so what is odd in it is passed over."""
    found = {}
    for entry in section.iterfind(f"Attributes[@name='{DISPLAY_SETTINGS}']/*"):
        with suppress(BigDataViewerError):
            if values.text(entry, "isset").lower() == "true":
                found[values.integer(entry, "id")] = {
                    "color": _color(entry, count=4),
                    "display_range": _range(values.number(entry, "min"), values.number(entry, "max")),
                    "labels": (values.optional_text(entry, "islabelimage") or "").lower() == "true",
                }
    return found


def _color(element: Element, count: int) -> tuple[int, ...]:
    color = values.integers(element, "color", count=count)[:3]
    if not all(0 <= component <= 255 for component in color):
        raise values.problem(element, "has a colour beyond 0 to 255")
    return tuple(color)


def _range(low: float, high: float) -> tuple[float, float] | None:
    return (low, high) if 0 < high - low < math.inf else None
