"""Writing the HDF5 files of a plan."""

import math
from collections.abc import Sequence
from pathlib import Path

from bigdataviewer.exporter.formats.hdf5.file import H5File, cells_name, new_h5_file
from bigdataviewer.exporter.inputs.conversion import converted
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.plan import FilePlan, SetupPlan
from bigdataviewer.exporter.progress import Reporter
from bigdataviewer.exporter.pyramid.streaming import write_view
from bigdataviewer.spimdata import View


def write_voxels(path: Path, plan: FilePlan, reporter: Reporter) -> None:
    """Write one file with its views. The reporter advances by input voxels."""
    with new_h5_file(path) as file:
        for setup, setup_plan in plan.setups.items():
            file.describe_setup(setup, setup_plan)
        for i, timepoint in enumerate(plan.timepoints):
            reporter.begin("timepoint", i, len(plan.timepoints))
            for j, (setup, setup_plan) in enumerate(plan.setups.items()):
                if (view := (timepoint, setup)) in plan.volumes:
                    reporter.begin("setup", j, len(plan.setups))
                    _write_view(file, view, plan.volumes[view], setup_plan, reporter)


def write_master(path: Path, partitions: Sequence[FilePlan]) -> None:
    """Write the file that links to the levels in the partitions."""
    setups = {setup: plan for partition in partitions for setup, plan in partition.setups.items()}
    with new_h5_file(path) as file:
        for setup, plan in setups.items():
            file.describe_setup(setup, plan)
        for partition in partitions:
            names = [
                cells_name(timepoint, setup, level)
                for timepoint, setup in partition.volumes
                for level in range(len(setups[setup].pyramid.factors_xyz))
            ]
            file.link(names, partition.name)


def _write_view(file: H5File, view: View, volume: Volume, plan: SetupPlan, reporter: Reporter) -> None:
    levels = len(plan.pyramid.factors_xyz)
    for level in range(levels):  # they all begin now, since they are written together
        reporter.begin("level", level, levels)
    voxels = math.prod(volume.shape)
    source = converted(volume, plan.value_range) if plan.value_range else volume
    write_view(file, view, source, plan, lambda share: reporter.advance(share * voxels))
