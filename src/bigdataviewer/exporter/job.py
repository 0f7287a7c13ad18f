"""The one exporter behind every front end: plan, stage, write, commit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.cluster import Cluster
from bigdataviewer.exporter.formats.hdf5.format import Hdf5Format
from bigdataviewer.exporter.inputs.conversion import common_range, extremes
from bigdataviewer.exporter.options import Options, ValueRange
from bigdataviewer.exporter.parts import write_part
from bigdataviewer.exporter.plan import Contents, Part, plan_parts
from bigdataviewer.exporter.progress import ProgressCallback, Reporter
from bigdataviewer.exporter.staging.ownership import replaced_files
from bigdataviewer.exporter.staging.stage import staged_export
from bigdataviewer.spimdata import SpimData


def output_path(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """The real path of an output file, whose name and folder are checked."""
    real = Path(os.path.realpath(os.path.expanduser(path)))
    if real.suffix.lower() not in suffixes:
        raise BigDataViewerError(f"The output {path} must end in {suffixes[0]}")
    if not os.path.isdir(real.parent):
        raise BigDataViewerError(f"Cannot write {path}: the folder {real.parent} does not exist")
    return real


def run_export(
    contents: Contents, xml: Path, options: Options, progress: ProgressCallback | None, client: Any
) -> None:
    format = Hdf5Format(options.deflate)
    plans = plan_parts(contents, options, xml.stem, format.suffix, for_cluster=client is not None)
    target = xml.with_name(xml.stem + format.suffix)
    description = contents.description.with_loader(format.loader(target, plans), xml)
    names = [path.name for path in description.pixel_paths()]
    readings = 2 if options.value_range == "auto" else 1
    reporter = Reporter(progress, readings * sum(plan.voxels for plan in plans))
    cluster = None if client is None else Cluster(client, reporter)
    replaceable = partial(replaced_files, xml, names, contents.source_files, options.overwrite)
    try:
        with staged_export(xml, resumable=cluster is not None) as stage:
            replaceable()
            stage.begin(keep_parts=cluster is not None)
            reporter.value_range = _value_range(plans, options, cluster, reporter)
            _note_appearance(contents.description, options.labels, reporter.value_range)
            plans = [_converting(plan, reporter.value_range) for plan in plans]
            if cluster:
                finished = cluster.write(plans, format, stage.parts)
            else:
                finished = {stage.drafts / plan.name: plan for plan in plans}
                for index, (path, plan) in enumerate(finished.items()):
                    if plan.name != target.name:
                        reporter.begin("partition", index, len(plans))
                    write_part(path, plan, format, reporter)
            reporter.advance(0)  # the last chance to cancel
            replaced = replaceable()  # hours may have passed
            for folder in contents.companions:
                stage.add_companion(folder)
            format.join(stage.files / target.name, finished)
            stage.commit(description, replaced)
    except OSError as error:
        if error is reporter.raised:
            raise
        raise BigDataViewerError(f"Cannot write {xml}: {error.strerror or error}") from error


def _value_range(
    plans: Sequence[Part], options: Options, cluster: Cluster | None, reporter: Reporter
) -> ValueRange | None:
    if options.value_range != "auto":
        return options.value_range
    if cluster:
        return common_range(cluster.extremes(plans))
    return common_range(extremes(plan.volumes.values(), reporter.advance) for plan in plans)


def _note_appearance(description: SpimData, labels: bool, value_range: ValueRange | None) -> None:
    """Display ranges follow their values into 16 bits."""
    for id_, setup in list(description.setups.items()):
        if labels:
            description.set_appearance(id_, labels=True)
        if value_range and setup.display_range:
            low, span = value_range[0], value_range[1] - value_range[0]
            ends = tuple((end - low) / span * 65535 for end in setup.display_range) if span else None
            description.set_appearance(id_, display_range=ends)


def _converting(plan: Part, value_range: ValueRange | None) -> Part:
    setups = {id_: replace(setup, value_range=value_range) for id_, setup in plan.setups.items()}
    return replace(plan, setups=setups)
