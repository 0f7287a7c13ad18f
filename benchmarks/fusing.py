"""Fusion against SimpleITK and multiview-stitcher, large mosaics against small ones, and projection against reading.

Every tool starts with the views in memory and ends with a uint16 volume. The peers' volumes are compared with ours.
"""

import subprocess
import sys
import time
import warnings
from functools import cache, partial

import harness
import numpy as np
import parallel
import SimpleITK as sitk
from harness import Result, seconds

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.threads import CORES

ZYX = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])


@cache
def specimen():
    return harness.volume()[:120, :980, :980].copy()


def tiles():
    """2×2 tiles, shifted by fractions of a voxel along every axis. They fuse into 38 M voxels."""
    corners = [(0, 0, 0), (460.3, 0.4, 0.3), (0.2, 460.6, 0.6), (460.7, 461.2, 0.4)]
    views = [
        (
            specimen()[:40, round(y) : round(y) + 512, round(x) : round(x) + 512].copy(),
            geometry.translation((x, y, z)),
        )
        for x, y, z in corners
    ]
    return views, {}


def angles():
    """4 views with voxels of 1×1×2, turned about y and slightly tilted. They fuse into 14 M voxels."""
    centred = geometry.translation((-119.5, -119.5, -119)) @ geometry.scaling((1, 1, 2))
    views = [
        (
            specimen()[:, :240, 240 * i : 240 * i + 240].copy(),
            geometry.rotation(0, 0.7 * i) @ geometry.rotation(1, 45 * i + 1) @ centred,
        )
        for i in range(4)
    ]
    return views, {"bounds_xyz": [(-120, -120, -120), (119, 119, 119)]}


def stored(name, views):
    path = harness.folder() / f"fusing-{name}.xml"
    if not path.exists():
        listed = [
            bdv.ExportView(data, setup=i, registration=matrix) for i, (data, matrix) in enumerate(views)
        ]
        bdv.export(listed, path, factors_xyz=[(1, 1, 1)], chunks_xyz=[(32, 32, 32)], overwrite=True)
    return bdv.open(path)


def fuse(ds, **options):
    return bdv.reslice(ds, **options).values


def simple_itk(images, views, like):
    """Each view is resampled within its own bounds only, and NaN tells where it has no voxels."""
    origin, size = np.array([like[axis].values[0] for axis in "xyz"]), np.array(like.shape[::-1])
    total, count = np.zeros(like.shape, np.float32), np.zeros(like.shape, np.uint8)
    for image, (data, matrix) in zip(images, views, strict=True):
        corners = (
            geometry.apply(matrix, geometry.box_corners(-0.5, np.array(data.shape[::-1]) - 0.5)) - origin
        )
        low = np.clip(np.ceil(corners.min(axis=0)), 0, size).astype(int)
        high = np.clip(np.floor(corners.max(axis=0)) + 1, 0, size).astype(int)
        inverse = np.linalg.inv(matrix)
        transform = sitk.AffineTransform(inverse[:3, :3].ravel().tolist(), inverse[:3, 3].tolist())
        part = sitk.Resample(
            image,
            (high - low).tolist(),
            transform,
            sitk.sitkLinear,
            (origin + low).tolist(),
            defaultPixelValue=np.nan,
            outputPixelType=sitk.sitkFloat32,
        )
        values, box = sitk.GetArrayViewFromImage(part), tuple(map(slice, low[::-1], high[::-1]))
        covered = values == values
        np.add(total[box], values, out=total[box], where=covered)
        count[box] += covered
    total /= np.maximum(count, 1)
    return np.rint(total, out=total).astype(np.uint16)


def multiview_stitcher(views, like):
    from multiview_stitcher import fusion, spatial_image_utils

    images = [
        spatial_image_utils.get_sim_from_array(
            data, dims=list("zyx"), affine=matrix[ZYX], transform_key="placed"
        )
        for data, matrix in views
    ]
    grid = {
        "origin": {axis: float(like[axis][0]) for axis in "zyx"},
        "spacing": dict.fromkeys("zyx", 1.0),
        "shape": dict(like.sizes),
    }
    with warnings.catch_warnings(action="ignore"):
        return fusion.fuse(images, transform_key="placed", output_stack_properties=grid).values.squeeze()


def check(peer, theirs, views, ds, options, *, blended):
    """Tools differ within a voxel of a view's faces, and in their blending weights; nowhere else."""
    lazy = bdv.reslice(ds, fusion="blend" if blended else "mean", **options)
    ours, theirs = lazy[::7].values.astype(int), theirs[::7]
    z, y, x = np.meshgrid(lazy.z.values[::7], lazy.y.values, lazy.x.values, indexing="ij", sparse=True)
    clear = True
    for data, matrix in views:
        at = [a * x + b * y + c * z + d for a, b, c, d in np.linalg.inv(matrix)[:3]]
        depth = np.min([np.minimum(p, n - 1 - p) for p, n in zip(at, data.shape[::-1], strict=True)], axis=0)
        clear &= (depth > 0.5) | (depth < -1)
    low = high = ours
    if blended:  # any weighted mean lies between the least and the most of the views
        box = [[lazy[axis].values[end] for axis in "xyz"] for end in (0, -1)]
        each = np.array(
            [
                bdv.reslice(ds, setups=[i], fusion="blend", voxel_size=1, bounds_xyz=box)[::7]
                for i in ds.setups
            ],
            int,
        )
        high = each.max(axis=0)
        low = np.where(each > 0, each, high).min(axis=0)
    wrong = ((theirs < low - 1) | (theirs > high + 1) | (ours < low - 1) | (ours > high + 1))[clear]
    if clear.mean() < 0.7 or wrong.any():
        sys.exit(f"{peer} differs from us in {wrong.sum()} of {wrong.size} voxels")


def against_peers(work, name, views, options, targets):
    images = [sitk.GetImageFromArray(data) for data, _ in views]
    with stored(name, views) as ds:
        like = bdv.reslice(ds, **options)
        peer = partial(simple_itk, images, views, like)
        check("SimpleITK", peer(), views, ds, options, blended=False)
        turns = [(seconds(partial(fuse, ds, **options), 3), seconds(peer, 1, False)) for _ in range(3)]
        ours, theirs = np.median(turns, axis=0)
        detail = f"{ours * 1e3:.0f} ms; SimpleITK {theirs * 1e3:.0f} ms"
        yield Result(
            f"Mean fusion of {work}: faster than SimpleITK", theirs / ours, detail, at_least=targets[0]
        )

        multiview_stitcher(views, like[:2, :8, :8])
        start = time.perf_counter()
        fused = multiview_stitcher(views, like)
        theirs = time.perf_counter() - start
        ours = seconds(partial(fuse, ds, fusion="blend", **options))
        check("multiview-stitcher", fused, views, ds, options, blended=True)
        detail = f"{ours * 1e3:.0f} ms; multiview-stitcher {theirs * 1e3:.0f} ms"
        yield Result(
            f"Blended fusion of {work}: faster than multiview-stitcher",
            theirs / ours,
            detail,
            at_least=targets[1],
        )


def mosaics():
    tile = specimen()[:16, :128, :128]
    stored("tile", [(tile, np.eye(4))]).close()

    def per_voxel(side):
        places = [geometry.translation((115.3 * x, 115.6 * y, 0)) for y in range(side) for x in range(side)]
        with bdv.open(
            harness.linked_dataset(f"fusing-{side}", harness.folder() / "fusing-tile.xml", [0], places)
        ) as ds:
            lazy = bdv.reslice(ds, fusion="blend")
            if not np.array_equal(lazy[:, :115, :115], tile[:, :115, :115]):
                sys.exit(f"The mosaic of {side}×{side} tiles is wrong")
            return seconds(lambda: lazy.copy().values, 60 // side) / lazy.size

    few, many = per_voxel(4), per_voxel(20)
    detail = f"{many * 1e9:.2f} ns; of 16 tiles {few * 1e9:.2f} ns"
    yield Result(
        "A voxel of a 400-tile mosaic: cost against one of 16 tiles", many / few, detail, at_most=1.5
    )


FRESH = """
import sys, threading, time, zlib, psutil, bigdataviewer as bdv
with bdv.open(sys.argv[1]) as ds:
    bdv.project(ds.view()[:40, :40, :40])
with bdv.open(sys.argv[1]) as ds:
    view, process, done = ds.view(), psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]
    def watch():
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)
    threading.Thread(target=watch).start()
    start = time.perf_counter()
    result = (bdv.project(view, "z", "max") if sys.argv[2] == "project" else view).values
    taken = time.perf_counter() - start
    sizes.append(process.memory_info().rss)
    done.set()
print(taken, max(sizes) - sizes[0], zlib.crc32(result if result.ndim == 2 else result.max(axis=0)))
"""


def projection():
    """In fresh processes, so that no chunk is cached and the memory is that of this work alone."""

    def fresh(work):
        line = [sys.executable, "-c", FRESH, harness.dataset(), work]
        return list(
            map(float, subprocess.run(line, check=True, capture_output=True, text=True).stdout.split())
        )

    ours, reading = np.median([(fresh("project"), fresh("read")) for _ in range(3)], axis=0)
    if ours[2] != reading[2]:
        sys.exit("The projection is not NumPy's maximum of the volume")
    work, size = "Maximum along z of a stored volume", np.prod(harness.SHAPE) * 2
    detail = f"{ours[0] * 1e3:.0f} ms; reading {reading[0] * 1e3:.0f} ms"
    yield Result(f"{work}: cost against reading it", ours[0] / reading[0], detail, at_most=1.1)
    detail = f"{ours[1] / 2**20:.0f} MiB; the volume {size / 2**20:.0f} MiB"
    yield Result(f"{work}: memory against its size", ours[1] / size, detail, at_most=0.25)


def serial_shares():
    if sys.platform == "linux" and CORES > 1:
        for work, name, (views, options) in ("tiles", "tiles", tiles()), ("turned views", "angles", angles()):
            with stored(name, views) as ds:
                yield parallel.result(
                    f"Blended fusion of {work}", partial(fuse, ds, fusion="blend", **options), 3
                )


def run():
    yield from against_peers("2×2 shifted tiles", "tiles", *tiles(), (5, 20))
    yield from against_peers("4 turned views", "angles", *angles(), (2.5, 12))
    yield from serial_shares()
    yield from mosaics()
    yield from projection()


if __name__ == "__main__":
    harness.main(run)
