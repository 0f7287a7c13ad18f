"""Planes on their way from the cache into ImageJ, and voxels into ImgLib2."""

import tempfile
from itertools import cycle
from pathlib import Path

import harness
import numpy as np
from harness import Result, seconds
from jpype import JClass

import bigdataviewer as bdv
from bigdataviewer import fiji

SHAPE = (64, 2048, 2048)


def run():
    fiji.start(headless=True)
    voxels = np.tile(harness.blobs((64, 256, 256)), (1, 8, 8))
    with tempfile.TemporaryDirectory() as folder:
        xml = bdv.export(
            voxels, Path(folder, "planes.xml"), factors_xyz=[(1, 1, 1)], chunks_xyz=[(32, 32, 32)]
        )
        with bdv.open(xml, cache_bytes=2**30) as ds:
            yield from _planes(ds, voxels)
        # One layer of chunks takes 256 MiB, so this cache holds less than the stack.
        with bdv.open(xml, cache_bytes=300 * 2**20) as ds:
            yield _scrolling(ds)


def _planes(ds, voxels):
    depth, height, width = SHAPE
    volume = ds.levels()[0].volume
    stack = fiji.virtual_stack(ds).getStack()
    for z in range(depth):  # fills the cache, and lets Java's heap settle
        plane = stack.getProcessor(z + 1)
    assert np.array_equal(np.array(plane.getPixels()).view(np.uint16), voxels[-1].ravel())
    out, planes = np.empty((1, height, width), np.uint16), cycle(range(depth))

    def copy():
        z = next(planes)
        volume.read((z, 0, 0), (z + 1, height, width), out)

    copied = seconds(copy, repeats=128)
    handed = seconds(lambda: stack.getProcessor(next(planes) + 1), repeats=128)
    yield Result(
        "A cached 2048² plane reaching ImageJ, against copying it out of the cache",
        handed / copied,
        f"{handed * 1e3:.1f} ms, copy {copied * 1e3:.1f} ms",
        at_most=3,
    )

    lazy = fiji.imglib_image(voxels[:, :1024, :1024])
    target = JClass("net.imglib2.img.array.ArrayImgs").unsignedShorts(1024, 1024, depth)
    in_memory, copy_image = lazy.copy(), JClass("net.imglib2.converter.RealTypeConverters").copyFromTo
    hits, plain = (seconds(lambda image=image: copy_image(image, target)) for image in (lazy, in_memory))
    yield Result(
        "Reading a cached lazy ImgLib2 image, against a cell image in memory",
        hits / plain,
        f"{hits * 1e3:.0f} ms, in memory {plain * 1e3:.0f} ms for 67 M voxels",
    )


def _scrolling(ds):
    volume = ds.levels()[0].volume
    image = fiji.virtual_stack(ds)
    took = seconds(lambda: [image.setSlice(z + 1) for z in range(SHAPE[0])], repeats=1, warm_up=False)
    chunks = int(np.prod(volume.grid_shape))
    return Result(
        "Inflations per chunk while ImageJ scrolls through a compressed stack",
        volume.loads / chunks,
        f"{volume.loads} loads of {chunks} chunks; {SHAPE[0] / took:.0f} planes/s of 2048²",
        at_most=1,
    )


if __name__ == "__main__":
    harness.main(run)
