import pickle

import fusion_model
import numpy as np
import pytest
import scipy.ndimage
from fusion_model import open_views
from numpy.testing import assert_allclose, assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import geometry


def test_a_rotated_view_equals_scipys_resampling(tmp_path):
    volume = np.random.default_rng(0).integers(0, 5000, (5, 30, 300), np.uint16)
    registration = (
        geometry.translation((5, -3, 9)) @ geometry.rotation(0, 30) @ geometry.scaling((0.5, 0.5, 2))
    )
    with open_views(tmp_path, (volume, registration)) as ds:
        resliced = bdv.reslice(ds).load()
    assert {np.diff(resliced[axis]).round(9).max() for axis in "zyx"} == {0.5}
    z, y, x = np.meshgrid(resliced.z, resliced.y, resliced.x, indexing="ij")
    points = geometry.apply(np.linalg.inv(registration), np.stack([x, y, z], axis=-1))
    expected = scipy.ndimage.map_coordinates(
        volume, np.moveaxis(points, -1, 0)[::-1], np.float64, order=1, mode="grid-constant"
    )
    assert resliced.dtype == np.uint16
    np.testing.assert_allclose(resliced, expected, atol=0.5001)


@pytest.mark.parametrize(("fusion", "overlap"), [("mean", 200), ("max", 300)])
def test_overlaps_are_fused(tmp_path, fusion, overlap):
    dim, bright = (np.full((2, 2, 4), value, np.uint16) for value in (100, 300))
    with open_views(tmp_path, (dim, np.eye(4)), (bright, geometry.translation((2, 0, 0)))) as ds:
        row = bdv.reslice(ds, fusion=fusion, bounds_xyz=[(0, 0, 0), (7, 0, 0)]).values
    assert row.ravel().tolist() == [100, 100, overlap, overlap, 300, 300, 0, 0]


def test_the_mean_has_no_seam_where_a_view_ends_between_voxels(tmp_path):
    tile = np.full((2, 2, 8), 1000, np.uint16)
    with open_views(tmp_path, (tile, np.eye(4)), (tile, geometry.translation((4.3, 0, 0)))) as ds:
        assert np.unique(bdv.reslice(ds).values).tolist() == [1000]


def test_it_is_lazy_calibrated_and_reads_a_coarse_level_for_a_coarse_grid(tmp_path):
    options = {"voxel_size_xyz": (2, 2, 2), "unit": "um", "factors_xyz": [(1, 1, 1), (2, 2, 2)]}
    with bdv.open(bdv.export(np.ones((8, 8, 8), np.uint16), tmp_path / "a.xml", **options)) as ds:
        resliced = bdv.reslice(ds, voxel_size=4, interpolation="nearest")
        assert resliced.attrs["unit"] == "um"
        assert [level.volume.loads for level in ds.sources[0].levels(0)] == [0, 0]
        assert resliced.values.tolist() == np.ones((4, 4, 4)).tolist()
        assert [level.volume.loads for level in ds.sources[0].levels(0)] == [0, 1]


@pytest.mark.parametrize(
    "arguments",
    [
        {"voxel_size": 0},
        {"voxel_size": 1e-12},
        {"fusion": "sum"},
        {"bounds_xyz": (0, 1)},
        {"setups": [4]},
        {"voxel_size_xyz": (1, 1)},
        {"voxel_size_xyz": (1, 1, -1)},
        {"voxel_size_xyz": "own"},
        {"voxel_size": 1, "voxel_size_xyz": (1, 1, 1)},
    ],
)
def test_bad_arguments_are_refused(tmp_path, arguments):
    with (
        open_views(tmp_path, (np.ones((2, 2, 2), np.uint16), np.eye(4))) as ds,
        pytest.raises(bdv.BigDataViewerError),
    ):
        bdv.reslice(ds, **arguments)


def random_views(random, dtype):
    """Shifted, stretched, sheared and turned views that overlap. Some are one voxel thin."""
    views = []
    for kind in random.integers(0, 4, random.integers(2, 5)):
        shape = random.choice([1, 2, 9, 23, 50], 3, p=[0.05, 0.05, 0.4, 0.3, 0.2]) + np.array([1, 0, 0])
        if np.dtype(dtype).kind == "f":
            data = random.normal(0, 1000, shape).astype(dtype)
        else:
            limits = np.iinfo(dtype)
            data = random.integers(
                max(limits.min, -(2**40)), min(limits.max, 2**40), shape, dtype, endpoint=True
            )
        linear = [
            np.eye(4),
            geometry.scaling((1, *random.uniform(0.4, 3, 2))),
            geometry.rotation(0, random.uniform(0, 360)),
            geometry.rotation(1, random.uniform(0, 360))
            @ geometry.rotation(2, random.uniform(0, 360))
            @ geometry.scaling(random.uniform(0.3, 2, 3) * (-1, 1, 1)),
        ][kind]
        centred = linear @ geometry.translation(-shape[::-1] / 2)
        views.append((data, geometry.translation(random.uniform(-6, 6, 3)) @ centred))
    return views


@pytest.mark.parametrize(
    ("seed", "dtype"),
    list(enumerate(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "u2", "u2"])),
)
def test_random_views_fuse_as_the_model_does(tmp_path, seed, dtype):
    random = np.random.default_rng(seed)
    views = random_views(random, dtype)
    grid = {"voxel_size_xyz": (1, *random.uniform(0.7, 4, 2)), "bounds_xyz": [(-30, -16, -14), (30, 15, 17)]}
    largest = max(np.abs(data.astype(float)).max() for data, _ in views)
    tolerance = largest * (1e-7 if dtype == "f4" else 1e-8) + 0.5 * (dtype[0] != "f")
    with open_views(
        tmp_path, *views, chunks_xyz=[random.integers(3, 12, 3).tolist()], cache_bytes=2**17
    ) as ds:
        for fusion in ("mean", "blend", "max"):
            for interpolation in ("linear", "nearest"):
                lazy = bdv.reslice(ds, fusion=fusion, interpolation=interpolation, **grid)
                whole = lazy.copy().values
                assert whole.dtype == dtype and whole.any()
                expected = fusion_model.fused(views, lazy, fusion, interpolation == "linear")
                assert_allclose(whole, expected, rtol=0, atol=tolerance)
                for part in (np.s_[4], np.s_[:, :, 31], np.s_[1::3, 2:7, 19:44]):
                    assert_array_equal(lazy[part], whole[part])


def test_blending_takes_bigstitchers_weights(tmp_path):
    dim, bright = (np.full((1, 1, 101), value, np.float32) for value in (100, 300))
    with open_views(tmp_path, (dim, np.eye(4)), (bright, geometry.translation((70, 0, 0)))) as ds:
        row = bdv.reslice(ds, fusion="blend").values.ravel()
    near, far = (1 - np.cos(np.pi / 4)) / 2, 0.5  # 10 and 20 of 40 voxels from a face
    assert_allclose(
        row[[0, 70, 80, 85, 100, 170]], [100, 100, (100 * far + 300 * near) / (far + near), 200, 300, 300]
    )


@pytest.mark.parametrize("fusion", ["mean", "blend", "max"])
@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_constant_2d_tiles_at_slightly_different_depths_fuse_to_a_constant(tmp_path, fusion, interpolation):
    tile = np.full((16, 16), 1000, np.uint16)
    places = [(0, 0, 0), (13.5, 0.3, 0.3), (0.4, 12.2, 0.9), (13.3, 12.4, 0.6)]
    with open_views(tmp_path, *((tile, geometry.translation(place)) for place in places)) as ds:
        fused = bdv.reslice(ds, fusion=fusion, interpolation=interpolation).values
    assert fused.shape == (1, 28, 29) and np.unique(fused).tolist() == [1000]


def test_a_coarse_level_does_not_darken_the_faces(tmp_path):
    view = np.full((8, 8, 8), 1000, np.uint16), np.eye(4)
    with open_views(tmp_path, view, factors_xyz=[(1, 1, 1), (4, 4, 4)]) as ds:
        assert np.unique(bdv.reslice(ds, voxel_size=4)).tolist() == [1000]


def test_a_view_on_the_grid_is_copied_with_its_nans_and_infinities(tmp_path):
    data = np.random.default_rng(0).normal(size=(4, 5, 6))
    data[1, 2, 3], data[2, 2, 2] = np.nan, np.inf
    with open_views(
        tmp_path, (data, geometry.translation((0.1, 7, 3)) @ geometry.scaling((0.406, 0.406, 2.03)))
    ) as ds:
        assert_array_equal(bdv.reslice(ds, voxel_size_xyz="native"), data)
        assert_array_equal(bdv.reslice(ds)[::5], data)


def test_an_anisotropic_grid_reads_no_level_that_is_too_coarse_along_an_axis(tmp_path):
    data = np.broadcast_to(np.arange(8, dtype=np.uint16)[:, None, None] % 2 * 100, (8, 8, 8))
    with open_views(tmp_path, (data, np.eye(4)), factors_xyz=[(1, 1, 1), (4, 4, 4)]) as ds:
        assert_array_equal(bdv.reslice(ds, voxel_size_xyz=(4, 4, 1)), data[:, ::4, ::4])


@pytest.mark.parametrize(
    ("edges", "scale", "unit"),
    [((0.5, 0.5, 2), 1, "um"), ((1, 1, 4), 0.5, "um"), ((1.01, 0.99, 4.5), 0.5, "um"), ((1, 1, 1), 1, None)],
)
def test_coordinates_are_physical_while_the_arguments_are_global(tmp_path, edges, scale, unit):
    view = np.ones((8, 16, 16), np.uint16), geometry.translation((10, 0, 0)) @ geometry.scaling(edges)
    with open_views(tmp_path, view, voxel_size_xyz=(0.5, 0.5, 2), unit="um") as ds:
        fused = bdv.reslice(ds, voxel_size_xyz=(1, 1, 4), bounds_xyz=[(12, 0, 0), (14, 2, 4)])
        assert fused.shape == (2, 3, 3) and fused.values.all()
    assert (fused.attrs.get("unit"), fused.attrs["global_scale"]) == (unit, scale)
    assert fused.x.values.tolist() == [12 * scale, 13 * scale, 14 * scale] and fused.z.step == 4 * scale


@pytest.mark.parametrize("dtype", ["u2", "u8", "i8"])
def test_labels_keep_their_ids(tmp_path, dtype):
    random, top = np.random.default_rng(1), np.iinfo(dtype).max
    ids = np.array([0, 1, top // 2 + 1, top - 2**11, top - 1, top], dtype)
    views = [(random.choice(ids, data.shape), matrix) for data, matrix in random_views(random, "u1")]
    with open_views(tmp_path, *views) as ds:
        fused = bdv.reslice(ds, labels=True, voxel_size=1.3)
        assert_array_equal(fused, fusion_model.fused(views, fused, "labels", linear=False), strict=True)
        assert_array_equal(np.unique(fused), ids)
        axes = [fused[axis].values for axis in "xyz"]
        each = [fusion_model.sampled(*view, axes, None, False, False) for view in views]
        largest = np.max([values * (weights > 0) for values, weights in each], axis=0)
        assert_array_equal(bdv.reslice(ds, labels=True, voxel_size=1.3, fusion="max"), largest, strict=True)


def test_unmarked_labels_are_not_read_from_a_level_of_means(tmp_path):
    ids = np.random.default_rng(0).choice(np.array([10, 20], np.uint16), (8, 8, 8))
    with open_views(tmp_path, (ids, np.eye(4)), factors_xyz=[(1, 1, 1), (2, 2, 2)]) as ds:
        assert_array_equal(bdv.reslice(ds, voxel_size=2, labels=True), ids[::2, ::2, ::2])


def test_intensities_that_float64_cannot_hold_are_refused(tmp_path):
    with (
        open_views(tmp_path, (np.full((2, 2, 2), 2**64 - 1, np.uint64), np.eye(4))) as ds,
        pytest.raises(bdv.BigDataViewerError, match="labels"),
    ):
        bdv.reslice(ds, voxel_size=0.5).load()


def test_views_of_different_types_fuse_into_their_common_one(tmp_path):
    views = (
        (np.full((1, 1, 2), 200, np.uint8), np.eye(4)),
        (np.full((1, 1, 2), -301, np.int16), geometry.translation((1, 0, 0))),
    )
    with open_views(tmp_path, *views) as ds:
        assert_array_equal(bdv.reslice(ds), np.array([[[200, -51, -301]]], np.int16), strict=True)


def test_a_mosaic_of_many_tiles_loads_only_those_that_a_box_meets(tmp_path):
    whole = np.random.default_rng(0).integers(0, 5000, (2, 74, 74), np.uint16)
    corners = [(x, y) for y in range(0, 72, 8) for x in range(0, 72, 8)]
    tiles = [(whole[:, y : y + 10, x : x + 10], geometry.translation((x, y, 0))) for x, y in corners]
    with open_views(tmp_path, *tiles) as ds:
        fused = bdv.reslice(ds, fusion="blend")
        assert_array_equal(fused[:, 11:15, 11:20], whole[:, 11:15, 11:20])
        assert [id_ for id_ in ds.setups if ds.levels(setup=id_)[0].volume.loads] == [10, 11]
        assert_array_equal(fused, whole)


def test_a_plane_through_a_turned_view_loads_only_cells_near_it(tmp_path):
    view = np.ones((96, 16, 96), np.uint8), geometry.rotation(1, 45)
    with open_views(tmp_path, view, chunks_xyz=[(8, 16, 8)]) as ds:
        fused = bdv.reslice(ds)
        assert fused[len(fused) // 2].values.any()
        assert ds.levels()[0].volume.loads < 12 * 12 / 2


def test_it_pickles_with_unsaved_registrations_and_runs_on_dask(tmp_path):
    views = random_views(np.random.default_rng(2), "u2")
    with open_views(tmp_path, *views) as ds:
        ds.add_transform(geometry.translation((3.5, 0, 0)), setup=0)
        lazy = bdv.reslice(ds, fusion="blend", voxel_size=1)
        packed = pickle.dumps(lazy)
        expected = lazy.copy().values
        assert pickle.dumps(lazy) == packed
        blocks = bdv.reslice(ds, fusion="blend", voxel_size=1, dask=True)
        assert blocks.chunks
        assert_array_equal(blocks, expected)
    assert_array_equal(pickle.loads(packed).chunk(20).compute(), expected)


def test_a_pickle_refuses_files_that_were_replaced(tmp_path):
    with open_views(tmp_path, (np.ones((9, 9, 9), np.uint16), np.eye(4))) as ds:
        packed = pickle.dumps(bdv.reslice(ds))
    open_views(tmp_path, (np.ones((2, 2, 2), np.uint8), np.eye(4)), overwrite=True).close()
    with pytest.raises(bdv.BigDataViewerError, match=r"changed|replaced"):
        pickle.loads(packed).load()


def test_bounds_beside_all_views_give_a_warning():
    with (
        bdv.open(np.ones((4, 4, 4), "u2")) as ds,
        pytest.warns(bdv.BigDataViewerWarning, match="none of the views"),
    ):
        bdv.reslice(ds, bounds_xyz=[(0, 0, 50), (3, 3, 60)])


@pytest.mark.parametrize("fusion", ["mean", "blend", "max"])
@pytest.mark.parametrize("setups", [[0, 1], [1, 0]])
def test_nan_and_infinity_spread_whatever_the_order_of_the_views(tmp_path, fusion, setups):
    odd = np.array([[[1, np.nan, np.inf, 1]]])
    with open_views(tmp_path, (odd, np.eye(4)), (np.ones((1, 1, 4)), np.eye(4))) as ds:
        assert_array_equal(bdv.reslice(ds, setups=setups, fusion=fusion), odd)


def test_turned_views_give_a_step_without_rounding_errors(tmp_path):
    views = [
        (np.ones((2, 2, 2), "u2"), geometry.rotation(1, a) @ geometry.scaling(0.4)) for a in range(0, 90, 9)
    ]
    with open_views(tmp_path, *views) as ds:
        assert bdv.reslice(ds).x.step == 0.4
