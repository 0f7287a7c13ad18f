"""File > Import > BigDataViewer..."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from bigdataviewer import dataset
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.imported import ImportedView
from bigdataviewer.fiji.commands.locations import location_field, required_location, status_of
from bigdataviewer.fiji.hyperstack import Hyperstack, select
from bigdataviewer.fiji.images.virtual_stacks import image_of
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
    view = ImportedView(required_location(values, "xml"), partial(_select, values))
    with ExitStack() as on_exit:
        on_exit.callback(view.release)
        image = image_of(view.hyperstack, virtual=virtual)
        _set_contrast(image)
        if virtual:
            view.release_when_unused(image.getImageStack())
            on_exit.pop_all()
    return image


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
        hyperstack = select(data, None, channels, level)
        return replace(hyperstack, title=f"{hyperstack.title} all {setup_index}")
    hyperstack = select(data, timepoint, setup.id, level)
    return replace(hyperstack, title=f"{hyperstack.title} {time_index} {setup_index}")


def _clamp(index: int, count: int) -> int:
    return max(0, min(index, count - 1))


def _but_channel(setup: Setup) -> object:
    """What the channels of one angle, illumination and tile have in common."""
    return setup.size_xyz, {kind: value for kind, value in setup.attributes.items() if kind != "channel"}


def _set_contrast(image: JavaObject) -> None:
    """ImageJ would go by the first plane, which in most volumes is empty."""
    if image.getBitDepth() not in (16, 32):
        return
    for channel in range(image.getNChannels(), 0, -1):
        middle = image.getStackIndex(channel, image.getNSlices() // 2 + 1, 1)
        plane = image.getImageStack().getProcessor(middle)
        plane.resetMinAndMax()
        if plane.getMin() < plane.getMax():
            image.setPositionWithoutUpdate(channel, 1, 1)
            image.setDisplayRange(plane.getMin(), plane.getMax())
    image.setPositionWithoutUpdate(1, 1, 1)
