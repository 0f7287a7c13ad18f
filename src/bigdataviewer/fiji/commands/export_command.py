"""Plugins > BigDataViewer > Export Current Image as XML/HDF5."""

from functools import partial
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import export
from bigdataviewer.fiji.commands import exporting
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.images.from_imagej import read_image_plus
from bigdataviewer.fiji.jvm.java import JavaObject, java_class

_KEEP = "Keep the pixel type"
_DISPLAYED = "Use ImageJ's current min/max setting"
_COMPUTED = "Compute min/max of the (hyper-)stack"
_SPECIFIED = "Use values specified below"


def run(prompt: Prompt) -> None:
    image = exporting.current_image()
    source = read_image_plus(image)
    fields = [
        *exporting.pyramid_fields(exporting.proposal_for(source)),
        *_range_fields(prompt),
        *exporting.hdf5_fields(timepoints_per_partition=0),
        exporting.path_field("./export.xml"),
    ]

    def accept(values: Values) -> tuple[str, dict[str, Any]]:
        arguments = {"value_range": _value_range(values, image)}
        return values["value_range"], arguments | exporting.hdf5_arguments(prompt, values, source.shape[0])

    choice, arguments = prompt.ask(Form(exporting.TITLE, fields), accept)
    if choice != _KEEP:
        source = read_image_plus(image, raw=True)
    ranges = [channel.display_range for channel in source.channels]
    if choice == _DISPLAYED and len(set(ranges)) > 1:
        java_class("ij.IJ").log(
            f"The channels' display ranges differ, and that of channel {image.getC()} is applied to all. "
            "Values beyond it are clipped"
        )
    exporting.write_dataset(partial(export, source), arguments)
    java_class("ij.IJ").log("done")


def _range_fields(prompt: Prompt) -> list[Field]:
    """Today's Java macros name no value range and expect the type to stay, whatever was chosen before."""

    def specified(values: Values) -> bool:
        return bool(values["value_range"] == _SPECIFIED)

    return [
        Field(
            "value_range",
            "Value range",
            _SPECIFIED if {"min", "max"} & prompt.options.keys() else _KEEP,
            old_keys=("value",),
            choices=(_KEEP, _DISPLAYED, _COMPUTED, _SPECIFIED),
            remembered=prompt.interactive,
        ),
        Field("min", "Min", 0.0, enabled=specified),
        Field("max", "Max", 65535.0, enabled=specified),
    ]


def _value_range(values: Values, image: JavaObject) -> tuple[float, float] | str | None:
    if values["value_range"] == _DISPLAYED:
        return float(image.getDisplayRangeMin()), float(image.getDisplayRangeMax())
    if values["value_range"] == _SPECIFIED:
        if not values["min"] < values["max"]:
            raise BigDataViewerError(
                f"Min must be less than Max, not {values['min']:g} and {values['max']:g}"
            )
        return values["min"], values["max"]
    return "auto" if values["value_range"] == _COMPUTED else None
