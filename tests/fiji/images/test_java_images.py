"""Lazy ImgLib2 images and ImageJ2 datasets, and the way back from Java."""

import numpy as np
import pytest
from imagej_data import new_image, noise, read_all, write_fly
from imagej_process import KINDS_HEADLESS, in_imagej
from jpype import JArray, JClass, JLong
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import bigdataviewer as bdv
from bigdataviewer import fiji
from bigdataviewer.fiji.inputs import adapt


def longs(*values):
    return JArray(JLong)(values)


def value_at(image, *position):
    return image.getAt(longs(*position)).getRealDouble()


def whole(image):
    volume = adapt(image).levels(0, 0)[0].volume
    return volume.read((0, 0, 0), volume.shape)


@in_imagej(*KINDS_HEADLESS)
def test_every_type_reaches_imglib2_and_comes_back():
    for dtype in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"):
        voxels = noise((34, 3, 70), dtype)
        image = fiji.imglib_image(voxels)
        assert list(image.dimensionsAsLongArray()) == [70, 3, 34]
        assert value_at(image, 69, 1, 33) == pytest.approx(float(voxels[33, 1, 69]), rel=1e-15)
        assert_array_equal(whole(image), voxels, strict=True)
        assert_array_equal(whole(image.copy()), voxels)


@in_imagej(*KINDS_HEADLESS)
def test_hits_stay_in_java_within_the_byte_limit(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")[1, 1]
    with bdv.open(tmp_path / "fly.xml") as ds:
        image = fiji.imglib_image(ds, timepoint=1, setup=1, cache_bytes=2 * 16 * 16 * 4 * 2)
        assert ds.levels(timepoint=1, setup=1)[0].volume.loads <= 1
        for x in (0, 16, 32):
            assert value_at(image, x, 0, 0) == voxels[0, 0, x]
    # The dataset is closed, so only what Java kept can be read: the last two cells.
    with pytest.raises(JClass("java.lang.RuntimeException"), match="closed"):
        value_at(image, 0, 0, 0)
    assert value_at(image, 33, 5, 3) == voxels[3, 5, 33]
    assert value_at(image, 17, 5, 3) == voxels[3, 5, 17]


@in_imagej(*KINDS_HEADLESS)
def test_imglib2_views_export_with_their_offset_and_dimension_order(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    views = JClass("net.imglib2.view.Views")
    with bdv.open(tmp_path / "fly.xml") as ds:
        box = views.interval(fiji.imglib_image(ds), longs(3, 2, 1, 0, 1), longs(30, 20, 6, 1, 2))
        assert_array_equal(read_all(bdv.export(box, tmp_path / "box.xml")), voxels[1:, :, 1:7, 2:21, 3:31])
        plane = views.hyperSlice(fiji.imglib_image(ds, timepoint=0, setup=0), 2, 5)
        assert_array_equal(read_all(bdv.export(plane, tmp_path / "plane.xml"))[0, 0, 0], voxels[0, 0, 5])


@in_imagej("headless")
def test_masks_become_uint8_and_colours_are_refused():
    images = JClass("net.imglib2.img.array.ArrayImgs")
    mask = images.bits(longs(3, 2))
    mask.getAt(longs(2, 1)).set(True)
    assert_array_equal(whole(mask), np.array([[[0, 0, 0], [0, 0, 1]]], "uint8"), strict=True)
    with pytest.raises(bdv.BigDataViewerError, match="ARGBType"):
        adapt(images.argbs(longs(3, 2)))
    with pytest.raises(bdv.BigDataViewerError, match="needs X and Y"):
        adapt(images.floats(longs(3)))


@in_imagej(*KINDS_HEADLESS)
def test_an_image_plus_exports_with_its_calibration(tmp_path):
    voxels = noise((2, 3, 4, 10, 12))
    image = new_image(voxels)
    with bdv.open(bdv.export(image, tmp_path / "out.xml")) as ds:
        assert_array_equal(ds.to_xarray(), voxels)
        assert (ds.setups[2].voxel_size_xyz, ds.setups[2].unit) == ((0.25, 0.25, 1.5), "µm")
    assert_array_equal(
        adapt(image).levels(1, 2)[0].volume.read((1, 2, 3), (3, 9, 7)), voxels[1, 2, 1:3, 2:9, 3:7]
    )
    image.getLocalCalibration().setSigned16BitCalibration()
    assert_array_equal(whole(image), (voxels[0, 0].astype(int) - 32768).astype("int16"), strict=True)


@in_imagej("headless")
def test_a_dataset_needs_a_gateway():
    with pytest.raises(bdv.BigDataViewerError, match="FIJI_HOME"):
        fiji.imagej_dataset(fiji.start(), noise((2, 2, 2)))


@in_imagej("fiji headless")
def test_ops_take_a_lazy_calibrated_dataset(tmp_path):
    ij = fiji.start()
    voxels = write_fly(tmp_path / "fly.xml")[1, 0]
    with bdv.open(tmp_path / "fly.xml") as ds:
        coarse = fiji.imagej_dataset(ij, ds, timepoint=1, setup=0, level=1)
        axes = [coarse.axis(d) for d in range(3)]
        assert [(str(a.type()), a.averageScale(0, 1), a.unit()) for a in axes] == [
            ("X", 2, "µm"),
            ("Y", 2, "µm"),
            ("Z", 4, "µm"),
        ]
        image = fiji.imagej_dataset(ij, ds, timepoint=1, setup=0)
        assert ds.levels(timepoint=1, setup=0)[0].volume.loads <= 1
        assert ij.op().stats().mean(image).getRealDouble() == pytest.approx(voxels.mean())
        blurred = ij.op().filter().gauss(image, 1.0)
        assert_allclose(
            whole(blurred), gaussian_filter(voxels.astype(float), 1, mode="mirror", truncate=3), atol=40
        )
        mask = read_all(bdv.export(ij.op().threshold().otsu(image), tmp_path / "mask.xml"))[0, 0] == 1
        assert voxels[~mask].max() < voxels[mask].min()


@in_imagej("fiji headless")
def test_a_dataset_exports_with_its_axes_by_name(tmp_path):
    ij, axes = fiji.start(), JClass("net.imagej.axis.Axes")
    voxels = write_fly(tmp_path / "fly.xml")
    with bdv.open(tmp_path / "fly.xml") as ds:
        image = fiji.imagej_dataset(ij, ds).getImgPlus()
        views = JClass("net.imglib2.img.display.imagej.ImgPlusViews")
        shuffled = ij.dataset().create(views.permute(views.permute(image, 0, 4), 1, 2))
        assert shuffled.axis(0).type() == axes.TIME
        with bdv.open(bdv.export(shuffled, tmp_path / "out.xml")) as result:
            assert_array_equal(result.to_xarray(), voxels)
            assert (result.setups[0].voxel_size_xyz, result.setups[0].unit) == ((0.5, 0.5, 2), "µm")
        shuffled.axis(0).setType(axes.get("Lifetime"))
        with pytest.raises(bdv.BigDataViewerError, match="Lifetime"):
            bdv.export(shuffled, tmp_path / "other.xml")
