"""What all benchmarks share: seeded data, timing and the result table.

A benchmark module has a function `run()` that yields `Result`s, and ends with `harness.main(run)`.
"""

import os
import shutil
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bigdataviewer import geometry

SHAPE = (256, 1024, 1024)
FACTORS = [(1, 1, 1), (2, 2, 2), (4, 4, 4)]
SCREEN = (1920, 1080)


@dataclass(frozen=True)
class Result:
    """One row. `value` is a ratio to the peer unless `unit` says otherwise; `detail` gives the raw figures."""

    work: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None
    unit: str = "×"

    @property
    def met(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )

    def row(self):
        bounds = [
            f"{sign} {bound:g}{self.unit}"
            for sign, bound in (("≥", self.at_least), ("≤", self.at_most))
            if bound is not None
        ]
        target = ", ".join(bounds) + ("" if self.met else " **missed**")
        value = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"| {self.work} | {value}{self.unit} | {target} | {self.detail} |"


def folder():
    """Where generated data is kept between runs: $BDV_BENCHMARK_DIR, else a folder among the temporary files."""
    path = Path(os.environ.get("BDV_BENCHMARK_DIR") or Path(tempfile.gettempdir(), "bdv-benchmarks"))
    path.mkdir(parents=True, exist_ok=True)
    return path


def blobs(shape, seed=0):
    """uint16 nuclei-like blobs on a camera offset of 100, with shot noise."""
    random = np.random.default_rng(seed)
    volume = np.full(shape, 100, np.uint16)
    for _ in range(max(1, volume.size // 60_000)):
        centre, sigma = random.uniform(0, shape), random.uniform(3, 8)
        low = np.maximum(centre - 3 * sigma, 0).astype(int)
        high = np.minimum((centre + 3 * sigma).astype(int) + 1, shape)
        z, y, x = (np.exp(-(((np.arange(low[a], high[a]) - centre[a]) / sigma) ** 2) / 2) for a in range(3))
        blob = random.uniform(300, 2000) * z[:, None, None] * y[:, None] * x
        volume[tuple(map(slice, low, high))] += blob.astype(np.uint16)
    for plane in volume:
        plane[...] = random.poisson(plane)
    return volume


def volume():
    """The standard volume: 1024×1024×256 of `blobs`, in memory."""
    from bigdataviewer.files import replacing

    path = folder() / "blobs.npy"
    if not path.exists():
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, blobs(SHAPE))
    return np.load(path)


def dataset():
    """The XML of the standard volume, exported with three levels and 32³ chunks."""
    import bigdataviewer as bdv

    path = folder() / "blobs.xml"
    if not path.exists():
        bdv.export(volume(), path, factors_xyz=FACTORS, chunks_xyz=[(32, 32, 32)] * 3, overwrite=True)
    return path


def linked_dataset(name, original, timepoints, registrations):
    """A dataset whose every view is a hard link, within one HDF5 file, to the one view of `original`."""
    import h5py

    from bigdataviewer.spimdata import Setup, SpimData, hdf5_loader

    path = folder() / f"{name}.xml"
    if not path.exists():
        shutil.copyfile(original.with_suffix(".h5"), path.with_suffix(".h5"))
        with h5py.File(path.with_suffix(".h5"), "r+") as file:
            view = file["t00000/s00"]
            for setup in range(len(registrations)):
                if setup:
                    file[f"s{setup:02d}"] = file["s00"]
                for timepoint in timepoints:
                    if timepoint or setup:
                        file[f"t{timepoint:05d}/s{setup:02d}"] = view
            size = view["0/cells"].shape[::-1]
        SpimData.new(
            path,
            setups=[Setup(setup, size_xyz=size) for setup in range(len(registrations))],
            timepoints=timepoints,
            registrations={(t, s): matrix for t in timepoints for s, matrix in enumerate(registrations)},
            loader=hdf5_loader(path.with_suffix(".h5")),
        ).save(path)
    return path


def oblique(size=SCREEN, turn=0.0):
    """The standard slice, global to viewer: tilted about all three axes, and zoomed so that data fills the screen."""
    width, height = size
    return (
        geometry.translation((width / 2, height / 2, 0))
        @ geometry.scaling(2.2 * width / 1920)
        @ geometry.rotation(2, 15 + turn)
        @ geometry.rotation(0, 17)
        @ geometry.rotation(1, 7)
        @ geometry.translation(-np.array(SHAPE[::-1]) / 2)
    )


def seconds(work, repeats=5, warm_up=True):
    """The median wall time of `work()`."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main(run):
    """Print a Markdown row per result, and exit with 1 if a target was missed."""
    missed = False
    for result in run():
        print(result.row(), flush=True)
        missed |= not result.met
    sys.exit(int(missed))
