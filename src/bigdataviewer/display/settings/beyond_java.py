"""The section `Display`: what Java's elements cannot hold. Java passes over it."""

import math
from dataclasses import replace
from typing import Any, get_args

from bigdataviewer.display.settings import layout
from bigdataviewer.display.state import SourceState, ViewerState
from bigdataviewer.renderer import colormaps
from bigdataviewer.renderer.scene import Blending, LabelStyle
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

SECTION = "Display"


def with_section(state: ViewerState, root: Element, misfits: list[str]) -> ViewerState:
    """Without the section the picture is Java's, except that labels stay labels."""

    def choice(parent: Element, tag: str, known: tuple[str, ...]) -> Any:
        word = (values.optional_text(parent, tag) or "none").lower()
        if word not in (*known, "none"):
            misfits.append(f"the {tag.lower()} {values.quoted(word)} is unknown")
        return word if word in known else None

    ours = layout.stored_sources(state)
    looks: dict[int, dict[str, Any]] = {}
    for index in ours.values():
        entry = state.sources[index]
        looks[index] = {"colormap": None, "gamma": 1.0, "opacity": entry.opacity if entry.labels else 1.0}
    if (section := values.find(root, SECTION)) is None:
        return replace(state.with_each(looks), blending="sum", even_overlaps=False)
    for element in section.iterchildren("Setup"):
        if (place := ours.get(values.integer(element, "id"))) is not None:
            looks[place] = {
                "colormap": choice(element, "colormap", colormaps.NAMES),
                "gamma": _number(element, "gamma", 1e-3, math.inf),
                "opacity": _number(element, "opacity", 0, 1),
                "labels": choice(element, "labels", get_args(LabelStyle)),
            }
    return replace(
        state.with_each(looks),
        blending=choice(section, "Blending", get_args(Blending)) or "sum",
        even_overlaps=choice(section, "Overlaps", ("even", "added")) == "even",
    )


def write_section(root: Element, state: ViewerState) -> None:
    """A state that Java's elements describe whole gets no section."""
    special = {
        s: state.sources[i] for s, i in layout.stored_sources(state).items() if _is_special(state.sources[i])
    }
    if root.find(SECTION) is None and not special and state.blending == "sum" and not state.even_overlaps:
        return
    section = layout.section(root, SECTION)
    layout.put(section, Blending=state.blending, Overlaps="even" if state.even_overlaps else "added")
    old = {values.integer(element, "id"): element for element in section.iterchildren("Setup")}
    for setup, element in layout.arranged(root, f"{SECTION}/Setup", special, old).items():
        entry = special[setup]
        layout.put(element, id=setup, colormap=entry.colormap or "none", labels=entry.labels or "none")
        layout.put(element, gamma=entry.gamma, opacity=entry.opacity)


def _is_special(entry: SourceState) -> bool:
    is_plain = (entry.colormap, entry.gamma, entry.opacity, entry.labels) == (None, 1, 1, None)
    return not is_plain or bool(getattr(entry.source, "labels", False))


def _number(parent: Element, tag: str, least: float, most: float) -> float:
    value = 1.0 if values.find(parent, tag) is None else values.number(parent, tag)
    if not (least <= value <= most and math.isfinite(value)):
        raise values.problem(values.child(parent, tag), f"has {value:g}, which is no {tag}")
    return value
