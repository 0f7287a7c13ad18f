"""The server and its client on loopback: reading a volume against local reading, and 32 clients at once."""

import http.client
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import harness
import numpy as np
import psutil
from harness import Result

import bigdataviewer as bdv

CACHE_MB = 128  # a quarter of the volume, so the server inflates every chunk on every read
CLIENTS = 32
ROUNDS = 4
REQUESTS = 50  # per client and round


@contextmanager
def server(path):
    """Yield the process and the dataset's URL."""
    arguments = ["serve", f"data={path}", "--port", "0", "--cache-mb", str(CACHE_MB)]
    command = [sys.executable, "-m", "bigdataviewer.cli", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            yield psutil.Process(process.pid), process.stdout.readline().strip()
        finally:
            process.terminate()


def read(location):
    with bdv.open(location, cache_bytes=CACHE_MB * 2**20) as ds:
        return ds.view().values


def reading(path, url, volume, label, at_most=3):
    assert np.array_equal(read(url), volume)
    read(path)
    pairs = [[harness.seconds(lambda at=at: read(at), 1, False) for at in (url, path)] for _ in range(3)]
    remote, local = np.median(pairs, axis=0)
    detail = f"{remote:.2f} s against {local:.2f} s; server and client share the cores"
    return Result(
        f"Remote read of a level against local, {label} chunks", remote / local, detail, at_most=at_most
    )


def browse(url, volume, seed):
    """Ask for random cells one at a time, as Java's client does. Gives the number of wrong replies."""
    address, errors = urlsplit(url), 0
    grid = [length // 32 for length in volume.shape]
    with closing(http.client.HTTPConnection(address.netloc, timeout=20)) as connection:
        for index in np.random.default_rng(seed).integers(0, np.prod(grid), REQUESTS):
            z, y, x = (32 * at for at in np.unravel_index(index, grid))
            connection.request("GET", f"{address.path}?p=cell/{index}/0/0/0/32/32/32/{x}/{y}/{z}")
            expected = volume[z : z + 32, y : y + 32, x : x + 32].astype(">u2").tobytes()
            errors += connection.getresponse().read() != expected
    return errors


def crowd(process, url, volume):
    errors, resident, start = 0, [], time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        for first in range(0, ROUNDS * CLIENTS, CLIENTS):
            errors += sum(pool.map(lambda seed: browse(url, volume, seed), range(first, first + CLIENTS)))
            resident.append(process.memory_info().rss / 2**20)
    total = ROUNDS * CLIENTS * REQUESTS
    detail = f"{total} cells, each checked, at {total / (time.perf_counter() - start):.0f} a second"
    yield Result(f"Errors with {CLIENTS} clients at once", errors, detail, at_most=0, unit="")
    detail = f"{', '.join(f'{size:.0f}' for size in resident)} MB after each round; cache {CACHE_MB} MB"
    yield Result(
        "Growth of the server meanwhile", max(resident) - resident[0], detail, at_most=10, unit=" MB"
    )


def small_chunks(volume):
    path = harness.folder() / "blobs16.xml"
    if not path.exists():
        bdv.export(volume, path, factors_xyz=harness.FACTORS, chunks_xyz=[(16, 16, 16)] * 3, overwrite=True)
    return path


def run():
    volume = harness.volume()
    with server(path := harness.dataset()) as (process, url):
        yield reading(path, url, volume, "32³")
        yield from crowd(process, url, volume)
        yield reading(path, f"{url}image.ome.zarr", volume, "as OME-Zarr from 32³", at_most=None)
    with server(path := small_chunks(volume)) as (_, url):
        yield reading(path, url, volume, "16³")


if __name__ == "__main__":
    harness.main(run)
