"""What is written, for any shape, type, pyramid and amount of memory."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from export_model import Planes, assert_levels_equal, averaged, noise, pyramid, stored_levels, voted
from hypothesis import given, settings
from hypothesis import strategies as st

import bigdataviewer as bdv
from bigdataviewer.exporter.inputs import boxes as tiling
from bigdataviewer.exporter.pyramid.downsampling import downsample

TYPES = ["uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64", "float32", "float64"]
HALVING = [(1, 1, 1), (2, 2, 2), (4, 4, 4), (8, 8, 8)]


def triples(values):
    return st.tuples(values, values, values)


@pytest.mark.filterwarnings("ignore:The first level")
@settings(max_examples=80)
@given(
    shape=triples(st.integers(1, 23)),
    dtype=st.sampled_from(TYPES),
    factors=st.lists(triples(st.sampled_from([1, 2, 2, 3, 4, 6, 8])), max_size=3),
    full_resolution=st.booleans(),
    chunks=st.lists(triples(st.integers(2, 9)), min_size=4, max_size=4),
    block=triples(st.integers(1, 12)),
    box_bytes=st.sampled_from([300, 3000, 2**28]),
    deflate=st.booleans(),
)
def test_export_then_read(shape, dtype, factors, full_resolution, chunks, block, box_bytes, deflate):
    factors = sorted(factors + [(1, 1, 1)] * (full_resolution or not factors), key=np.prod)
    voxels = noise(shape, dtype)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(tiling, "BOX_BYTES", box_bytes),
        patch.object(tiling, "_quarter_of_memory", lambda: 2 * box_bytes),
    ):
        out = Path(folder, "out.xml")
        options = {"factors_xyz": factors, "chunks_xyz": chunks[: len(factors)], "deflate": deflate}
        bdv.export(Planes(voxels[None, None], block), out, **options)
        expected = pyramid(voxels, factors)
        assert_levels_equal(stored_levels(out), expected)
        with bdv.open(out) as ds:
            assert_levels_equal([ds.view(level=i).values for i in range(len(factors))], expected)
            assert [level.factors_xyz for level in ds.levels()] == factors


def test_a_level_is_fed_by_an_earlier_one_only_from_a_factor_of_eight(tmp_path):
    voxels = noise((16, 16, 16), np.uint8)
    out = bdv.export(voxels, tmp_path / "out.xml", factors_xyz=[(1, 1, 1), (2, 2, 1), (4, 4, 2), (8, 8, 4)])
    _, one, two, three = stored_levels(out)
    assert np.array_equal(two, averaged(voxels, (2, 4, 4)))
    assert not np.array_equal(two, averaged(one, (2, 2, 2)))
    assert np.array_equal(three, averaged(two, (2, 2, 2)))


@pytest.mark.parametrize(
    ("dtype", "values"),
    [
        ("uint8", [0, 1, 255]),
        ("uint16", [0, 32767, 32768, 65535]),
        ("uint32", [70000]),
        ("float32", [0.25, -np.inf]),
        ("int16", [-5, -1]),
        (">u2", [1, 256]),
    ],
)
def test_type_and_values_are_kept(dtype, values, tmp_path):
    voxels = np.array([values, values], dtype)
    with bdv.open(bdv.export(voxels, tmp_path / "out.xml", factors_xyz=[(1, 1, 1), (1, 2, 1)])) as ds:
        assert ds.view().dtype == voxels.dtype.newbyteorder("=")
        assert ds.view().values.tolist() == [[values, values]]
        assert ds.view(level=1).values.tolist() == [[values]]


def test_uint16_is_stored_as_every_java_version_expects(tmp_path):
    bdv.export(np.array([[65535, 1]], np.uint16), tmp_path / "out.xml")
    with h5py.File(tmp_path / "out.h5", "r") as file:
        assert "dataType" not in file["s00"].attrs
        assert file["t00000/s00/0/cells"][()].tolist() == [[[-1, 1]]]


def test_the_largest_64_bit_value_does_not_wrap(tmp_path):
    out = bdv.export(np.full((2, 2, 2), 2**64 - 1, np.uint64), tmp_path / "out.xml", factors_xyz=HALVING[:2])
    assert stored_levels(out)[1].item() == 2**64 - 2048


def test_large_chunks_that_do_not_compress(tmp_path):
    voxels = noise((64, 100, 128))
    assert np.array_equal(
        stored_levels(bdv.export(voxels, tmp_path / "o.xml", chunks_xyz=(128, 128, 64)))[0], voxels
    )


@pytest.mark.parametrize(
    ("dtype", "ids"), [("uint16", [0, 1, 9]), ("uint64", [1, 9, 2**53 + 1]), ("int16", [-3, 4])]
)
def test_labels_keep_only_ids_that_exist(dtype, ids, tmp_path):
    voxels = np.array(ids, dtype)[noise((9, 10, 11), np.uint8) % len(ids)]
    factors = [(1, 1, 1), (2, 2, 2), (3, 3, 1), (4, 4, 4)]
    levels = stored_levels(bdv.export(voxels, tmp_path / "out.xml", factors_xyz=factors, labels=True))
    assert_levels_equal(levels, pyramid(voxels, factors, voted))
    assert set(levels[1].ravel().tolist()) == set(ids)


@pytest.mark.parametrize("block", [(8, 16, 16), (1, 256, 256)])
def test_large_planes_are_read_in_bounded_boxes(block, tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "BOX_BYTES", 2**14)
    monkeypatch.setattr(tiling, "_quarter_of_memory", lambda: 2**17)
    image = Planes(noise((1, 1, 20, 256, 256)), block)
    out = bdv.export(image, tmp_path / "out.xml", factors_xyz=HALVING, chunks_xyz=(8, 8, 8))
    sizes = [2 * np.subtract(stop, start).prod() for start, stop in image.boxes]
    assert max(sizes) <= (2**14 if block[0] > 1 else 2**17)
    assert sum(sizes) == image.voxels.nbytes
    assert_levels_equal(stored_levels(out), pyramid(image.voxels[0, 0], HALVING))


def test_deep_blocks_are_not_cut_for_the_sake_of_a_coarse_level(tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "BOX_BYTES", 2**15)
    image = Planes(noise((1, 1, 32, 128, 128)), (32, 16, 16))
    out = bdv.export(image, tmp_path / "out.xml", factors_xyz=HALVING, chunks_xyz=(8, 8, 4))
    assert {stop[0] - start[0] for start, stop in image.boxes} == {32}
    assert_levels_equal(stored_levels(out), pyramid(image.voxels[0, 0], HALVING))


def test_planes_are_read_once_and_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "BOX_BYTES", 2**10)
    image = Planes(noise((1, 1, 20, 40, 50)))
    bdv.export(image, tmp_path / "out.xml", factors_xyz=HALVING, chunks_xyz=(8, 8, 8))
    assert image.boxes == [((z, 0, 0), (min(z + 8, 20), 40, 50)) for z in (0, 8, 16)]


def test_a_view_beyond_two_to_the_31_voxels_is_planned_in_small_boxes(tmp_path):
    def stop(count):
        if count == 1:
            raise OSError("enough")

    image = Planes(np.broadcast_to(np.uint8(1), (1, 1, 12000, 10000, 14000)), (64, 64, 64), stop)
    with patch.object(tiling, "BOX_BYTES", 2**22), pytest.raises(bdv.BigDataViewerError, match="enough"):
        bdv.export(image, tmp_path / "out.xml")
    assert np.prod(image.boxes[0][1]) == 2**22


def convert(voxels, value_range, tmp_path):
    reports = []
    out = bdv.export(voxels, tmp_path / "out.xml", value_range=value_range, progress=reports.append)
    with bdv.open(out) as ds, h5py.File(tmp_path / "out.h5", "r") as file:
        assert ds.view().dtype == np.uint16
        assert tuple(file["s00"].attrs["valueRange"]) == reports[-1].value_range
        return ds.to_xarray().values.ravel().tolist(), reports[-1].value_range


@pytest.mark.parametrize(
    ("values", "dtype", "value_range", "expected"),
    [
        ([0, 1, 255], "uint8", (0, 255), [0, 257, 65535]),
        ([-3, 0.49, 0.5, 7e4, np.nan, np.inf], "float32", (0, 65535), [0, 0, 1, 65535, 0, 65535]),
        ([4, 5, 6], "float32", (5, 5), [0, 0, 65535]),
        ([7, 7], "float32", "auto", [0, 0]),
        ([np.nan, np.nan], "float32", "auto", [0, 0]),
    ],
)
def test_conversion(values, dtype, value_range, expected, tmp_path):
    assert convert(np.array([values], dtype), value_range, tmp_path)[0] == expected


def test_one_range_serves_all_timepoints(tmp_path):
    voxels = np.array([[-1, 0, np.nan], [0, 3, np.inf]], np.float32).reshape(2, 1, 1, 1, 3)
    assert convert(voxels, "auto", tmp_path) == ([0, 16384, 0, 16384, 65535, 65535], (-1, 3))


def test_progress_follows_partitions_views_and_levels(tmp_path):
    reports = []
    options = {"factors_xyz": HALVING[:2], "timepoints_per_partition": 2, "progress": reports.append}
    bdv.export(noise((3, 1, 4, 5, 6)), tmp_path / "out.xml", **options)
    view = [("setup", 0, 1), ("level", 0, 2), ("level", 1, 2)]
    assert [(r.step, r.index, r.count) for r in reports if r.step] == [
        *[("partition", 0, 2), ("timepoint", 0, 2), *view, ("timepoint", 1, 2), *view],
        *[("partition", 1, 2), ("timepoint", 0, 1), *view],
    ]
    fractions = [report.fraction for report in reports]
    assert (fractions[0], fractions[-1], fractions) == (0, 1, sorted(fractions))


def test_only_chunks_that_can_be_read_back_are_written(tmp_path):
    row = np.arange(9, dtype=np.uint16)[None]
    with pytest.raises(bdv.BigDataViewerError, match="chunk side of 524289"):
        bdv.export(row, tmp_path / "a.xml", chunks_xyz=(2**19 + 1, 1, 1))
    with bdv.open(bdv.export(row, tmp_path / "a.xml", chunks_xyz=(2**19, 1, 1))) as ds:
        frame = bdv.render(ds, np.eye(4), size=(9, 1), ranges=[(0, 255)], interpolation="linear")
    np.testing.assert_array_equal(frame[..., 0], row)


@pytest.mark.parametrize("factors", [(2, 2, 1), (4, 1, 2), (8, 8, 4), (8, 8, 8)])
@pytest.mark.parametrize("dtype", ["uint16", "int16"])
def test_extreme_values_round_as_in_java_on_both_sides_of_exact_sums(dtype, factors):
    limits = np.iinfo(dtype)
    voxels = np.array([limits.min, limits.max - 1, limits.max, limits.max], dtype)[noise((9, 41, 43)) % 4]
    assert np.array_equal(downsample(voxels, factors[::-1], False), pyramid(voxels, [factors])[0])
