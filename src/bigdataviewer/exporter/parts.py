"""Writing one part of a plan: each of its views goes through the pyramid into the format."""

import math
from pathlib import Path

from bigdataviewer.exporter.formats.protocol import Format, Sink
from bigdataviewer.exporter.inputs.conversion import converted
from bigdataviewer.exporter.inputs.volume import Volume
from bigdataviewer.exporter.plan import Part, SetupPlan
from bigdataviewer.exporter.progress import Reporter
from bigdataviewer.exporter.pyramid.streaming import write_view
from bigdataviewer.spimdata import View


def write_part(path: Path, part: Part, format: Format, reporter: Reporter) -> None:
    """The reporter advances by input voxels."""
    with format.open(path, part) as sink:
        for i, timepoint in enumerate(part.timepoints):
            reporter.begin("timepoint", i, len(part.timepoints))
            for j, (setup, plan) in enumerate(part.setups.items()):
                if (view := (timepoint, setup)) in part.volumes:
                    reporter.begin("setup", j, len(part.setups))
                    _write_view(sink, view, part.volumes[view], plan, reporter)


def _write_view(sink: Sink, view: View, volume: Volume, plan: SetupPlan, reporter: Reporter) -> None:
    levels = len(plan.pyramid.factors_xyz)
    for level in range(levels):  # they all begin now, since they are written together
        reporter.begin("level", level, levels)
    voxels = math.prod(volume.shape)
    source = converted(volume, plan.value_range) if plan.value_range else volume
    write_view(sink, view, source, plan, lambda share: reporter.advance(share * voxels))
