"""Write a simulated two-channel time-lapse plane by plane, and watch it in a viewer while it grows.

    python examples/simulated_microscope.py [RUN.xml] [--timepoints N] [--format hdf5|n5|ome-zarr] [--no-viewer]

Stop it at any moment, also by a kill: the finished stacks stay. Run it again, and it goes on after them.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import bigdataviewer as bdv

DEPTH, SIDE = 32, 256
SECONDS_PER_TIMEPOINT = 1.0
CHANNELS = {"nuclei": 4.0, "cytoplasm": 9.0}  # the radius of a cell, in pixels

random = np.random.default_rng(0)
places = random.uniform(0, (DEPTH, SIDE, SIDE), (80, 3))
speeds = random.normal(0, (0.1, 2, 2), places.shape)


def bell(distance, radius):
    return np.exp(-np.minimum((distance / radius) ** 2, 30))  # smaller floats would be very slow


def expose(timepoint, z, radius):
    """What the camera sees of the drifting cells."""
    at_z, at_y, at_x = ((places + timepoint * speeds) % (DEPTH, SIDE, SIDE)).T
    rows, columns = (bell(np.arange(SIDE)[:, None] - at, radius) for at in (at_y, at_x))
    light = np.einsum("yn,xn->yx", rows * bell(4 * (z - at_z), radius), columns)
    return random.poisson(100 + 900 * light).astype(np.uint16)


def first_free_timepoint(xml):
    if not xml.exists():
        return 0
    with bdv.open(xml) as earlier:
        return earlier.timepoints[-1] + 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("xml", nargs="?", type=Path, default="run.xml")
    parser.add_argument("--timepoints", type=int, default=30)
    parser.add_argument("--format")
    parser.add_argument("--no-viewer", action="store_true")
    given = parser.parse_args()
    first = first_free_timepoint(given.xml)
    calibration = {"voxel_size_xyz": (0.5, 0.5, 2), "unit": "um", "time_step": SECONDS_PER_TIMEPOINT}
    with bdv.Writer(given.xml, format=given.format, **calibration) as writer:
        for timepoint in range(first, first + given.timepoints):
            due = time.monotonic() + SECONDS_PER_TIMEPOINT
            stacks = [
                writer.add_view((DEPTH, SIDE, SIDE), "uint16", timepoint=timepoint, setup=setup, name=name)
                for setup, name in enumerate(CHANNELS)
            ]
            for z in range(DEPTH):
                for stack, radius in zip(stacks, CHANNELS.values(), strict=True):
                    stack.append(expose(timepoint, z, radius))
            print(f"Acquired timepoint {timepoint}", flush=True)
            if timepoint == first and not given.no_viewer:
                writer.flush()
                subprocess.Popen([sys.executable, "-m", "bigdataviewer.cli", "view", given.xml, "--follow"])
            time.sleep(max(0, due - time.monotonic()))


if __name__ == "__main__":
    main()
