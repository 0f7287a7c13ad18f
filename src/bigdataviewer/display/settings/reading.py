"""Applying a settings file to a viewer, as far as it fits."""

import math
from dataclasses import replace

import numpy as np

from bigdataviewer.display import ranges
from bigdataviewer.display.settings import beyond_java, layout
from bigdataviewer.display.state import FULL_RANGE, Range, SourceGroup, ViewerState
from bigdataviewer.geometry import Matrix, invert
from bigdataviewer.spimdata import list_ids, values
from bigdataviewer.spimdata.document import Element, document_name, serialize


def apply_settings(state: ViewerState, root: Element) -> tuple[ViewerState, str | None]:
    """The new state, and a warning if a part did not fit. A malformed file raises, and nothing is applied."""
    if root.tag != "Settings":
        raise values.problem(root, "is not <Settings>, so this is no settings file")
    viewer = values.child(root, "ViewerState")
    ours = layout.stored_sources(state)
    setups = layout.setups_by_position(root, list(ours))
    indices = {position: ours[setup] for position, setup in enumerate(setups) if setup is not None}
    misfits = [] if len(setups) == len(ours) else [f"it has {len(setups)} sources, not {len(ours)}"]

    state = _with_sources(state, root, indices, misfits)
    state = _with_groups(state, root, indices)
    state = _with_converters(state, root, misfits)
    state = beyond_java.with_section(state, root, misfits)
    state = _with_modes(state, viewer, misfits)
    state = _with_current(state, viewer, indices, misfits)
    bookmarks = {
        values.text(element, "key"): _invertible(element, "transform")
        for element in root.iterfind(layout.BOOKMARKS)
    }
    state = replace(state, bookmarks=bookmarks, settings_document=serialize(root))
    if not misfits:
        return state, None
    return state, f"{document_name(root)} was applied only as far as it fits: {'; '.join(misfits)}"


def _with_sources(
    state: ViewerState, root: Element, indices: dict[int, int], misfits: list[str]
) -> ViewerState:
    active = [_boolean(element, "active") for element in root.iterfind(layout.SOURCES)]
    manual = [_invertible(element, "affine") for element in root.iterfind(layout.TRANSFORMS)]
    if manual and len(manual) != len(active):
        misfits.append(f"it has {len(manual)} manual transforms for {len(active)} sources")
    fields: dict[int, dict[str, object]] = {index: {"active": active[at]} for at, index in indices.items()}
    for at, index in indices.items() if len(manual) == len(active) else ():
        fields[index]["manual_transform"] = None if np.array_equal(manual[at], np.eye(4)) else manual[at]
    return state.with_each(fields)


def _with_groups(state: ViewerState, root: Element, indices: dict[int, int]) -> ViewerState:
    groups = []
    for number, element in enumerate(root.iterfind(layout.GROUPS), 1):
        positions = map(values.integer, element.iterchildren("id"))
        members = frozenset(indices[position] for position in positions if position in indices)
        name = values.optional_text(element, "name") or f"group {number}"
        groups.append(SourceGroup(name, members, _boolean(element, "active")))
    return replace(state, groups=tuple(groups), current_group=0) if groups else state


def _with_converters(state: ViewerState, root: Element, misfits: list[str]) -> ViewerState:
    stored = {
        values.integer(element, "id"): ranges.spanning(
            _range(element, "currentMin", "currentMax"), _range(element, "rangeMin", "rangeMax")
        )
        for element in root.iterfind(layout.RANGE_GROUPS)
    }
    ours, foreign = layout.stored_sources(state), []
    groups = [*(stored[key] for key in sorted(stored)), *state.range_groups]
    places = {key: place for place, key in enumerate(sorted(stored))}
    sources = [replace(entry, range_group=entry.range_group + len(stored)) for entry in state.sources]
    for element in root.iterfind(layout.CONVERTERS):
        setup, key, argb = (values.integer(element, tag) for tag in ("id", "groupId", "color"))
        current = _range(element, "min", "max")
        if setup not in ours:
            foreign.append(setup)
            continue
        if key not in places:
            places[key] = len(groups)
            groups.append(ranges.spanning(current, FULL_RANGE))
        color = (argb >> 16 & 255, argb >> 8 & 255, argb & 255)
        entry = sources[ours[setup]]
        sources[ours[setup]] = replace(entry, display_range=current, color=color, range_group=places[key])
    if foreign:
        misfits.append(f"the data has no setup {list_ids(sorted(foreign))}")
    return ranges.without_empty_groups(replace(state, sources=tuple(sources), range_groups=tuple(groups)))


def _with_modes(state: ViewerState, viewer: Element, misfits: list[str]) -> ViewerState:
    mode = (values.optional_text(viewer, "DisplayMode") or "ss").lower()
    interpolation = (values.optional_text(viewer, "Interpolation") or "nearestneighbor").lower()
    if mode not in layout.MODES:
        misfits.append(f"the display mode {values.quoted(mode)} is unknown")
    if interpolation not in ("nearestneighbor", "nlinear"):
        misfits.append(f"the interpolation {values.quoted(interpolation)} is unknown")
    fused, grouped = layout.MODES.get(mode, layout.MODES["ss"])
    linear = interpolation == "nlinear"
    return replace(state, fused=fused, grouped=grouped, interpolation="linear" if linear else "nearest")


def _with_current(
    state: ViewerState, viewer: Element, indices: dict[int, int], misfits: list[str]
) -> ViewerState:
    def read(tag: str, choices: dict[int, int], otherwise: int) -> int:
        position = -1 if values.find(viewer, tag) is None else values.integer(viewer, tag)
        if position >= 0 and position not in choices:  # Java writes -1 for none
            misfits.append(f"{tag} {position} does not exist")
        return choices.get(position, otherwise)

    return replace(
        state,
        current_source=read("CurrentSource", indices, state.current_source),
        current_group=read("CurrentGroup", {i: i for i in range(len(state.groups))}, state.current_group),
        time_index=read("CurrentTimePoint", {i: i for i in range(len(state.timepoints))}, state.time_index),
    )


def _boolean(parent: Element, tag: str) -> bool:
    word = values.text(parent, tag)
    if word.lower() not in ("true", "false"):
        raise values.problem(values.child(parent, tag), f"has {values.quoted(word)}, not true or false")
    return word.lower() == "true"


def _range(parent: Element, low_tag: str, high_tag: str) -> Range:
    low, high = values.number(parent, low_tag), values.number(parent, high_tag)
    if not math.isfinite(high - low):
        raise values.problem(parent, f"has a <{low_tag}> or <{high_tag}> that is not finite")
    return low, high


def _invertible(parent: Element, tag: str) -> Matrix:
    matrix = values.affine(parent, tag)
    invert(matrix, values.place(values.child(parent, tag)))
    return matrix
