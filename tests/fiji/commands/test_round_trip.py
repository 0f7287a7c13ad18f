"""What an image keeps on its way from ImageJ into a dataset and back."""

import shutil

import numpy as np
import pytest
from imagej_data import new_image, noise, pixels, read_all, write_fly
from imagej_driver import run
from imagej_process import BOTH_WAYS_HEADLESS, in_imagej, output
from jpype import JArray, JClass
from numpy.testing import assert_allclose, assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import fiji, geometry
from bigdataviewer.images import Channel
from bigdataviewer.images.arrays import array_image

IMPORT = "BigDataViewer... (Python)"
EXPORT = "Export Current Image as XML/HDF5 (Python)"
LOOKS = [("DAPI", (0, 255, 255), (10, 900)), ("mCherry µ", (255, 128, 0), (200, 5000))]


def stained(voxels):
    image = JClass("ij.CompositeImage")(new_image(voxels), 1)
    for channel, (name, color, (low, high)) in enumerate(LOOKS):
        lut = JClass("ij.process.LUT").createLutFromColor(JClass("java.awt.Color")(*color))
        lut.min, lut.max = low, high
        image.setChannelLut(lut, channel + 1)
        for n in range(channel, image.getStackSize(), 2):
            image.getStack().setSliceLabel(name, n + 1)
    found = image.getCalibration()
    found.xOrigin, found.yOrigin, found.zOrigin, found.frameInterval = -40, 8, 2, 1.5
    found.setTimeUnit("min")
    return image


def looks_of(image):
    luts = image.getLuts()
    return [
        (
            image.getStack().getSliceLabel(c + 1),
            tuple(bytes(t.getBytes())[255::256]),
            (t.min, t.max),
        )
        for c, t in enumerate(luts)
    ]


def origin_of(image):
    found = image.getCalibration()
    return found.xOrigin, found.yOrigin, found.zOrigin


@in_imagej(*BOTH_WAYS_HEADLESS)
def test_origin_interval_names_colours_and_ranges_go_both_ways(tmp_path):
    voxels, xml = noise((3, 2, 4, 10, 12)), tmp_path / "out.xml"
    run(EXPORT, f"export_path={xml}", stained(voxels))
    with bdv.open(xml) as ds:
        assert [(s.channel_name, s.color, s.display_range) for s in ds.setups.values()] == LOOKS
        assert ds.time_step == 90
        assert_array_equal(ds.registration(timepoint=2, setup=1)[:3, 3], [10, -2, -3])
        assert looks_of(fiji.virtual_stack(ds)) == LOOKS
        assert fiji.virtual_stack(ds, timepoint=[0, 2]).getCalibration().frameInterval == 180
    back = run(IMPORT, f"xml={xml} setup=0 resolution=0 hyperstack")
    assert_array_equal(pixels(back), voxels)
    assert looks_of(back) == LOOKS and origin_of(back) == (-40, 8, 2)
    assert (back.getCalibration().frameInterval, back.getCalibration().getTimeUnit()) == (90, "sec")
    for how in ("open", ""):
        assert looks_of(run(IMPORT, f"xml={xml} timepoint=1 setup=1 {how}")) == LOOKS[1:]


@in_imagej("headless", "worker headless")
def test_javas_settings_file_is_honoured_on_import(samples, tmp_path):
    for name in ("c/c.xml", "c/c.h5", "f/c.settings.xml"):
        shutil.copy(samples / "java" / name, tmp_path)
    image = run(IMPORT, f"xml={tmp_path}/c.xml timepoint=0 setup=2 resolution=0 open")
    assert looks_of(image)[0][1:] == ((0x30, 0x80, 0xFF), (2500, 50000))


@in_imagej("headless")
def test_without_stated_looks_a_view_is_grey_with_a_range_that_shows_it(tmp_path):
    voxels = np.zeros((2, 9, 32, 32), "uint16")
    voxels[:, 3:] = noise((2, 6, 32, 32), "uint8")
    image = run(IMPORT, f"xml={bdv.export(voxels, tmp_path / 'a.xml')} timepoint=0 setup=1 resolution=0 open")
    ((name, color, (low, high)),) = looks_of(image)
    assert (name, color) == (None, (255, 255, 255)) and low < 20 and 200 < high < 300


@in_imagej("headless")
def test_labels_stay_out_of_the_hyperstack_of_intensities(tmp_path):
    voxels, ids = noise((2, 3, 4, 4)), noise((3, 4, 4), "uint8")
    xml = bdv.export([voxels, array_image(ids, channels=[Channel(labels=True)])], tmp_path / "a.xml")
    assert_array_equal(pixels(fiji.virtual_stack(xml))[0], voxels)
    assert_array_equal(pixels(run(IMPORT, f"xml={xml} setup=0 resolution=0 hyperstack"))[0], voxels)
    assert_array_equal(pixels(run(IMPORT, "setup=2 hyperstack"))[0, 0], ids)


@in_imagej("headless")
def test_the_origin_is_physical_where_registrations_count_in_pixels_and_absent_where_they_turn(tmp_path):
    placed = geometry.translation((100, -20, 8)) @ geometry.scaling((1, 1, 4))
    views = [
        bdv.ExportView(
            noise((2, 8, 8)), setup=s, voxel_size_xyz=(0.5, 0.5, 2), unit="um", registration=matrix
        )
        for s, matrix in enumerate([placed, geometry.rotation(1, 45) @ placed])
    ]
    with bdv.open(bdv.export(views, tmp_path / "a.xml", factors_xyz=[(1, 1, 1), (2, 2, 1)])) as ds:
        for level in (0, 1):
            found = fiji.virtual_stack(ds, setup=0, level=level).getCalibration()
            assert_allclose([found.getX(0), found.getY(0), found.getZ(0)], [50, -10, 4])
        assert origin_of(fiji.virtual_stack(ds, setup=1)) == (0, 0, 0)


@in_imagej("headless", "worker headless")
def test_rgb_exports_as_three_channels(tmp_path):
    bands = noise((3, 2, 5, 7), "uint8")
    stack = JClass("ij.ImageStack")(7, 5)
    for red, green, blue in bands.swapaxes(0, 1).astype("int32"):
        stack.addSlice(
            JClass("ij.process.ColorProcessor")(7, 5, JArray.of((red << 16 | green << 8 | blue).ravel()))
        )
    run(EXPORT, f"export_path={tmp_path}/rgb.xml", JClass("ij.ImagePlus")("rgb", stack))
    assert_array_equal(read_all(tmp_path / "rgb.xml")[0], bands, strict=True)
    with bdv.open(tmp_path / "rgb.xml") as ds:
        assert [setup.color for setup in ds.setups.values()] == [(255, 0, 0), (0, 255, 0), (0, 0, 255)]


@in_imagej("headless", "worker headless")
def test_the_log_says_when_one_range_is_applied_to_channels_that_differ(tmp_path):
    options = f"value_range=[Use ImageJ's current min/max setting] export_path={tmp_path}/out.xml"
    run(EXPORT, options, new_image(noise((1, 2, 2, 4, 4))))
    assert "ranges differ" not in output()
    run(EXPORT, options, stained(noise((1, 2, 2, 4, 4))))
    assert "ranges differ, and that of channel 1 is applied to all" in output()


@in_imagej("headless", "worker headless")
def test_an_imported_virtual_stack_exports(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    run(IMPORT, f"xml={tmp_path}/fly.xml setup=0 resolution=0 hyperstack")
    run(EXPORT, f"export_path={tmp_path}/again.xml")
    assert_array_equal(read_all(tmp_path / "again.xml"), voxels)


@in_imagej("headless")
def test_axes_in_different_units_are_brought_to_one_and_odd_labels_and_tables_are_left_out():
    image = new_image(noise((1, 1, 3, 4, 4)))
    found = image.getCalibration()
    found.pixelWidth, found.pixelHeight, found.pixelDepth, found.zOrigin = 100, 100, 0.5, -2
    found.setXUnit("nm")
    found.setZUnit("um")
    for n in range(3):
        image.getStack().setSliceLabel(f"file {n}", n + 1)
    image.getProcessor().invertLut()
    with bdv.open(image) as ds:
        setup = ds.setups[0]
        assert (setup.voxel_size_xyz, setup.unit) == (pytest.approx((100, 100, 500)), "nm")
        assert ds.registration(timepoint=0, setup=0)[2, 3] == pytest.approx(1000)
        assert (setup.channel_name, setup.color) == (None, None)
