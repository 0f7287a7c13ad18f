"""The samples' inputs give the files that Java wrote."""

import json
import re

import h5py
import numpy as np
import pytest
from export_model import assert_levels_equal, names_in, stored_levels

import bigdataviewer as bdv
from bigdataviewer.exporter.pyramid.proposal import propose_chunk, propose_factors, propose_pyramid


def java_pyramid(xml):
    with h5py.File(xml.with_suffix(".h5"), "r") as file:
        return {"factors_xyz": file["s00/resolutions"][()], "chunks_xyz": file["s00/subdivisions"][()]}


def assert_same_dataset(ours, javas):
    with bdv.open(ours) as actual, bdv.open(javas) as expected:
        assert actual.timepoints == expected.timepoints
        assert actual.missing_views == expected.missing_views
        for setup in expected.setups:
            assert actual.setups[setup] == expected.setups[setup]
            for timepoint in expected.timepoints:
                if (timepoint, setup) not in expected.missing_views:
                    view = {"timepoint": timepoint, "setup": setup}
                    np.testing.assert_array_equal(actual.registration(**view), expected.registration(**view))
                    assert_levels_equal(stored_levels(ours, **view), stored_levels(javas, **view))


def test_automatic_pyramid(samples, tmp_path):
    source = samples / "java/a"
    out = bdv.export(source / "input.npy", tmp_path / "a.xml", voxel_size_xyz=(0.5, 0.5, 1.5), unit="um")
    assert_same_dataset(out, source / "a.xml")
    assert names_in(tmp_path) == ["a.h5", "a.xml"]


def test_partitions_and_factors_that_are_no_powers_of_two(samples, tmp_path):
    source = samples / "java/b"
    stack = np.array([[np.load(source / f"input_t{t}_s{s}.npy") for s in range(2)] for t in range(3)])
    out = bdv.export(
        stack,
        tmp_path / "b.xml",
        voxel_size_xyz=(0.4, 0.4, 1),
        unit="um",
        timepoints_per_partition=2,
        setups_per_partition=1,
        **java_pyramid(source / "b.xml"),
    )
    assert_same_dataset(out, source / "b.xml")
    for_npy2bdv = r'(?s)<Attributes name="(illumination|tile|angle)">.*?</Attributes>'
    assert re.sub(for_npy2bdv, "", out.read_text()).split() == (source / "b.xml").read_text().split()
    assert names_in(tmp_path) == [name for name in names_in(source) if name.startswith("b")]


def test_angles_with_a_missing_view(samples, tmp_path):
    source = samples / "java/c"
    with bdv.open(source / "c.xml") as java:
        views = [
            bdv.ExportView(
                source / f"input_t{t}_s{s}.npy",
                timepoint=t,
                setup=s,
                registration=java.registration(timepoint=t, setup=s),
                attributes={"angle": str(45 * s)},
            )
            for t, s in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 2)]
        ]
    options = {"voxel_size_xyz": (1, 1, 2.5), "unit": "um", "deflate": False}
    out = bdv.export(views, tmp_path / "c.xml", **options, **java_pyramid(source / "c.xml"))
    assert_same_dataset(out, source / "c.xml")
    with h5py.File(tmp_path / "c.h5", "r") as file:
        cells = file["t00000/s00/2/cells"]
        assert (cells.compression, cells.shuffle, cells.chunks) == (None, False, (8, 8, 8))


def test_other_types_to_the_bit(samples, tmp_path):
    source = samples / "java/d"
    views = [
        bdv.ExportView(source / f"input_t0_s{s}.npy", setup=s, name=name, attributes={"channel": s})
        for s, name in enumerate(["uint8", "float32", "int16"])
    ]
    out = bdv.export(views, tmp_path / "d.xml", unit="um", **java_pyramid(source / "d.xml"))
    assert_same_dataset(out, source / "d.xml")


def test_javas_proposals(samples):
    cases = json.loads((samples / "java/mipmaps.json").read_text())
    assert len(cases) == 16
    for case in cases:
        size, voxel = case["size"], case["voxel_size"]
        factors = propose_factors(size, voxel)
        assert [list(level) for level in factors] == case["resolutions"]
        assert [list(propose_chunk(size, voxel, level, 12)) for level in factors] == case["subdivisions"]
        assert list(propose_pyramid(size, voxel).factors_xyz) == factors


@pytest.mark.parametrize(
    ("size", "voxel"), [((8704, 9044, 1), (10, 10, 1)), ((2048, 2048, 1), (0.0045, 0.0045, 1))]
)
def test_single_planes_shrink_at_every_level(size, voxel, tmp_path):
    plane = np.broadcast_to(np.uint8(7), size[1::-1])
    with bdv.open(bdv.export(plane, tmp_path / "flat.xml", voxel_size_xyz=voxel)) as ds:
        volumes = [level.volume for level in ds.levels()]
        assert (ds.view(level=len(volumes) - 1).values == 7).all()
    assert (np.diff([volume.shape[1:] for volume in volumes], axis=0) < 0).all()
    assert max(volumes[-1].shape) <= 256
    assert {(volume.shape[0], volume.chunk_shape[0]) for volume in volumes} == {(1, 1)}
