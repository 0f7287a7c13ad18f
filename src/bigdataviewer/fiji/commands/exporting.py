"""What the commands that write share: most of a dialog, and the report in the Log window."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter import existing_output
from bigdataviewer.exporter.output import WITH_XML
from bigdataviewer.exporter.progress import ExportProgress
from bigdataviewer.exporter.pyramid.proposal import Pyramid, propose_pyramid
from bigdataviewer.fiji.commands.asking.forms import Field, Values
from bigdataviewer.fiji.commands.asking.prompt import AskAgain, Cancelled, Prompt
from bigdataviewer.fiji.commands.imported import release_closed_imports
from bigdataviewer.fiji.commands.progress import progress_bar
from bigdataviewer.fiji.jvm.java import JavaObject, java_class
from bigdataviewer.geometry import Int3
from bigdataviewer.images import Image

TITLE = "Export for BigDataViewer"

_TRIPLE = re.compile(r"\{\s*+([0-9]{1,18})\s*+,\s*+([0-9]{1,18})\s*+,\s*+([0-9]{1,18})\s*+\}")


def current_image() -> JavaObject:
    image = java_class("ij.WindowManager").getCurrentImage()
    if image is None:
        raise BigDataViewerError("Please open an image first.")
    return image


def proposal_for(image: Image, format: str = "hdf5") -> Pyramid:
    x, y, z = image.voxel_size_xyz or (1, 1, 1)
    return propose_pyramid(image.shape[:1:-1], (abs(x), abs(y), abs(z)), bits=WITH_XML[format].chunk_bits)


def pyramid_fields(proposal: Pyramid, store: str = "hdf5") -> list[Field]:
    """The lists are proposed anew for each image. `store` begins the key of the chunk sizes."""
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
            key=f"{store}_chunk_sizes",
            label=f"{store.capitalize()} chunk sizes",
            default=_spell(proposal.chunks_xyz),
            old_keys=(store,),
        ),
    ]


def path_field(default: str, *, remembered: bool = True) -> Field:
    return Field(
        "export_path", "Export path", default, old_keys=("export",), browse="save", remembered=remembered
    )


def hdf5_fields(*, timepoints_per_partition: int) -> list[Field]:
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
    ]


def pyramid_arguments(prompt: Prompt, values: Values, store: str = "hdf5") -> dict[str, Any]:
    """This and the next two turn the answers, checked, into keyword arguments of `export` and `resave`."""
    # Under the keys of 2014, the lists count whether or not the box is ticked.
    if not values["manual_mipmap_setup"] and "subsampling" not in prompt.options:
        return {}
    factors = _triples(values["subsampling_factors"], "subsampling factors")
    chunks = _triples(values[f"{store}_chunk_sizes"], f"{store} chunk sizes")
    if len(factors) != len(chunks):
        raise BigDataViewerError(
            f"subsampling factors and {store} chunk sizes must have the same number of elements"
        )
    return {"factors_xyz": factors, "chunks_xyz": chunks}


def path_arguments(
    prompt: Prompt, values: Values, suffixes: tuple[str, ...] = (".xml",), format: str | None = None
) -> dict[str, Any]:
    """A name with none of the suffixes gets the first."""
    text = values["export_path"]
    folder, name = os.path.split(os.path.expanduser(text.strip()))
    if not name or not os.path.isdir(folder):
        raise BigDataViewerError(f"Invalid export filename {text}: give a file name in a folder that exists")
    path = Path(folder, name if name.lower().endswith(suffixes) else name + suffixes[0])
    return {"path": path, "overwrite": _may_overwrite(prompt, path, format)}


def hdf5_arguments(prompt: Prompt, values: Values, timepoint_count: int) -> dict[str, Any]:
    arguments = pyramid_arguments(prompt, values) | {"deflate": values["use_deflate_compression"]}
    if values["split_hdf5"]:
        arguments["timepoints_per_partition"] = values["timepoints_per_partition"] or timepoint_count
        arguments["setups_per_partition"] = values["setups_per_partition"]
    return arguments | path_arguments(prompt, values)


def write_dataset(write: Callable[..., object], arguments: dict[str, Any]) -> None:
    """Call `export` or `resave`, reporting to the Log window and the status bar. Esc cancels."""
    log = java_class("ij.IJ").log
    stated = set[tuple[float, float]]()

    def report(progress: ExportProgress) -> None:
        show_fraction(progress.fraction)
        if progress.value_range is not None and progress.value_range not in stated:
            stated.add(progress.value_range)
            log("converting {:g} to 0, and {:g} to 65535".format(*progress.value_range))
        if progress.step == "level":
            log(f"writing level {progress.index}")
        elif progress.step is not None:  # in Java's spelling, which scripts may look for
            log(f"proccessing {progress.step} {progress.index + 1} / {progress.count}")

    release_closed_imports()
    try:
        with progress_bar(f"Writing {arguments['path'].name}") as show_fraction:
            log("starting export...")
            write(**arguments, progress=report)
    except Cancelled:
        log("cancelled; nothing was written")
        raise


def _spell(triples: Sequence[Int3]) -> str:
    return "{ " + ", ".join(f"{{{x},{y},{z}}}" for x, y, z in triples) + " }"


def _triples(text: str, what: str) -> list[Int3]:
    triples = [(int(x), int(y), int(z)) for x, y, z in _TRIPLE.findall(text)]
    if not triples or min(map(min, triples)) == 0:
        raise BigDataViewerError(f"Cannot parse {what} {text}")
    return triples


def _may_overwrite(prompt: Prompt, path: Path, format: str | None) -> bool:
    """A macro replaces only a dataset that it names, not whatever the default or the last path leads to."""
    existing = [file.name for file in existing_output(path, format)]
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
