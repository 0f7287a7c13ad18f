"""Compiling the kernels that the commands use, so that the first click finds them in numba's cache."""

import tempfile
from pathlib import Path
from typing import get_args

import numpy as np

from bigdataviewer import dataset
from bigdataviewer.display import setup_looks
from bigdataviewer.display.render import render
from bigdataviewer.exporter import export
from bigdataviewer.images.placing import ExportView
from bigdataviewer.processing.fusion import reslice
from bigdataviewer.renderer.scene import Interpolation
from bigdataviewer.renderer.warming import warm_up


def warm_kernels() -> None:
    """Those for drawing, mosaics too, and for exporting, importing and fusing each of ImageJ's types."""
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
                for size in (0.7, 0.7, 0.7), (1, 1, 0.7):  # rows that are only shifted have their own kernel
                    np.asarray(reslice(data, timepoint=0, voxel_size_xyz=size, fusion="blend"))
            export(noise.astype(dtype), Path(folder, f"{dtype}-scaled.xml"), value_range=(0, 200))
        tiles = [
            ExportView(noise[0].astype("uint16"), setup=n, attributes={"tile": n, "channel": 0})
            for n in (0, 1)
        ]
        with dataset.open(export(tiles, Path(folder, "tiles.xml"))) as data:
            for interpolation in get_args(Interpolation):
                render(data, size=(8, 8), look="first", interpolation=interpolation)
