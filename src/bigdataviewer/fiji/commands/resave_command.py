"""Plugins > BigDataViewer > Resave as HDF5, with the options of Multiview Reconstruction's command."""

import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path, PurePath

from bigdataviewer import dataset
from bigdataviewer.exporter import resave
from bigdataviewer.exporter.pyramid.proposal import propose_pyramid
from bigdataviewer.fiji.commands import exporting, subset
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.commands.locations import (
    GRID_FIELD,
    grid_of,
    location_field,
    required_location,
    status_of,
)
from bigdataviewer.fiji.jvm.java import java_class
from bigdataviewer.images.bigstitcher.stack_pattern import needs_value_range, set_value_range
from bigdataviewer.spimdata import SpimData

_EACH = "Use min/max of each image (might flicker over time)"
_FIRST = "Use min/max of first image (might saturate intenities over time)"  # Java's spelling, as in macros
_MANUAL = "Manually define min/max"
_LIMITS = ("min_intensity_for_16bit_conversion", "max_intensity_for_16bit_conversion")

_DATASET_FORM = Form(
    "Select dataset for Resaving as HDF5",
    [location_field("select", "Select XML", old_keys=("select_xml",)), GRID_FIELD, *subset.mode_fields()],
    status=lambda values: status_of(values["select"]),
)


def run(prompt: Prompt) -> None:
    with ExitStack() as on_exit:
        data, modes = prompt.ask(_DATASET_FORM, lambda values: (on_exit.enter_context(_open(values)), values))
        timepoints, setups = subset.ask_for_views(prompt, data, modes)
        if needs_value_range(spimdata := dataset.spimdata_of(data)):
            _ask_for_value_range(prompt, spimdata)
        first = data.levels(setup=setups[0])[0].volume
        proposal = propose_pyramid(first.shape[::-1], data.setups[setups[0]].voxel_size_xyz or (1, 1, 1))
        fields = [
            *exporting.pyramid_fields(proposal),
            *exporting.hdf5_fields(timepoints_per_partition=1),
            exporting.path_field(_default_path(data), remembered=False),
        ]
        arguments = prompt.ask(
            Form(exporting.TITLE, fields),
            lambda values: exporting.hdf5_arguments(prompt, values, len(timepoints)),
        )
        exporting.write_dataset(partial(resave, data, timepoints=timepoints, setups=setups), arguments)
    java_class("ij.IJ").log(f"({time.ctime()}): Saved xml '{arguments['path']}'.")
    java_class("ij.IJ").log("done")


def _open(values: Values) -> dataset.Dataset:
    return dataset.open(required_location(values, "select"), grid=grid_of(values))


def _default_path(data: dataset.Dataset) -> str:
    """Beside the source. Java proposes the source itself, which we never overwrite."""
    name = f"{PurePath(data.location).stem}-hdf5.xml"
    return str(data.location.with_name(name)) if isinstance(data.location, Path) else f"./{name}"


def _ask_for_value_range(prompt: Prompt, spimdata: SpimData) -> None:
    """The loaders of TIFF stacks give 16 bits, by default scaled to the range of the first image."""

    def manual(values: Values) -> bool:
        return bool(values["convert_32bit"] == _MANUAL)

    def accept(values: Values) -> None:
        if manual(values):
            set_value_range(spimdata, (values[_LIMITS[0]], values[_LIMITS[1]]))
        elif values["convert_32bit"] == _EACH:
            set_value_range(spimdata, "all")  # one range that covers each image, so that nothing flickers

    fields = [
        Field("convert_32bit", "Convert 32bit", _FIRST, choices=(_EACH, _FIRST, _MANUAL), remembered=False),
        Field(_LIMITS[0], "Min intensity for 16bit conversion", 0.0, enabled=manual),
        Field(_LIMITS[1], "Max intensity for 16bit conversion", 5.0, enabled=manual),
    ]
    prompt.ask(Form("32bit to 16bit conversion", fields), accept)
