"""Deflate export with a pyramid, beside pybdv and npy2bdv with the same chunks."""

import contextlib
import io
import statistics
import tempfile
from pathlib import Path
from unittest.mock import patch

import harness
import npy2bdv
import pybdv
from harness import Result

import bigdataviewer as bdv
from bigdataviewer.exporter.formats.hdf5 import deflating
from bigdataviewer.threads import CORES


def ours(volume, xml, side):
    bdv.export(volume, xml, factors_xyz=harness.FACTORS, chunks_xyz=(side,) * 3)


def with_pybdv(volume, xml, side):
    pybdv.make_bdv(volume, str(xml), [2, 2], "mean", chunks=(side,) * 3, n_threads=CORES)


def with_npy2bdv(volume, xml, side):
    writer = npy2bdv.BdvWriter(str(xml), harness.FACTORS, ((side,) * 3,) * 3, compression="gzip")
    writer.append_view(volume)
    writer.write_xml()
    writer.close()


def measure(export, volume, side):
    """Seconds, and the size of the HDF5 file."""
    quiet = io.StringIO()
    with (
        tempfile.TemporaryDirectory(dir=harness.folder()) as folder,
        contextlib.redirect_stdout(quiet),
        contextlib.redirect_stderr(quiet),
    ):
        xml = Path(folder, "out.xml")
        seconds = harness.seconds(lambda: export(volume, xml, side), 1, warm_up=False)
        return seconds, xml.with_suffix(".h5").stat().st_size


def compare(peer, name, side, at_least=None):
    volume = harness.volume()
    measure(ours, volume[:side], side)  # compiles
    seconds, size = sorted(measure(ours, volume, side) for _ in range(3))[1]
    their_seconds, their_size = measure(peer, volume, side)
    work = f"Deflate export with pyramid, {side}³ chunks"
    times = f"{seconds:.2f} s; {name} {their_seconds:.1f} s"
    yield Result(f"{work}, speed over {name}", their_seconds / seconds, times, at_least=at_least)
    sizes = f"{size / 1e6:.0f} MB; {name} {their_size / 1e6:.0f} MB"
    yield Result(f"{work}, file size over {name}'s", size / their_size, sizes, at_most=1)


def gain_of_the_c_call(side):
    """Whether calling ISA-L past its Python binding is worth keeping."""
    volume = harness.volume()
    turns = []
    for _ in range(9):  # in turns, since the machine drifts by more than the gain
        with patch.object(deflating, "_functions", lambda: None):
            bound = measure(ours, volume, side)[0]
        turns.append((measure(ours, volume, side)[0], bound))
    direct, bound = map(statistics.median, zip(*turns, strict=True))
    work = f"Deflate export, {side}³ chunks, speed over the same through ISA-L's binding"
    yield Result(work, bound / direct, f"{direct:.2f} s; {bound:.2f} s", at_least=1.1)


def run():
    yield from compare(with_pybdv, "pybdv", 32, at_least=10)
    yield from compare(with_pybdv, "pybdv", 16, at_least=10)
    yield from compare(with_npy2bdv, "npy2bdv", 32)
    yield from gain_of_the_c_call(16)


if __name__ == "__main__":
    harness.main(run)
