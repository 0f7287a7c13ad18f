"""Compiling the kernels that the commands use, so that the first click finds them in numba's cache."""

import tempfile
from pathlib import Path

import numpy as np

from bigdataviewer import dataset
from bigdataviewer.display import setup_looks
from bigdataviewer.exporter import export
from bigdataviewer.processing.fusion import reslice
from bigdataviewer.renderer.warming import warm_up


def warm_kernels() -> None:
    """Those for drawing, and for exporting, importing and fusing each of ImageJ's types."""
    warm_up()
    noise = np.random.default_rng(0).integers(0, 200, (2, 8, 16, 16))
    with tempfile.TemporaryDirectory() as folder:
        for dtype in ("uint8", "uint16", "float32"):
            xml = Path(folder, f"{dtype}.xml")
            export(
                noise.astype(dtype), xml, factors_xyz=[(1, 1, 1), (2, 2, 1), (4, 4, 2)], chunks_xyz=(8, 8, 4)
            )
            with dataset.open(xml) as data:
                setup_looks(data)
                np.asarray(data.view(timepoint=0, setup=0)[0])
                np.asarray(reslice(data, timepoint=0, voxel_size=0.7, fusion="blend"))
