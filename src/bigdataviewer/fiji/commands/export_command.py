"""Plugins > BigDataViewer > Export Current Image as XML/HDF5."""

from functools import partial
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import export
from bigdataviewer.exporter.pyramid.proposal import propose_pyramid
from bigdataviewer.fiji.commands import hdf5_output
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.inputs import ImagePlusInput
from bigdataviewer.fiji.jvm.java import JavaObject, java_class

_KEEP = "Keep the pixel type"
_DISPLAYED = "Use ImageJ's current min/max setting"
_COMPUTED = "Compute min/max of the (hyper-)stack"
_SPECIFIED = "Use values specified below"


def run(prompt: Prompt) -> None:
    image = java_class("ij.WindowManager").getCurrentImage()
    if image is None:
        raise BigDataViewerError("Please open an image first.")
    source = ImagePlusInput(image)
    frames, _, depth, height, width = source.shape
    fields = [
        *hdf5_output.pyramid_fields(propose_pyramid((width, height, depth), source.voxel_size_xyz)),
        *_range_fields(prompt),
        *hdf5_output.file_fields(timepoints_per_partition=0, path="./export.xml", remember_path=True),
    ]

    def accept(values: Values) -> dict[str, Any]:
        return {"value_range": _value_range(values, image)} | hdf5_output.exporter_arguments(
            prompt, values, frames
        )

    arguments = prompt.ask(Form(hdf5_output.TITLE, fields), accept)
    if arguments["value_range"] is not None:
        source = ImagePlusInput(image, raw=True)
    hdf5_output.write_dataset(partial(export, source), arguments)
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
