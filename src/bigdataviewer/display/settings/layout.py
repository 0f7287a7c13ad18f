"""What reading and writing agree on, and edits of elements that leave all else in place."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from bigdataviewer.display.state import ViewerState
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

K = TypeVar("K")

MODES = {"ss": (False, False), "sg": (False, True), "fs": (True, False), "fg": (True, True)}
"""Whether a `DisplayMode` is fused, and whether it is grouped."""

SOURCES = "ViewerState/Sources/Source"
GROUPS = "ViewerState/SourceGroups/SourceGroup"
CONVERTERS = "SetupAssignments/ConverterSetups/ConverterSetup"
RANGE_GROUPS = "SetupAssignments/MinMaxGroups/MinMaxGroup"
TRANSFORMS = "ManualSourceTransforms/SourceTransform"
BOOKMARKS = "Bookmarks/Bookmark"


def stored_sources(state: ViewerState) -> dict[int, int]:
    """From setup id to source index, for the sources that a settings file describes, in its order."""
    return {entry.setup: index for index, entry in enumerate(state.sources) if entry.setup is not None}


def setups_by_position(root: Element, ours: list[int]) -> list[int | None]:
    """Which of our setups each `Source` of a file stands for.

    Only the converters name setups. Where they name some of ours, they tell; otherwise the position does.
    """
    count, known = len(root.findall(SOURCES)), set(ours)
    theirs = sorted(values.integer(element, "id") for element in root.iterfind(CONVERTERS))
    if len(theirs) == count and not known.isdisjoint(theirs):
        return [setup if setup in known else None for setup in theirs]
    return [ours[position] if position < len(ours) else None for position in range(count)]


def section(root: Element, path: str) -> Element:
    for tag in path.split("/"):
        found = root.find(tag)
        root = values.add(root, tag) if found is None else found
    return root


def arranged(root: Element, path: str, keys: Iterable[K], old: Mapping[K, Element]) -> dict[K, Element]:
    """Leave one element per key at `path`, in order, reusing the old ones."""
    folder, _, tag = path.rpartition("/")
    parent = section(root, folder)
    wanted = {key: old[key] if key in old else values.add(parent, tag) for key in keys}
    if root.findall(path) != list(wanted.values()):  # if they are in order, comments stay between them
        for element in root.findall(path):
            values.remove(element)
        parent.extend(wanted.values())
    return wanted


def put(parent: Element, **children: str | float) -> None:
    for tag, value in children.items():
        if isinstance(value, float) and value.is_integer() and abs(value) <= 2**31:
            value = int(value)  # old versions of Java read only whole numbers
        values.set_text(section(parent, tag), str(value).lower() if isinstance(value, bool) else str(value))
