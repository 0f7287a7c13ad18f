"""Plugins > BigDataViewer > Open XML/HDF5."""

from bigdataviewer.fiji.commands.asking.forms import Form
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.locations import (
    GRID_FIELD,
    grid_of,
    location_field,
    required_location,
    status_of,
)
from bigdataviewer.fiji.commands.viewer_process import view_location

_FORM = Form(
    "Open XML/HDF5",
    [location_field("xml", "xml file", old_keys=("open", "select")), GRID_FIELD],
    status=lambda values: status_of(values["xml"]),
)


def run(prompt: Prompt) -> None:
    prompt.ask(_FORM, lambda values: view_location(required_location(values, "xml"), grid_of(values)))
