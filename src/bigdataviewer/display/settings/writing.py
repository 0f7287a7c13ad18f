"""Writing a viewer's state over the settings last loaded, so that all else in them survives."""

import numpy as np
from lxml import etree

from bigdataviewer.display.settings import beyond_java, layout
from bigdataviewer.display.state import ViewerState
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element, new_root, parse_xml, serialize


def settings_bytes(state: ViewerState) -> bytes:
    loaded = state.settings_document
    root = new_root("Settings", "settings") if loaded is None else parse_xml(loaded, "settings")
    ours = layout.stored_sources(state)
    setups = layout.setups_by_position(root, list(ours))
    positions = {index: position for position, index in enumerate(ours.values())}

    def per_source(path: str) -> list[tuple[Element, int]]:
        old = {s: element for s, element in zip(setups, root.findall(path), strict=False) if s is not None}
        return [(element, ours[setup]) for setup, element in layout.arranged(root, path, ours, old).items()]

    for element, index in per_source(layout.SOURCES):
        layout.put(element, active=state.sources[index].active)
    _write_viewer(root, state, positions)
    _write_converters(root, state)
    for element, index in per_source(layout.TRANSFORMS):
        manual = state.sources[index].manual_transform
        element.set("type", "affine")
        layout.put(element, affine=values.spell_affine(np.eye(4) if manual is None else manual))
    old = {values.text(element, "key"): element for element in root.iterfind(layout.BOOKMARKS)}
    for key, element in layout.arranged(root, layout.BOOKMARKS, state.bookmarks, old).items():
        layout.put(element, key=key, transform=values.spell_affine(state.bookmarks[key]))
    beyond_java.write_section(root, state)
    etree.indent(root)
    return serialize(root)


def _write_viewer(root: Element, state: ViewerState, positions: dict[int, int]) -> None:
    old = dict(enumerate(root.iterfind(layout.GROUPS)))
    for index, element in layout.arranged(root, layout.GROUPS, range(len(state.groups)), old).items():
        group = state.groups[index]
        layout.put(element, active=group.active, name=group.name)
        for member in element.findall("id"):
            element.remove(member)
        for position in sorted(positions[source] for source in group.members if source in positions):
            values.add(element, "id", position)
    layout.put(
        layout.section(root, "ViewerState"),
        DisplayMode=next(name for name, mode in layout.MODES.items() if mode == (state.fused, state.grouped)),
        Interpolation="nlinear" if state.interpolation == "linear" else "nearestneighbor",
        CurrentSource=positions.get(state.current_source, 0),
        CurrentGroup=state.current_group,
        CurrentTimePoint=state.time_index,
    )


def _write_converters(root: Element, state: ViewerState) -> None:
    entries = {setup: state.sources[index] for setup, index in layout.stored_sources(state).items()}
    keys = {group: key for key, group in enumerate(sorted({e.range_group for e in entries.values()}))}
    old = {values.integer(element, "id"): element for element in root.iterfind(layout.CONVERTERS)}
    for setup, element in layout.arranged(root, layout.CONVERTERS, entries, old).items():
        entry = entries[setup]
        low, high = state.range_of(entry)
        alpha = values.integer(element, "color") >> 24 & 255 if setup in old else 255
        color = int.from_bytes(bytes([alpha, *entry.color]), signed=True)
        layout.put(element, id=setup, min=low, max=high, color=color, groupId=keys[entry.range_group])
    old = {values.integer(element, "id"): element for element in root.iterfind(layout.RANGE_GROUPS)}
    used = list(keys)
    for key, element in layout.arranged(root, layout.RANGE_GROUPS, keys.values(), old).items():
        group = state.range_groups[used[key]]
        layout.put(
            element,
            id=key,
            fullRangeMin=min(-(2**31), group.bounds[0]),
            fullRangeMax=max(2**31 - 1, group.bounds[1]),
            rangeMin=group.bounds[0],
            rangeMax=group.bounds[1],
            currentMin=group.current[0],
            currentMax=group.current[1],
        )
