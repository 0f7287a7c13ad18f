"""File > Import > BigDataViewer..."""

from dataclasses import replace
from functools import partial

from bigdataviewer import dataset
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.imported import import_image
from bigdataviewer.fiji.commands.locations import location_field, required_location, status_of
from bigdataviewer.fiji.images.hyperstack import Hyperstack, select
from bigdataviewer.fiji.jvm.java import JavaObject
from bigdataviewer.spimdata import Setup


def _has_dataset(values: Values) -> bool:
    return bool(values["xml"].strip())


_FORM = Form(
    "Import from BigDataViewer file",
    [
        location_field("xml", "xml file"),
        Field("timepoint", "timepoint index", 0, enabled=lambda v: _has_dataset(v) and not v["hyperstack"]),
        Field("setup", "setup index", 0, enabled=_has_dataset),
        Field("resolution", "resolution level", 0, enabled=_has_dataset),
        Field(
            "open", "open as virtual stack", False, enabled=lambda v: _has_dataset(v) and not v["hyperstack"]
        ),
        Field(
            "hyperstack", "all timepoints and channels, as a virtual hyperstack", False, enabled=_has_dataset
        ),
    ],
    status=lambda values: status_of(values["xml"]),
)


def run(prompt: Prompt) -> None:
    prompt.ask(_FORM, _import).show()


def _import(values: Values) -> JavaObject:
    virtual = values["open"] or values["hyperstack"]
    return import_image(required_location(values, "xml"), partial(_select, values), virtual=virtual)


def _select(values: Values, data: dataset.Dataset) -> Hyperstack:
    """The dialog counts from 0 rather than by id, and an index out of range is the nearest one, as in Java."""
    time_index, setup_index = (
        _clamp(values["timepoint"], len(data.timepoints)),
        _clamp(values["setup"], len(data.setups)),
    )
    setup = list(data.setups.values())[setup_index]
    timepoint = None if values["hyperstack"] else data.timepoints[time_index]
    level = _clamp(values["resolution"], len(data.levels(timepoint=timepoint, setup=setup.id)))
    if values["hyperstack"]:
        channels = [other.id for other in data.setups.values() if _but_channel(other) == _but_channel(setup)]
        hyperstack = select(data, None, channels, level, estimate=True)
        return replace(hyperstack, title=f"{hyperstack.title} all {setup_index}")
    hyperstack = select(data, timepoint, setup.id, level, estimate=True)
    return replace(hyperstack, title=f"{hyperstack.title} {time_index} {setup_index}")


def _clamp(index: int, count: int) -> int:
    return max(0, min(index, count - 1))


def _but_channel(setup: Setup) -> object:
    """What the channels of one angle, illumination and tile have in common."""
    others = {kind: value for kind, value in setup.attributes.items() if kind != "channel"}
    return setup.size_xyz, setup.labels, others
