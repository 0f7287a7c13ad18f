"""The one exporter behind every front end: plan, stage, write, commit."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.cluster import Cluster
from bigdataviewer.exporter.formats.hdf5.writer import write_master, write_voxels
from bigdataviewer.exporter.inputs.conversion import common_range, extremes
from bigdataviewer.exporter.options import Options, ValueRange
from bigdataviewer.exporter.plan import Contents, FilePlan, plan_files
from bigdataviewer.exporter.progress import ProgressCallback, Reporter
from bigdataviewer.exporter.staging.ownership import replaced_files
from bigdataviewer.exporter.staging.stage import staged_export
from bigdataviewer.spimdata import Partition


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
    plans = plan_files(contents, options, xml.stem, for_cluster=client is not None)
    master = f"{xml.stem}.h5"
    partitions = [Partition(Path(p.name), p.timepoints, tuple(p.setups)) for p in plans if p.name != master]
    names = [master, *(partition.path.name for partition in partitions)]
    readings = 2 if options.value_range == "auto" else 1
    reporter = Reporter(progress, readings * sum(plan.voxels for plan in plans))
    cluster = None if client is None else Cluster(client, reporter)
    replaceable = partial(replaced_files, xml, names, contents.source_files, options.overwrite)
    try:
        with staged_export(xml, resumable=cluster is not None) as stage:
            replaceable()
            stage.begin(keep_parts=cluster is not None)
            reporter.value_range = _value_range(plans, options, cluster, reporter)
            plans = [_converting(plan, reporter.value_range) for plan in plans]
            if cluster:
                finished = cluster.write(plans, stage.parts)
            else:
                finished = {}
                for index, plan in enumerate(plans):
                    if partitions:
                        reporter.begin("partition", index, len(plans))
                    write_voxels(stage.files / plan.name, plan, reporter)
            if partitions:
                write_master(stage.files / master, plans)
            reporter.advance(0)  # the last chance to cancel
            replaced = replaceable()  # hours may have passed
            for folder in contents.companions:
                stage.add_companion(folder)
            for name, file in finished.items():
                os.rename(file, stage.files / name)
            stage.commit(contents.description, partitions, replaced)
    except OSError as error:
        if error is reporter.raised:
            raise
        raise BigDataViewerError(f"Cannot write {xml}: {error.strerror or error}") from error


def _value_range(
    plans: Sequence[FilePlan], options: Options, cluster: Cluster | None, reporter: Reporter
) -> ValueRange | None:
    if options.value_range != "auto":
        return options.value_range
    if cluster:
        return common_range(cluster.extremes(plans))
    return common_range(extremes(plan.volumes.values(), reporter.advance) for plan in plans)


def _converting(plan: FilePlan, value_range: ValueRange | None) -> FilePlan:
    setups = {id_: replace(setup, value_range=value_range) for id_, setup in plan.setups.items()}
    return replace(plan, setups=setups)
