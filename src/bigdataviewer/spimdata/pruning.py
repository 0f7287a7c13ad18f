"""Cutting a document down to some of its views."""

from collections.abc import Set

from bigdataviewer.spimdata import values
from bigdataviewer.spimdata.document import Element
from bigdataviewer.spimdata.registrations import view_of
from bigdataviewer.spimdata.timepoints import read_timepoints, write_timepoints

_PER_VIEW = (
    "SequenceDescription/MissingViews/MissingView",
    "ViewRegistrations/ViewRegistration",
    "ViewInterestPoints/ViewInterestPointsFile[@timepoint][@setup]",
)


def prune(root: Element, timepoints: Set[int], setups: Set[int]) -> None:
    listed = values.child(values.child(root, "SequenceDescription"), "Timepoints")
    if timepoints != set(read_timepoints(listed)):
        write_timepoints(listed, sorted(timepoints))
    for element in root.findall("SequenceDescription/ViewSetups/ViewSetup"):
        if values.integer(element, "id") not in setups:
            values.remove(element)
    for path in _PER_VIEW:
        for element in root.findall(path):
            timepoint, setup = view_of(element)
            if timepoint not in timepoints or setup not in setups:
                values.remove(element)
