"""Plugins > BigDataViewer > Export Current Image as XML/N5."""

from functools import partial
from typing import Any

from bigdataviewer.exporter import export
from bigdataviewer.exporter.output import checked_output
from bigdataviewer.fiji.commands import exporting
from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.commands.asking.prompt import Prompt
from bigdataviewer.fiji.images.from_imagej import read_image_plus
from bigdataviewer.fiji.jvm.java import java_class

# Java's choices, and then ours.
_CODECS = {
    "raw (no compression)": "none",
    "bzip": "bzip2",
    "gzip": "gzip",
    "lz4": "gzip:1",
    "xz": "xz",
    "zstd": "zstd",
}
_LEVELS = {
    "bzip": Field("block", "block size (1-9)", 9, remembered=False),
    "gzip": Field("level", "level (0-9, -1 for the default)", -1, remembered=False),
    "xz": Field("level", "level (0-9)", 6, remembered=False),
    "zstd": Field("level", "level (1-22)", 3, remembered=False),
}


def run(prompt: Prompt) -> None:
    source = read_image_plus(exporting.current_image())
    fields = [
        *exporting.pyramid_fields(exporting.proposal_for(source, "n5"), "n5"),
        Field("compression", "compression", next(iter(_CODECS)), choices=tuple(_CODECS)),
        Field("default", "default settings", True),
        exporting.path_field("./export.xml"),
    ]

    def accept(values: Values) -> tuple[Values, dict[str, Any]]:
        pyramid = exporting.pyramid_arguments(prompt, values, "n5")
        return values, pyramid | exporting.path_arguments(prompt, values, format="n5")

    values, arguments = prompt.ask(Form("Export for BigDataViewer as XML/N5", fields), accept)
    choice, compression = values["compression"], _CODECS[values["compression"]]
    if choice == "lz4":
        java_class("ij.IJ").log(
            "Java's own kind of lz4 is not written. Using the fastest gzip, which Java reads too"
        )
    elif choice in _LEVELS and not values["default"]:
        level = _LEVELS[choice]

        def with_level(values: Values) -> str:
            spelt = compression if values[level.key] == -1 else f"{compression}:{values[level.key]}"
            checked_output(arguments["path"], "n5", spelt)
            return spelt

        compression = prompt.ask(Form(f"{choice} compression settings", [level]), with_level)
    exporting.write_dataset(partial(export, source, format="n5", compression=compression), arguments)
    java_class("ij.IJ").log("done")
