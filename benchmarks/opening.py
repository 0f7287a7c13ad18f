"""Opening datasets of many views, and the cost of reading through xarray."""

import harness
from harness import Result, seconds
from lxml import etree

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.spimdata import Attribute, Setup, SpimData, Transform, hdf5_loader


def many_views(timepoints, angles):
    """An XML with a registration and a calibration for every view."""
    path = harness.folder() / f"views-{timepoints}x{angles}.xml"
    if not path.exists():
        calibration = Transform(geometry.scaling((1, 1, 5)), "calibration")
        setups = [
            Setup(s, f"angle {s}", (1388, 1040, 81), (0.4, 0.4, 2), "um", {"angle": Attribute(s, str(s))})
            for s in range(angles)
        ]
        registrations = {
            (t, s): [
                Transform(geometry.rotation(0, t / 7) @ geometry.rotation(1, 31 * s), "beads"),
                calibration,
            ]
            for t in range(timepoints)
            for s in range(angles)
        }
        loader = hdf5_loader(path.with_suffix(".h5"))
        SpimData.new(
            path, setups=setups, timepoints=range(timepoints), registrations=registrations, loader=loader
        ).save(path)
    return path


def opening(path, repeats):
    return seconds(lambda: bdv.open(path).close(), repeats)


def run():
    path = many_views(10_000, 10)
    small, large = opening(many_views(1_000, 10), 5), opening(path, 3)
    detail = f"{large:.2f} s and {small:.2f} s"
    yield Result("Open 100,000 views, per view, against 10,000", large / small / 10, detail, at_most=1.5)
    parsing = seconds(lambda: etree.parse(path), 3)
    detail = f"{large:.2f} s and {parsing:.2f} s, {path.stat().st_size / 1e6:.0f} MB"
    yield Result("Open 100,000 views, against parsing alone with lxml", large / parsing, detail)

    with bdv.open(harness.dataset()) as ds:
        view, volume = ds.view(), ds.levels()[0].volume
        direct = seconds(lambda: volume.read((64, 0, 0), (128, 1024, 1024)))
        labelled = seconds(lambda: view[64:128].values)
    detail = f"{labelled * 1e3:.0f} ms and {direct * 1e3:.0f} ms"
    yield Result(
        "64 cached planes through xarray, against the cache alone", labelled / direct, detail, at_most=1.3
    )


if __name__ == "__main__":
    harness.main(run)
