"""What exporting and resaving share: most of a dialog, and the progress report."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import existing_output
from bigdataviewer.exporter.progress import ExportProgress
from bigdataviewer.exporter.pyramid.proposal import Pyramid
from bigdataviewer.fiji.commands.asking.forms import Field, Values
from bigdataviewer.fiji.commands.asking.prompt import AskAgain, Cancelled, Prompt
from bigdataviewer.fiji.commands.imported import release_closed_imports
from bigdataviewer.fiji.jvm.java import java_class
from bigdataviewer.geometry import Int3

TITLE = "Export for BigDataViewer"

_TRIPLE = re.compile(r"\{\s*+([0-9]{1,18})\s*+,\s*+([0-9]{1,18})\s*+,\s*+([0-9]{1,18})\s*+\}")


def pyramid_fields(proposal: Pyramid) -> list[Field]:
    """The lists are proposed anew for each image."""
    listed = Field("", "", "", enabled=lambda v: v["manual_mipmap_setup"], remembered=False, resets=True)
    return [
        Field("manual_mipmap_setup", "manual mipmap setup", False, old_keys=("manual",)),
        replace(
            listed,
            key="subsampling_factors",
            label="Subsampling factors",
            default=_spell(proposal.factors_xyz),
            old_keys=("subsampling",),
        ),
        replace(
            listed,
            key="hdf5_chunk_sizes",
            label="Hdf5 chunk sizes",
            default=_spell(proposal.chunks_xyz),
            old_keys=("hdf5",),
        ),
    ]


def file_fields(*, timepoints_per_partition: int, path: str, remember_path: bool) -> list[Field]:
    def splits(values: Values) -> bool:
        return bool(values["split_hdf5"])

    return [
        Field("split_hdf5", "split hdf5", False, old_keys=("split",)),
        Field(
            "timepoints_per_partition",
            "timepoints per partition",
            timepoints_per_partition,
            old_keys=("timepoints",),
            enabled=splits,
        ),
        Field("setups_per_partition", "setups per partition", 0, old_keys=("setups",), enabled=splits),
        Field("use_deflate_compression", "use deflate compression", True, old_keys=("use",)),
        Field(
            "export_path", "Export path", path, old_keys=("export",), browse="save", remembered=remember_path
        ),
    ]


def exporter_arguments(prompt: Prompt, values: Values, timepoint_count: int) -> dict[str, Any]:
    """The answers to the shared fields, checked, as keyword arguments of `export` and `resave`."""
    arguments: dict[str, Any] = {"deflate": values["use_deflate_compression"]}
    # Under the keys of 2014, the lists count whether or not the box is ticked.
    if values["manual_mipmap_setup"] or "subsampling" in prompt.options:
        factors = _triples(values["subsampling_factors"], "subsampling factors")
        chunks = _triples(values["hdf5_chunk_sizes"], "hdf5 chunk sizes")
        if len(factors) != len(chunks):
            raise BigDataViewerError(
                "subsampling factors and hdf5 chunk sizes must have the same number of elements"
            )
        arguments.update(factors_xyz=factors, chunks_xyz=chunks)
    if values["split_hdf5"]:
        arguments["timepoints_per_partition"] = values["timepoints_per_partition"] or timepoint_count
        arguments["setups_per_partition"] = values["setups_per_partition"]
    path = arguments["path"] = _export_path(values["export_path"])
    arguments["overwrite"] = _may_overwrite(prompt, path)
    return arguments


def write_dataset(write: Callable[..., object], arguments: dict[str, Any]) -> None:
    """Call `export` or `resave`, reporting to the Log window and the status bar. Esc cancels."""
    ij = java_class("ij.IJ")
    stated = set()

    def report(progress: ExportProgress) -> None:
        if ij.escapePressed():
            raise Cancelled
        if progress.value_range is not None and progress.value_range not in stated:
            stated.add(progress.value_range)
            ij.log("converting {:g} to 0, and {:g} to 65535".format(*progress.value_range))
        if progress.step == "level":
            ij.log(f"writing level {progress.index}")
        elif progress.step is not None:  # in Java's spelling, which scripts may look for
            ij.log(f"proccessing {progress.step} {progress.index + 1} / {progress.count}")
        ij.showStatus(f"Writing {arguments['path'].name}; Esc cancels")
        ij.showProgress(min(progress.fraction, 0.99))

    release_closed_imports()
    ij.resetEscape()
    ij.log("starting export...")
    try:
        write(**arguments, progress=report)
    except Cancelled:
        ij.log("cancelled; nothing was written")
        raise
    finally:
        ij.showProgress(1.0)
        ij.showStatus("")


def _spell(triples: Sequence[Int3]) -> str:
    return "{ " + ", ".join(f"{{{x},{y},{z}}}" for x, y, z in triples) + " }"


def _triples(text: str, what: str) -> list[Int3]:
    triples = [(int(x), int(y), int(z)) for x, y, z in _TRIPLE.findall(text)]
    if not triples or min(map(min, triples)) == 0:
        raise BigDataViewerError(f"Cannot parse {what} {text}")
    return triples


def _export_path(text: str) -> Path:
    folder, name = os.path.split(os.path.expanduser(text.strip()))
    if not name or not os.path.isdir(folder):
        raise BigDataViewerError(f"Invalid export filename {text}: give a file name in a folder that exists")
    return Path(folder, name if name.lower().endswith(".xml") else f"{name}.xml")


def _may_overwrite(prompt: Prompt, path: Path) -> bool:
    """A macro replaces only a dataset that it names, not whatever the default or the last path leads to."""
    existing = [file.name for file in existing_output(path)]
    if not existing:
        return False
    if not prompt.interactive:
        if not any(prompt.options.get(key) for key in ("export_path", "export")):
            raise BigDataViewerError(f"{path} exists. To replace it, the macro must name it as export_path")
        return True
    names = ", ".join(existing[:3]) + (f" and {len(existing) - 3} more" if len(existing) > 3 else "")
    if not java_class("ij.IJ").showMessageWithCancel(
        "Replace the dataset?", f"This replaces {names}\nin {path.parent}"
    ):
        raise AskAgain
    return True
