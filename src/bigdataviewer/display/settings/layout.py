"""What reading and writing agree on."""

from bigdataviewer.display.state import ViewerState
from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element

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
