import copy
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from memory_volume import MemoryVolume
from stored_datasets import CELLS, write_hdf5
from xml_builder import noise, write_dataset

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.cache import RGBA, CachedVolume, CellCache
from bigdataviewer.dataset.lazy import lazy_variable
from bigdataviewer.dataset.stack import Stack

VOLUMES = {(t, s): noise(seed=10 * t + s) for t in (3, 5) for s in (0, 2)}
WHOLE = np.array([[VOLUMES[t, s] for s in (0, 2)] for t in (3, 5)])


@pytest.fixture
def xml(tmp_path):
    return write_dataset(tmp_path / "a.xml", VOLUMES, factors=[(1, 1, 1), (4, 4, 2)])


@pytest.fixture
def ds(xml):
    with bdv.open(xml) as dataset:
        yield dataset


def keys(length):
    bound = st.none() | st.integers(-length - 2, length + 2)
    slices = st.builds(slice, bound, bound, st.sampled_from([None, 1, 2, 5, -1, -3]))
    if not length:
        return slices
    position = st.integers(-length, length - 1)
    return st.one_of(
        slices,
        position,
        st.lists(position, max_size=5).map(lambda picks: np.array(picks, int)),
        st.lists(st.booleans(), min_size=length, max_size=length).map(np.array),
        st.lists(position, min_size=3, max_size=3).map(lambda picks: xr.Variable("point", picks)),
    )


def lazy_and_eager(color):
    values = noise((2, 3, 9, 10, 11, 4) if color else (2, 3, 9, 10, 11), np.uint8)
    voxels, cache = values.view(RGBA)[..., 0] if color else values, CellCache(2**20)
    volumes = [[CachedVolume(MemoryVolume(volume, (2, 3, 4)), cache) for volume in row] for row in voxels]
    stack = Stack(lambda t, c: volumes[t][c], (2, 3), (9, 10, 11), (2, 3, 4), voxels.dtype)
    dims = "tczyxr"[: values.ndim]
    return lazy_variable(list(dims), stack), xr.Variable(list(dims), values)


PAIRS = [lazy_and_eager(False), lazy_and_eager(True)]


@settings(max_examples=200)
@given(st.data())
def test_chains_of_indexing_and_transposing_agree_with_numpy(data):
    lazy, eager = PAIRS[data.draw(st.integers(0, 1))]
    for step in range(3):
        key = {dim: data.draw(keys(size)) for dim, size in eager.sizes.items() if data.draw(st.booleans())}
        key = {
            d: xr.Variable(f"p{step}", k.data) if isinstance(k, xr.Variable) else k for d, k in key.items()
        }
        lazy, eager = lazy.isel(key), eager.isel(key)
        if data.draw(st.booleans()):
            order = data.draw(st.permutations(eager.dims))
            lazy, eager = lazy.transpose(*order), eager.transpose(*order)
        assert (lazy.dims, lazy.shape) == (eager.dims, eager.shape)
        np.testing.assert_array_equal(lazy.values, eager.values, strict=True)


class Terabyte:
    """Voxel z, y, x holds z + y + x."""

    name, shape, chunk_shape, dtype = "terabyte", (12_000, 10_000, 14_000), (32, 32, 32), np.dtype(np.uint16)

    def load(self, positions, cells):
        for position, cell in zip(positions, cells, strict=True):
            cell[...] = sum(np.ogrid[:32, :32, :32]) + 32 * sum(position)


def points(*values):
    return xr.DataArray(list(values), dims="point")


@pytest.mark.parametrize(
    ("select", "chunks"),
    [
        (lambda view: view[-1, -1, -1], 1),
        (lambda view: view[100, :64, 200:400], 2 * 7),
        (lambda view: view[::4000, ::-4000, ::7000], 3 * 3 * 2),
        (lambda view: view[[11_999, 0, 1], [9_000, 5], 7], 2 * 2),
        (lambda view: view.isel(z=points(0, -1), y=points(0, -1), x=points(5, -1)), 2),
        (lambda view: view.T.transpose("y", "z", "x")[::5000, -1, -2:], 2),
        (lambda view: view.sel(z=slice(10, 11), y=[0, 9_999], x=13_999), 2),
        (lambda view: view[5:5], 0),
    ],
)
def test_only_the_chunks_with_a_chosen_voxel_are_loaded(plugin_dataset, select, chunks):
    with bdv.open(plugin_dataset([bdv.Level(Terabyte())])[0]) as ds:
        view = ds.view()
        assert "12000" in repr(view) and "12000" in view._repr_html_()
        chosen = select(copy.deepcopy(view))
        volume = ds.levels()[0].volume
        assert volume.loads == 0
        assert (chosen.compute() == chosen.z + chosen.y + chosen.x).all()
        assert volume.loads == chunks


def test_a_very_long_axis_costs_no_memory(tmp_path):
    xml = write_hdf5(tmp_path, shape=(2, 2, 2**40), dtype="i2", chunks=(1, 1, 1024))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file[CELLS][1, 1, -1] = 7
    with bdv.open(xml) as ds:
        view = ds.view()
        assert view[1, 1, -2:].values.tolist() == [0, 7]
        assert view[1, 1, -2:].x.values.tolist() == [2**40 - 2, 2**40 - 1] and view.x.attrs["step"] == 1
        points = {"y": xr.Variable("p", [0, 1]), "x": xr.Variable("p", [5, -1])}
        assert view.variable.isel(points).values.tolist() == [[0, 0], [0, 7]]
        with pytest.raises(MemoryError, match=r"8,192\.0 GiB at once .* index a part first"):
            view.to_numpy()


def test_one_value_of_a_pointwise_selection(ds):
    assert ds.view().isel(z=points(0, 4), y=points(1, 5))[1, 7] == VOLUMES[3, 0][4, 5, 7]


def test_an_index_out_of_bounds_is_an_error(ds):
    for key in (9, -10, [0, 9], points(0, 9)):
        with pytest.raises(IndexError):
            ds.view().variable[key].load()


def test_levels_are_calibrated_by_their_stored_factors(ds, tmp_path):
    view = ds.view(level=1)
    assert view.dims == ("z", "y", "x") and view.attrs["unit"] == view.x.attrs["units"] == "µm"
    assert view.x.values.tolist() == view.y.values.tolist() == [0.75, 2.75, 4.75]
    assert view.z.values.tolist() == [1, 5, 9, 13, 17]
    with bdv.open(write_dataset(tmp_path / "b.xml", VOLUMES, factors=[(2, 2, 1)])) as binned:
        assert binned.view().x.values[:2].tolist() == [0.25, 1.25]


def test_writing_to_a_view_changes_only_that_view(ds):
    view = ds.view()
    view[0] = 0
    ds.view().values[:] = 0
    assert not view[0].any() and np.array_equal(ds.view(), VOLUMES[3, 0])


def test_color_is_a_trailing_dimension(plugin_dataset):
    values = noise((3, 4, 5, 4), np.uint8)
    with bdv.open(plugin_dataset([bdv.Level(MemoryVolume(values.view(RGBA)[..., 0], (2, 2, 2)))])[0]) as ds:
        assert ds.to_xarray().dims == ("t", "c", "z", "y", "x", "rgba")
        assert np.array_equal(ds.view().sel(rgba="g"), values[..., 1])
        assert np.array_equal(ds.view(dask=True), values) and ds.to_napari()["rgb"]


def test_the_whole_dataset_is_one_labelled_array(ds):
    whole = ds.to_xarray()
    assert whole.dims == ("t", "c", "z", "y", "x") and np.array_equal(whole, WHOLE)
    xr.testing.assert_equal(whole.sel(t=5, c=2).reset_coords(drop=True), ds.view(timepoint=5, setup=2))
    assert np.array_equal(ds.to_xarray(setups=[2], level=1), WHOLE[:, 1:, ::2, ::4, ::4])


def test_missing_views_are_an_error_unless_filled(samples):
    with bdv.open(samples / "java/c/c.xml") as ds:
        assert ds.to_xarray().angle.values.tolist() == ["0", "45", "90"]
        assert ds.to_xarray().setup_name.values.tolist() == ["a 0", "a 45", "a 90"]
        assert np.array_equal(ds.to_xarray().sel(t=1, c=2), np.load(samples / "java/c/input_t1_s2.npy"))
        with pytest.raises(bdv.MissingViewError, match="timepoint 1 of setup 1"):
            ds.to_xarray().load()
        filled = ds.to_xarray(fill_value=7)
        assert (filled[1, 1] == 7).all() and filled.isel(t=points(1), c=points(1), z=0, y=0, x=0) == 7
        for value in (-1, 0.5, np.nan):
            with pytest.raises(bdv.BigDataViewerError, match="does not fit uint16"):
                ds.to_xarray(fill_value=value)


def test_types_are_widened_only_without_loss(tmp_path):
    volumes = {(0, s): noise(dtype=dtype) for s, dtype in enumerate([np.uint8, np.float32, np.uint64])}
    with bdv.open(write_dataset(tmp_path / "a.xml", volumes)) as ds:
        both = ds.to_xarray(setups=[0, 1])
        assert both.dtype == np.float32 and np.array_equal(both[0], [noise(), noise()])
        with pytest.raises(bdv.BigDataViewerError, match="setup 2 is uint64"):
            ds.to_xarray()


def test_views_of_another_shape_are_refused(tmp_path):
    volumes = {(0, 0): noise(), (1, 0): noise((9, 10, 12)), (0, 1): noise((2, 3, 4))}
    with bdv.open(write_dataset(tmp_path / "a.xml", volumes)) as ds:
        with pytest.raises(bdv.BigDataViewerError, match=r"setup 1 is uint16 of shape \(2, 3, 4\)"):
            ds.to_xarray()
        with pytest.raises(bdv.BigDataViewerError, match=r"shape \(9, 10, 12\), so it does not fit"):
            ds.to_xarray(setups=[0]).load()


def test_views_pickle_by_reference(ds, tmp_path):
    ds.view().load()
    content = pickle.dumps([ds.view(timepoint=5, setup=2)[1:, ::2], ds.to_xarray(dask=True)])
    assert VOLUMES[5, 2][1, 0].tobytes() not in content
    ds.close()
    script = "import pickle, sys; print(*(int(a.sum()) for a in pickle.load(sys.stdin.buffer)))"
    output = subprocess.run([sys.executable, "-c", script], input=content, capture_output=True, check=True)
    assert output.stdout.split() == [b"%d" % VOLUMES[5, 2][1:, ::2].sum(), b"%d" % WHOLE.sum()]
    assert np.array_equal(pickle.loads(pickle.dumps(pickle.loads(content)[1])), WHOLE)


def test_dask_names_follow_the_data(xml):
    def name(**ids):
        with bdv.open(xml) as ds:
            return ds.view(dask=True, **ids).data.name

    first = name()
    assert first == name() != name(setup=2)
    write_dataset(xml, {**VOLUMES, (7, 0): noise()}, factors=[(1, 1, 1), (4, 4, 2)])
    assert name() != first


def test_dask_blocks_hold_whole_chunks(plugin_dataset):
    volume = Terabyte()
    volume.shape = (1000, 3000, 2010)
    with bdv.open(plugin_dataset([bdv.Level(volume)])[0]) as ds:
        view = ds.view(dask=True)
        assert all(size % 32 == 0 for sizes in view.chunks for size in sizes[:-1])
        assert 2**24 < view.data.blocks[0, 0, 0].nbytes <= 2**26
        assert view[999, :2, 0].sum().compute() == 999 + 1000
        assert ds.levels()[0].volume.loads == 1


def test_the_xarray_engine(xml):
    with xr.open_dataset(xml, engine="bdv") as opened:
        assert not opened.image.variable._in_memory
        assert np.array_equal(opened.image.sel(t=5, c=2)[::-2].T, VOLUMES[5, 2][::-2].T)
        assert np.array_equal(pickle.loads(pickle.dumps(opened)).image, WHOLE)
    with pytest.raises(bdv.BigDataViewerError, match="is closed"):
        opened.image.load()
    with xr.open_dataarray(xml, level=1, setups=[2], chunks={}) as guessed:
        assert guessed.chunksizes["z"] == (4, 1) and np.array_equal(guessed, WHOLE[:, 1:, ::2, ::4, ::4])


def test_napari_gets_a_pyramid_and_an_affine_in_its_axis_order(ds):
    registration = geometry.translation((1, 2, 3)) @ geometry.rotation(2, 30) @ geometry.scaling((1, 2, 5))
    ds.set_registration(registration, timepoint=5, setup=2)
    arguments = ds.to_napari(timepoint=5, setup=2)
    assert [level.shape for level in arguments["data"]] == [(9, 10, 11), (5, 3, 3)]
    assert np.array_equal(arguments["data"][0][4], VOLUMES[5, 2][4]) and arguments["multiscale"]
    assert not any(level.coords for level in arguments["data"])  # napari would scale by them once more
    assert np.allclose(
        geometry.apply(arguments["affine"], (7, 8, 9)), geometry.apply(registration, (9, 8, 7))[::-1]
    )
