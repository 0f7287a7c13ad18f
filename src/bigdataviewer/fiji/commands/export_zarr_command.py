"""Plugins > BigDataViewer > Export as OME-Zarr."""

from functools import partial
from typing import Any

from bigdataviewer.exporter import export
from bigdataviewer.fiji.commands import exporting
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.images.from_imagej import read_image_plus
from bigdataviewer.fiji.jvm.java import java_class

_ZARR_VERSIONS = {"0.5": 3, "0.4": 2}
_CODECS = ("default", "zstd", "blosc-zstd", "blosc-lz4", "gzip", "none")


def run(prompt: Prompt) -> None:
    source = read_image_plus(exporting.current_image())
    fields = [
        *exporting.pyramid_fields(exporting.proposal_for(source, "ome-zarr"), "zarr"),
        Field("compression", "compression", _CODECS[0], choices=_CODECS),
        Field("version", "OME-Zarr version", "0.5", choices=tuple(_ZARR_VERSIONS)),
        exporting.path_field("./export.ome.zarr"),
    ]

    def accept(values: Values) -> dict[str, Any]:
        return {
            "compression": None if values["compression"] == _CODECS[0] else values["compression"],
            "zarr_version": _ZARR_VERSIONS[values["version"]],
            **exporting.pyramid_arguments(prompt, values, "zarr"),
            **exporting.path_arguments(prompt, values, (".ome.zarr", ".zarr")),
        }

    exporting.write_dataset(partial(export, source), prompt.ask(Form("Export as OME-Zarr", fields), accept))
    java_class("ij.IJ").log("done")
