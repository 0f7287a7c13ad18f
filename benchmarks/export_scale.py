"""Memory and time of exports as they grow. Each runs in a process of its own, on planes that are made as asked for."""

import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness
import numpy as np
import psutil
from harness import Result

import bigdataviewer as bdv

GIGABYTE = 1e9


class Camera:
    """A streamed input that repeats a noisy tile, and allocates each box as a reader of files would."""

    dtype = np.dtype(np.uint16)
    voxel_size_xyz, unit = (1.0, 1.0, 1.0), "um"

    def __init__(self, shape, block_shape):
        self.shape, self.block_shape = shape, block_shape
        self.tile = harness.blobs((8, 512, 512))

    def read(self, frame, channel, start, stop):
        box = np.empty(np.subtract(stop, start), self.dtype)
        for z, plane in enumerate(box, start[0]):
            for y in range(0, plane.shape[0], 512):
                for x in range(0, plane.shape[1], 512):
                    part = plane[y : y + 512, x : x + 512]
                    part[...] = self.tile[z % 8, : part.shape[0], : part.shape[1]]
        return box


def export(shape, block_shape, client=None):
    """Seconds, and this process's peak memory."""
    camera, peak, done = Camera(shape, block_shape), 0, threading.Event()

    def watch():
        nonlocal peak
        process = psutil.Process()
        while not done.wait(0.01):
            peak = max(peak, process.memory_info().rss)

    with tempfile.TemporaryDirectory(dir=harness.folder()) as folder:
        bdv.export([camera.tile] * 2, Path(folder, "warm.xml"), client=client)
        threading.Thread(target=watch, daemon=True).start()
        start = time.perf_counter()
        bdv.export(camera, Path(folder, "out.xml"), client=client)
        seconds = time.perf_counter() - start
    done.set()
    return seconds, peak


def in_new_process(shape, block_shape=(1, 2048, 2048)):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(export, shape, block_shape).result()


def growth():
    seconds, peak = in_new_process((1, 1, 96, 2048, 2048))
    yield Result(
        "Export of 96 planes of 2048², memory", peak / GIGABYTE, f"{seconds:.1f} s", at_most=1.5, unit=" GB"
    )
    for what, shape in [("depth", (1, 1, 960, 2048, 2048)), ("timepoints", (10, 1, 96, 2048, 2048))]:
        longer, higher = in_new_process(shape)
        yield Result(
            f"Ten times the {what}, memory", higher / peak, f"{higher / GIGABYTE:.2f} GB", at_most=1.15
        )
        yield Result(f"Ten times the {what}, time", longer / seconds, f"{longer:.1f} s", at_most=12)


def large_planes():
    seconds, peak = in_new_process((1, 1, 32, 10000, 14000), (32, 256, 256))
    work = "Export of 32 planes of 14000×10000 from a chunked input, memory"
    yield Result(work, peak / GIGABYTE, f"{seconds:.1f} s", at_most=1.5, unit=" GB")


def on_a_cluster():
    from distributed import Client, LocalCluster

    shape, block_shape = (8, 1, 128, 1024, 1024), (1, 1024, 1024)
    alone, _ = export(shape, block_shape)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as local,
        Client(local) as client,
    ):
        together, _ = export(shape, block_shape, client)
    work = "Export of 8 views by 2 workers on the same machine, time over one process"
    yield Result(work, together / alone, f"{together:.1f} s; {alone:.1f} s")


def run():
    yield from growth()
    yield from large_planes()
    yield from on_a_cluster()


if __name__ == "__main__":
    harness.main(run)
