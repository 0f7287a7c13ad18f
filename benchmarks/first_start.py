"""`bdv render` with no compiled code, against a later start; and what a further voxel type adds."""

import os
import subprocess
import sys
import tempfile
import time

import harness
import numpy as np
import PIL.Image
from harness import Result

import bigdataviewer as bdv


def run():
    floats = harness.folder() / "floats.xml"
    if not floats.exists():
        bdv.export(harness.blobs((32, 128, 128)).astype(np.float32), floats, overwrite=True)
    with tempfile.TemporaryDirectory() as folder:
        output = os.path.join(folder, "slice.png")
        settings = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def start(data):
            line = [sys.executable, "-m", "bigdataviewer.cli", "render", data, output]
            begun = time.perf_counter()
            subprocess.run(line, check=True, capture_output=True, env=settings)
            return time.perf_counter() - begun, np.array(PIL.Image.open(output))

        path = harness.dataset()
        (first, picture), *again = (start(path) for _ in range(4))
        assert picture.std() > 10
        assert all(np.array_equal(picture, other) for _, other in again)
        later = np.median([seconds for seconds, _ in again])
        detail = f"{first:.1f} s; later {later:.2f} s"
        yield Result("First `bdv render`: time against a later one", first / later, detail, at_most=4)
        (first, _), (later, _) = start(floats), start(floats)
        detail = f"float32: {first:.1f} s; later {later:.2f} s"
        yield Result("A further voxel type adds", first - later, detail, at_most=2, unit=" s")


if __name__ == "__main__":
    harness.main(run)
