"""Small datasets whose views lie in space in the ways that other programs find hard."""

import numpy as np

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.dataset import spimdata_of

WORLD = np.random.default_rng(0).integers(100, 4000, (12, 40, 70), np.uint16)
LEVELS = {"factors_xyz": [(1, 1, 1), (2, 2, 1)], "chunks_xyz": [(16, 8, 4)] * 2}
VOXEL = {"voxel_size_xyz": (0.5, 0.5, 2), "unit": "um"}
SCALING = geometry.scaling(VOXEL["voxel_size_xyz"])


def with_appearance(path, *fields):
    with bdv.open(path) as ds:
        for setup, own in enumerate(fields):
            spimdata_of(ds).set_appearance(setup, **own)
        ds.save()
    return path


def movie(folder, world=WORLD):
    """Two channels and labels, shifted by (10, 20, 30) µm. Timepoint t adds t, and setup 1 lacks the second."""
    place = {"registration": geometry.translation((10, 20, 30)) @ SCALING, **VOXEL}
    volumes = {"DAPI": world, "GFP": world[::-1], "nuclei": world // 1000}
    views = [
        bdv.ExportView(voxels + t, timepoint=t, setup=setup, name=name, attributes={"channel": name}, **place)
        for setup, (name, voxels) in enumerate(volumes.items())
        for t in range(2)
        if (t, setup) != (1, 1)
    ]
    return with_appearance(
        bdv.export(views, folder / "movie.xml", **LEVELS),
        {"color": (0, 0, 255), "display_range": (100, 3000)},
        {"color": (0, 255, 0), "display_range": (0, 2000)},
        {"labels": True},
    )


def mosaic(folder, world=WORLD):
    """Two overlapping tiles of the world, registered in pixels, as BigStitcher does."""
    views = [
        bdv.ExportView(
            world[:, :, x : x + 40],
            setup=tile,
            registration=geometry.translation((x, 0, 0)) @ geometry.scaling((1, 1, 4)),
            attributes={"tile": tile, "channel": "GFP"},
            **VOXEL,
        )
        for tile, x in enumerate((0, 30))
    ]
    return bdv.export(views, folder / "mosaic.xml", **LEVELS)


def angles(folder, world=WORLD):
    """The world from the front, and turned by 90° about y."""
    turn = geometry.translation(((world.shape[2] - 1) / 2, 0, 0)) @ geometry.rotation(1, -90)
    sides = [(world, np.eye(4), (0.5, 0.5, 2)), (world.transpose(2, 1, 0)[::-1], turn, (2, 0.5, 0.5))]
    views = [
        bdv.ExportView(
            voxels,
            setup=setup,
            registration=matrix @ geometry.scaling(size),
            attributes={"angle": 90 * setup, "channel": "GFP"},
            voxel_size_xyz=size,
            unit="um",
        )
        for setup, (voxels, matrix, size) in enumerate(sides)
    ]
    return bdv.export(views, folder / "angles.xml", **LEVELS)


def unplaced(folder):
    """Two series of one channel, which nothing has moved apart."""
    views = [
        bdv.ExportView(voxels, setup=tile, attributes={"tile": tile, "channel": "GFP"}, **VOXEL)
        for tile, voxels in enumerate((WORLD, WORLD[::-1]))
    ]
    return bdv.export(views, folder / "unplaced.xml", **LEVELS)
