"""Terabyte datasets: opening, jumping and memory.

The time-lapse has 250 timepoints × 6 angles of 1024×1024×384 voxels, 1.2 TB in all. Its views are hard links to
one real compressed volume, so the operating system serves their chunks from memory. The cache cannot tell, and
inflates each view for itself.
"""

import multiprocessing
import queue
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager

import h5py
import harness
import numpy as np
import psutil
from harness import Result, seconds

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Layer, Scene
from bigdataviewer.spimdata import Setup, SpimData, hdf5_loader

SHAPE = np.array([384, 1024, 1024])
SPARSE_SHAPE = np.array([12000, 10000, 14000])
CANVAS = (800, 600)
CACHE_BYTES = 2**29
JUMPS = 200


def time_lapse():
    one = harness.folder() / "one-angle.xml"
    if not one.exists():
        bdv.export(harness.blobs(tuple(SHAPE), seed=1), one, overwrite=True)
    angles = [geometry.rotation(0, 60 * i) @ geometry.translation(-SHAPE[::-1] / 2) for i in range(6)]
    return harness.linked_dataset("time-lapse", one, list(range(250)), angles)


def sparse_view():
    """One level of 32³ chunks, of which only the far corner is written."""
    path, corner = harness.folder() / "sparse.xml", harness.blobs((40, 600, 800), seed=2)
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file["s00/resolutions"], file["s00/subdivisions"] = [[1.0, 1.0, 1.0]], [[32, 32, 32]]
        cells = file.create_dataset(
            "t00000/s00/0/cells", tuple(SPARSE_SHAPE), "i2", chunks=(32,) * 3, compression=1
        )
        cells[-40:, -600:, -800:] = corner
    loader = hdf5_loader(path.with_suffix(".h5"))
    SpimData.new(
        path, setups=[Setup(0)], timepoints=[0], registrations={(0, 0): np.eye(4)}, loader=loader
    ).save(path)
    return path, corner


@contextmanager
def peak_memory():
    """Yields a list that holds the largest resident size of this process so far."""
    process, peak, done = psutil.Process(), [0], threading.Event()

    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()


def random_scene(ds, random, fused):
    view = geometry.translation((400, 300, 0)) @ geometry.scaling(
        np.exp(random.uniform(np.log(0.4), np.log(3)))
    )
    for axis in range(3):
        view = view @ geometry.rotation(axis, random.uniform(0, 360))
    view = view @ geometry.translation(random.uniform(-1, 1, 3) * (400, 130, 130))
    setups = ds.setups if fused else [random.integers(6)]
    layers = tuple(Layer(ds.sources[setup], (0, 2000)) for setup in setups)
    return Scene(layers, view, CANVAS, int(random.integers(250)), "linear")


def jump(renderer, frames, scene):
    """Seconds until a picture without holes, and until the final one."""
    start, shown = time.perf_counter(), []
    renderer.show(scene)
    while not shown or not shown[-1][1].complete:
        shown.append(frames.get(timeout=120))
    final = shown[-1][1].image[..., 0] > 0

    def is_full(frame):
        if frame.scale == 1:  # coarse levels fade over a wider rim, so the volumes' edges may differ
            return np.count_nonzero(final & (frame.image[..., 0] == 0)) <= 0.005 * final.size
        return (frame.image[..., 0] > 0).mean() >= final.mean() - 0.005

    return next(at for at, frame in shown if is_full(frame)) - start, shown[-1][0] - start


def fly(path):
    frames, random = queue.Queue(), np.random.default_rng(0)
    renderer = ProgressiveRenderer(lambda frame: frames.put((time.perf_counter(), frame)), print)
    with bdv.open(path, cache_bytes=CACHE_BYTES) as ds, closing(renderer), peak_memory() as peak:
        jump(renderer, frames, random_scene(ds, random, False))  # loads the compiled kernels
        times = [
            np.array([jump(renderer, frames, random_scene(ds, random, fused)) for _ in range(JUMPS)])
            for fused in (False, True)
        ]
        loaded = sum(
            level.volume.loads * level.volume.cell_bytes
            for source in ds.sources.values()
            for timepoint in ds.timepoints
            for level in source.levels(timepoint)
        )
    return times, peak[0], loaded


def draw_far_corner(path, corner):
    depth, height, width = SPARSE_SHAPE
    with bdv.open(path, cache_bytes=CACHE_BYTES) as ds, peak_memory() as peak:
        view = geometry.translation((800 - width, 600 - height, 1 - depth))
        frame = bdv.render(ds, view, size=CANVAS, ranges=[(0, 255)], interpolation="linear")
        np.testing.assert_array_equal(frame[..., 0], np.minimum(corner[-1], 255))
        bdv.render(
            ds, geometry.rotation(0, 30) @ geometry.scaling(0.1) @ view, size=CANVAS, ranges=[(0, 255)]
        )
        bdv.render(ds, size=CANVAS)  # the whole middle slice: 9 GB of cells
    return peak[0]


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def beyond_cache(work, peak, detail):
    return Result(
        f"{work}: memory beyond the cache limit", (peak - CACHE_BYTES) / 1e6, detail, at_most=400, unit=" MB"
    )


def run():
    path = time_lapse()
    opening = seconds(lambda: bdv.open(path).close())
    yield Result("Open 250 timepoints × 6 angles, 1.2 TB", opening, "1500 views", at_most=0.5, unit=" s")
    (single, fused), peak, loaded = in_a_new_process(fly, path)
    for what, times, targets in (
        ("one angle", single, (0.1, 0.5)),
        ("six fused angles", fused, (None, None)),
    ):
        for picture, column, target in zip(("full coarse", "final"), times.T, targets, strict=True):
            detail = f"slowest of {JUMPS} jumps at 800×600; median {np.median(column) * 1e3:.0f} ms"
            yield Result(f"Jump, {what}: {picture} picture", column.max(), detail, at_most=target, unit=" s")
    yield beyond_cache("Random flight", peak, f"{loaded / 1e9:.0f} GB through a 512 MiB cache")
    peak = in_a_new_process(draw_far_corner, *sparse_view())
    yield beyond_cache("Sparse 14000×10000×12000 view", peak, "far corner checked, then the whole slice")


if __name__ == "__main__":
    harness.main(run)
