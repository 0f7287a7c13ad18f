"""Cached slices through `bdv.render`, against scipy and against themselves; and the time to start."""

import os
import subprocess
import sys
from functools import partial

import harness
import numpy as np
import scipy.ndimage
from harness import SCREEN, Result, seconds

import bigdataviewer as bdv
from bigdataviewer import geometry

RANGE = [(100, 2000)]


def frame(ds, view, interpolation="linear", **options):
    return partial(bdv.render, ds, view, size=SCREEN, ranges=RANGE, interpolation=interpolation, **options)


def in_turns(first, second, second_repeats=20):
    """The median times of two jobs that alternate, so that both see the same machine."""
    return np.median([(seconds(first, 40), seconds(second, second_repeats)) for _ in range(7)], axis=0)


def against_scipy(work, path, volume, view, targets):
    """scipy only samples, on one core, from a plain array; `bdv.render` also picks cells and makes colours."""
    to_voxel = np.linalg.inv(view)[[2, 1, 0, 3]][:, [2, 1, 0, 3]]
    with bdv.open(path) as ds:
        for (interpolation, order), target in zip((("linear", 1), ("nearest", 0)), targets, strict=True):
            peer = partial(
                scipy.ndimage.affine_transform,
                volume,
                to_voxel,
                output_shape=(1, *SCREEN[::-1]),
                order=order,
                prefilter=False,
            )
            ours, theirs = in_turns(frame(ds, view, interpolation), peer, 3)
            detail = f"{ours * 1e3:.1f} ms; scipy {theirs * 1e3:.0f} ms"
            yield Result(
                f"{work}, {interpolation}: faster than scipy", theirs / ours, detail, at_least=target
            )


def copies(name, registrations):
    """The standard volume as several setups. Each has its own cells in the cache."""
    return harness.linked_dataset(name, harness.dataset(), [0], registrations)


def six_views():
    centre = np.array(harness.SHAPE[::-1]) / 2
    path = copies("six", [geometry.about(centre, geometry.rotation(2, 4 * i - 10)) for i in range(6)])
    with bdv.open(path) as ds:
        one, six = in_turns(frame(ds, harness.oblique(), setups=[2]), frame(ds, harness.oblique()))
    detail = f"{six * 1e3:.1f} ms; one {one * 1e3:.1f} ms"
    yield Result("Six fused views: cost against one", six / one, detail, at_most=6)


def hundred_tiles():
    path = copies(
        "tiles", [geometry.translation((x * 1000, y * 1000, 0)) for y in range(10) for x in range(10)]
    )
    view = harness.oblique() @ geometry.translation((-4500, -4500, 0))
    with bdv.open(path) as ds:
        four, every = in_turns(frame(ds, view, setups=[44, 45, 54, 55]), frame(ds, view))
    detail = f"{every * 1e3:.1f} ms; four {four * 1e3:.1f} ms"
    yield Result("100 tiles, four on screen: cost against those four", every / four, detail, at_most=1.2)


def starts():
    def command(*arguments):
        line = [sys.executable, "-m", "bigdataviewer.cli", *arguments]
        cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as in an install by pip
        return seconds(lambda: subprocess.run(line, check=True, capture_output=True, env=cached))

    yield Result("`bdv info`", command("info", harness.dataset()), "whole process", at_most=0.5, unit=" s")
    render = command("render", harness.dataset(), harness.folder() / "slice.png")
    yield Result("`bdv render`, second start", render, "whole process, 800×600", at_most=2, unit=" s")


def run():
    yield from against_scipy(
        "Cached 1920×1080 oblique slice", harness.dataset(), harness.volume(), harness.oblique(), (10, 15)
    )
    yield from six_views()
    yield from hundred_tiles()
    yield from starts()


if __name__ == "__main__":
    harness.main(run)
