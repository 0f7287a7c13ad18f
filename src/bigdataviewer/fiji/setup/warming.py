"""Compiling the kernels that the commands use, so that the first click finds them in numba's cache."""

import tempfile
from pathlib import Path

import numpy as np

import bigdataviewer as bdv
from bigdataviewer.display import setup_looks


def warm_kernels() -> None:
    """Export, import, draw and fuse a tiny image of each of ImageJ's types."""
    noise = np.random.default_rng(0).integers(0, 200, (2, 8, 16, 16))
    pyramid = {"factors_xyz": [(1, 1, 1), (2, 2, 1), (4, 4, 2)], "chunks_xyz": [(8, 8, 4)] * 3}
    with tempfile.TemporaryDirectory() as folder:
        for dtype in ("uint8", "uint16", "float32"):
            xml = bdv.export(noise.astype(dtype), Path(folder, f"{dtype}.xml"), **pyramid)  # type: ignore[arg-type]
            with bdv.open(xml) as data:
                setup_looks(data)
                np.asarray(data.view(timepoint=0, setup=0)[0])
                np.asarray(bdv.reslice(data, timepoint=0))
                for interpolation in ("nearest", "linear"):
                    bdv.render(data, size=(32, 32), interpolation=interpolation)
