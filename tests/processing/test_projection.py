import pickle

import dask.array
import numpy as np
import pytest
from fusion_model import open_views
from numpy.testing import assert_allclose, assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.processing import projection


@pytest.fixture(autouse=True)
def small_boxes(monkeypatch):
    monkeypatch.setattr(projection, "_BOX_BYTES", 2**12)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    data = np.random.default_rng(0).integers(0, 2**16, (2, 2, 21, 30, 45), np.uint16)
    path = tmp_path_factory.mktemp("projection") / "a.xml"
    return data, bdv.export(data, path, voxel_size_xyz=(0.5, 0.5, 2), unit="um", chunks_xyz=[(8, 8, 8)])


@pytest.mark.parametrize("how", ["max", "min", "mean", "sum"])
@pytest.mark.parametrize("axis", "zyx")
def test_a_view_projects_as_in_numpy(stored, axis, how):
    data, path = stored
    with bdv.open(path) as ds:
        view = ds.view()
        result = bdv.project(view, axis, how)
    assert_array_equal(result.values, getattr(data[0, 0], how)("zyx".index(axis)), strict=True)
    assert result.dims == tuple("zyx".replace(axis, "")) and result.attrs["unit"] == "um"
    assert all(result[dim].identical(view[dim]) for dim in result.dims)


def test_each_chunk_of_a_part_is_loaded_once_and_none_is_kept(stored):
    data, path = stored
    with bdv.open(path, cache_bytes=2**24) as ds:
        assert_array_equal(bdv.project(ds.view()[3:, 5:, 9:]), data[0, 0, 3:, 5:, 9:].max(0))
        volume = ds.levels()[0].volume
        assert (volume.loads, volume.cache.used_bytes) == (3 * 4 * 5, 0)


def test_any_axis_of_any_selection_projects(stored):
    data, path = stored
    with bdv.open(path) as ds:
        assert_array_equal(bdv.project(ds.to_xarray(), "t", "sum"), data.sum(0))
        assert_array_equal(bdv.project(ds.to_xarray(dask=True), "y"), data.max(3))
        assert_array_equal(
            bdv.project(ds.view()[::-2, [7, 3]].T, "z", "min"), data[0, 0, ::-2, [7, 3]].min(1).T
        )
        assert bdv.project(ds.view()[:, 0, 0]).item() == data[0, 0, :, 0, 0].max()
        assert bdv.project(ds.view()[:, :0]).shape == (0, 45)
    assert_array_equal(bdv.project(data, "c"), data.max(1))
    assert_array_equal(bdv.project(dask.array.from_array(data[0, 0], 16), "x"), data[0, 0].max(2))


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i4", "u4", "i8", "u8", "f4"])
def test_sums_and_means_do_not_overflow(dtype):
    kind = np.dtype(dtype).kind
    extreme = {"b": 1, "f": 2.0**127}.get(kind) or (np.iinfo(dtype).min or np.iinfo(dtype).max)
    data = np.full((700, 2, 3), extreme, dtype)
    assert_allclose(bdv.project(data, "z", "sum"), 700.0 * extreme, rtol=1e-13)
    assert_allclose(bdv.project(data, "z", "mean"), float(extreme), rtol=1e-13)
    assert bdv.project(data, "z", "max").values.tolist() == [[extreme] * 3] * 2


def test_a_fused_volume_projects_also_after_pickling(tmp_path):
    data = np.random.default_rng(0).integers(0, 5000, (9, 20, 30), np.uint16)
    with open_views(tmp_path, (data, np.eye(4)), (data, geometry.rotation(1, 30))) as ds:
        fused = bdv.reslice(ds, fusion="blend")
        copy = pickle.loads(pickle.dumps(fused))
        assert_array_equal(bdv.project(copy, "y", "mean"), fused.values.mean(1))


def test_labels_have_a_maximum_but_no_mean(tmp_path):
    ids = np.array([[[2**64 - 2]], [[2**64 - 1]]], np.uint64)
    with open_views(tmp_path, (ids, np.eye(4))) as ds:
        labels = bdv.reslice(ds, labels=True)
        assert bdv.project(labels).item() == 2**64 - 1
        with pytest.raises(bdv.BigDataViewerError, match="labels"):
            bdv.project(labels[:, 0], "z", "mean")


@pytest.mark.parametrize(
    "arguments",
    [
        (np.ones((2, 2)), "z"),
        (np.ones((2, 2, 2)), 0),
        (np.ones((2, 2, 2)), "z", "median"),
        (np.ones((0, 2, 2)),),
        (np.ones((2, 2, 2), complex),),
        ("a.xml",),
        (np.ma.ones((2, 2, 2)),),
        (np.broadcast_to(np.uint8(0), (2, 2**24, 2**24)),),
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(bdv.BigDataViewerError):
        bdv.project(*arguments)
