import numpy as np
import pytest
import scipy.ndimage

import bigdataviewer as bdv
from bigdataviewer import geometry


def open_views(folder, *views, **options):
    listed = [bdv.ExportView(data, setup=i, registration=matrix) for i, (data, matrix) in enumerate(views)]
    return bdv.open(bdv.export(listed, folder / "views.xml", **options), cache_bytes=2**18)


def test_a_rotated_view_equals_scipys_resampling(tmp_path):
    volume = np.random.default_rng(0).integers(0, 5000, (5, 30, 300), np.uint16)
    registration = (
        geometry.translation((5, -3, 9)) @ geometry.rotation(0, 30) @ geometry.scaling((0.5, 0.5, 2))
    )
    with open_views(tmp_path, (volume, registration), factors_xyz=[(1, 1, 1)]) as ds:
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
    [{"voxel_size": 0}, {"voxel_size": 1e-12}, {"fusion": "sum"}, {"bounds_xyz": (0, 1)}, {"setups": [4]}],
)
def test_bad_arguments_are_refused(tmp_path, arguments):
    with (
        open_views(tmp_path, (np.ones((2, 2, 2), np.uint16), np.eye(4))) as ds,
        pytest.raises(bdv.BigDataViewerError),
    ):
        bdv.reslice(ds, **arguments)
