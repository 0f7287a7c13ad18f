"""Plugins > BigDataViewer > Resave as HDF5, with the options of Multiview Reconstruction's command."""

import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from bigdataviewer import dataset
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import resave
from bigdataviewer.exporter.proposal import propose_pyramid
from bigdataviewer.fiji.commands import hdf5_output, subset
from bigdataviewer.fiji.commands.locations import location_field, required_location, status_of
from bigdataviewer.fiji.forms import Field, Form, Values
from bigdataviewer.fiji.java import java_class
from bigdataviewer.fiji.prompt import Prompt

_KEEP = "Keep the pixel type"
_EACH = "Use min/max of each image (might flicker over time)"
_FIRST = "Use min/max of first image (might saturate intenities over time)"  # Java's spelling, as in macros
_MANUAL = "Manually define min/max"
_LIMITS = ("min_intensity_for_16bit_conversion", "max_intensity_for_16bit_conversion")

_DATASET_FORM = Form(
    "Select dataset for Resaving as HDF5",
    [location_field("select", "Select XML", old_keys=("select_xml",)), *subset.mode_fields()],
    status=lambda values: status_of(values["select"]),
)


def run(prompt: Prompt) -> None:
    with ExitStack() as on_exit:
        data, modes = prompt.ask(
            _DATASET_FORM,
            lambda values: (on_exit.enter_context(dataset.open(required_location(values, "select"))), values),
        )
        timepoints, setups = subset.ask_for_views(prompt, data, modes)
        first = data.levels(setup=setups[0])[0].volume
        proposal = propose_pyramid(first.shape[::-1], data.setups[setups[0]].voxel_size_xyz or (1, 1, 1))
        fields = [
            *hdf5_output.pyramid_fields(proposal),
            *hdf5_output.file_fields(
                timepoints_per_partition=1, path=_default_path(data), remember_path=False
            ),
        ]
        arguments = prompt.ask(
            Form(hdf5_output.TITLE, fields),
            lambda values: hdf5_output.exporter_arguments(prompt, values, len(timepoints)),
        )
        if (
            first.dtype == np.float32
            and dataset.spimdata_of(data).loader_format == "spimreconstruction.stack.ij"
        ):
            arguments["value_range"] = _ask_for_value_range(prompt, data, setups[0])
        hdf5_output.write_dataset(partial(resave, data, timepoints=timepoints, setups=setups), arguments)
    java_class("ij.IJ").log(f"({time.ctime()}): Saved xml '{arguments['path']}'.")
    java_class("ij.IJ").log("done")


def _default_path(data: dataset.Dataset) -> str:
    """Beside the source. Java proposes the source itself, which we never overwrite."""
    name = f"{PurePath(data.location).stem}-hdf5.xml"
    return str(data.location.with_name(name)) if isinstance(data.location, Path) else f"./{name}"


def _ask_for_value_range(
    prompt: Prompt, data: dataset.Dataset, setup: int
) -> tuple[float, float] | str | None:
    def manual(values: Values) -> bool:
        return bool(values["convert_32bit"] == _MANUAL)

    def accept(values: Values) -> tuple[float, float] | str | None:
        if values["convert_32bit"] == _FIRST:
            view = data.view(setup=setup)
            return float(view.min()), float(view.max())
        if manual(values):
            low, high = (values[key] for key in _LIMITS)
            if not low < high:
                raise BigDataViewerError(
                    f"The minimum must be less than the maximum, not {low:g} and {high:g}"
                )
            return low, high
        return "auto" if values["convert_32bit"] == _EACH else None  # one range for all, so nothing flickers

    choices = (_KEEP, _EACH, _FIRST, _MANUAL)
    fields = [
        Field("convert_32bit", "Convert 32bit", _KEEP, choices=choices, remembered=prompt.interactive),
        Field(_LIMITS[0], "Min intensity for 16bit conversion", 0.0, enabled=manual),
        Field(_LIMITS[1], "Max intensity for 16bit conversion", 5.0, enabled=manual),
    ]
    return prompt.ask(Form("32bit to 16bit conversion", fields), accept)
