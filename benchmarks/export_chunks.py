"""What the size of a chunk costs and saves. The exporter's default comes from these figures."""

import tempfile
from pathlib import Path

import harness
from harness import Result

import bigdataviewer as bdv
from bigdataviewer.exporter.pyramid.proposal import CHUNK_BITS, propose_chunk


def costs(volume, xml, chunk):
    """Each reading starts from an empty cache."""

    def cold(work):
        def open_and_work():
            with bdv.open(xml, cache_bytes=2**30) as ds:
                work(ds)

        return harness.seconds(open_and_work, 3)

    def export():
        bdv.export(volume, xml, factors_xyz=harness.FACTORS, chunks_xyz=chunk, overwrite=True)

    transform = harness.oblique()
    return {
        "export": harness.seconds(export, 1, warm_up=False),
        "oblique slice": cold(lambda ds: bdv.render(ds, transform, size=harness.SCREEN, ranges=[(0, 2000)])),
        "one plane": cold(lambda ds: ds.view()[100].values),
        "all planes": cold(lambda ds: [plane.values for plane in ds.view()]),
    }


def run():
    volume = harness.volume()
    with tempfile.TemporaryDirectory(dir=harness.folder()) as folder:
        xml = Path(folder, "out.xml")
        bdv.export(volume[:32], xml)
        for bits in (12, 14, 15, 16, 18):
            chunk = propose_chunk(volume.shape[::-1], (1, 1, 1), (1, 1, 1), bits)
            times = ", ".join(f"{work} {1000 * s:.0f} ms" for work, s in costs(volume, xml, chunk).items())
            title = f"File with chunks of {'×'.join(map(str, chunk))}{' (default)' * (bits == CHUNK_BITS)}"
            yield Result(title, xml.with_suffix(".h5").stat().st_size / 1e6, times, unit=" MB")


if __name__ == "__main__":
    harness.main(run)
