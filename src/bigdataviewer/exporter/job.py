"""The one exporter behind every front end: plan, stage, write, commit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.exporter.cluster import Cluster
from bigdataviewer.exporter.inputs.conversion import common_range, extremes
from bigdataviewer.exporter.options import Options, ValueRange
from bigdataviewer.exporter.output import Output
from bigdataviewer.exporter.parts import write_part
from bigdataviewer.exporter.plan import Contents, Part, plan_parts
from bigdataviewer.exporter.progress import ProgressCallback, Reporter
from bigdataviewer.exporter.staging.ownership import replaced_files
from bigdataviewer.exporter.staging.plain_stage import PlainStage
from bigdataviewer.exporter.staging.xml_stage import XmlStage
from bigdataviewer.spimdata import Partition, SpimData
from bigdataviewer.threads import lending_h5py_lock


def run_export(
    contents: Contents, output: Output, options: Options, progress: ProgressCallback | None, client: Any
) -> None:
    path, target, format = output.path, output.target, output.format
    if not format.chunk_bits:
        options = _without_pyramid(options, output, client)
    for setup in contents.description.setups if options.labels else ():
        contents.description.set_appearance(setup, labels=True)
    plans = plan_parts(contents, options, path.stem, format, for_cluster=client is not None)
    format = format.fitted(contents, plans)
    partitions = [Partition(path.with_name(plan.name), plan.timepoints, tuple(plan.setups)) for plan in plans]
    description = partial(output.described, contents.description, partitions, contents.volumes)
    names = [file.name for file in description().pixel_paths()] if output.has_xml else []
    readings = 2 if options.value_range == "auto" else 1
    reporter = Reporter(progress, readings * sum(plan.voxels for plan in plans))
    cluster = None if client is None else Cluster(client, reporter)
    replaceable = partial(replaced_files, output, names, contents.source_files, options.overwrite)
    stage = XmlStage(path) if output.has_xml else PlainStage(path)
    try:
        with lending_h5py_lock(), stage.entered(resumable=cluster is not None):
            replaceable()
            stage.begin(keep_parts=cluster is not None)
            if value_range := _value_range(plans, options, cluster, reporter):
                reporter.value_range = value_range
                _stretch_display_ranges(contents.description, value_range)
                plans = [_converting(plan, value_range) for plan in plans]
                format = format.fitted(contents, plans)
            if cluster:
                finished = cluster.write(plans, format, stage.parts)
            else:
                finished = {stage.drafts / plan.name: plan for plan in plans}
                for index, (draft, plan) in enumerate(finished.items()):
                    if plan.name != path.stem + format.suffix:
                        reporter.begin("partition", index, len(plans))
                    write_part(draft, plan, format, reporter)
            reporter.advance(0)  # the last chance to cancel
            replaced = replaceable()  # hours may have passed
            if isinstance(stage, XmlStage):
                for folder in contents.companions:
                    stage.add_companion(folder)
            format.join(stage.files / target.name, finished)
            stage.commit(description(), replaced)
    except OSError as error:
        if error is reporter.raised:
            raise
        raise output.failure(error) from error


def _without_pyramid(options: Options, output: Output, client: Any) -> Options:
    one = ((1, 1, 1),)
    cut = options.timepoints_per_partition or options.setups_per_partition
    if options.factors_xyz not in (None, one) or options.chunks_xyz or cut or client is not None:
        raise BigDataViewerError(
            f"{output.path} is one file of planes, so factors, chunks, partitions and a cluster do not apply"
        )
    return replace(options, factors_xyz=one)


def _value_range(
    plans: Sequence[Part], options: Options, cluster: Cluster | None, reporter: Reporter
) -> ValueRange | None:
    if options.value_range != "auto":
        return options.value_range
    if cluster:
        return common_range(cluster.extremes(plans))
    return common_range(extremes(plan.volumes.values(), reporter.advance) for plan in plans)


def _stretch_display_ranges(description: SpimData, value_range: ValueRange) -> None:
    """They follow their values into 16 bits."""
    low, span = value_range[0], value_range[1] - value_range[0]
    for id_, setup in list(description.setups.items()):
        if setup.display_range:
            ends = tuple((end - low) / span * 65535 for end in setup.display_range) if span else None
            description.set_appearance(id_, display_range=ends)


def _converting(plan: Part, value_range: ValueRange | None) -> Part:
    setups = {id_: replace(setup, value_range=value_range) for id_, setup in plan.setups.items()}
    return replace(plan, setups=setups)
