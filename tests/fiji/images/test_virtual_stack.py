import numpy as np
import pytest
import xarray as xr
from imagej_data import calibration, noise, pixels, write_fly
from imagej_process import in_imagej
from jpype import JArray, JClass, JInt
from memory_volume import MemorySource
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer import fiji
from bigdataviewer.cache import RGBA
from bigdataviewer.fiji.images.hyperstack import join
from bigdataviewer.fiji.images.virtual_stacks import image_of, lazy_stack

HEAD = "public/maarzt+labkit-command-line/small-t1-head/input.xml"


@in_imagej("headless")
def test_z_projections_of_the_mri_head_equal_numpys(samples):
    with bdv.open(samples / HEAD) as ds:
        image = fiji.virtual_stack(ds, timepoint=0, setup=0, level=0)
        head = ds.view(timepoint=0, setup=0).values
        assert isinstance(image.getStack(), JClass("ij.VirtualStack"))
        assert head.max() > 100
        for method, expected in (("max", head.max(axis=0)), ("sum", head.sum(axis=0))):
            assert_array_equal(pixels(JClass("ij.plugin.ZProjector").run(image, method))[0, 0, 0], expected)


@in_imagej("headless")
def test_a_level_is_calibrated_by_its_factors(tmp_path):
    write_fly(tmp_path / "fly.xml")
    with bdv.open(tmp_path / "fly.xml") as ds:
        image = fiji.virtual_stack(ds, timepoint=2, setup=1, level=1)
        assert calibration(image) == (2, 2, 4, "µm")
        assert_array_equal(pixels(image)[0, 0], ds.view(timepoint=2, setup=1, level=1))


@in_imagej("headless")
def test_planes_load_on_demand_and_each_chunk_once(tmp_path):
    write_fly(tmp_path / "fly.xml")
    with bdv.open(tmp_path / "fly.xml") as ds:
        image = fiji.virtual_stack(ds, timepoint=0, setup=0)
        volume = ds.levels(timepoint=0, setup=0)[0].volume
        assert volume.loads == 2 * 3
        for n in [*range(1, 9), *range(8, 0, -1)]:
            image.setSlice(n)
        assert volume.loads == 2 * 2 * 3


@in_imagej("headless")
def test_timepoints_and_setups_make_a_hyperstack(tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    with bdv.open(tmp_path / "fly.xml") as ds:
        image = fiji.virtual_stack(ds)
        assert image.isComposite() and image.getStack().isVirtual()
        assert_array_equal(pixels(image), voxels)
        assert_array_equal(pixels(fiji.virtual_stack(ds, timepoint=[2, 0], setup=1)), voxels[[2, 0], 1:])


@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 8), ("u2", 16), ("f4", 32), ("i1", 32), ("i2", 32), (">u2", 16)]
)
@in_imagej("headless")
def test_values_are_kept(dtype, bits):
    voxels = noise((3, 5, 7), dtype.lstrip(">")).astype(dtype)
    image = fiji.virtual_stack(voxels)
    assert image.getBitDepth() == bits
    assert_array_equal(pixels(image)[0, 0], voxels)


@in_imagej("headless")
def test_types_that_would_lose_values_are_refused_by_name():
    for dtype in ("uint32", "int32", "uint64", "int64", "float64"):
        with pytest.raises(bdv.BigDataViewerError, match=f"holds {dtype}"):
            fiji.virtual_stack(np.zeros((2, 2, 2), dtype))


@in_imagej("headless")
def test_colour_voxels_become_rgb():
    bands = noise((2, 5, 7, 4), "uint8")
    source = MemorySource([(bands.view(RGBA)[..., 0], (1, 1, 1))], (1, 4, 4))
    hyperstack = join("tiles", [0], [source], 0)
    image = image_of(hyperstack, lazy_stack(hyperstack))
    image.setSlice(2)
    assert image.getBitDepth() == 24
    assert list(image.getPixel(6, 3))[:3] == bands[1, 3, 6, :3].tolist()
    assert_array_equal(image.getStack().getVoxels(0, 0, 0, 7, 5, 2, None, 1), bands[..., 1].ravel())


@in_imagej("headless")
def test_the_stack_methods_that_plugins_call():
    voxels = noise((4, 5, 7))
    stack = fiji.virtual_stack(voxels).getStack()
    assert_array_equal(stack.getVoxels(2, 1, 1, 3, 4, 2, None), voxels[1:3, 1:5, 2:5].ravel())
    assert stack.getSliceLabel(2) is None and stack.getFileName(2) is None
    assert_array_equal(pixels(JClass("ij.ImagePlus")("copy", stack.duplicate()))[0, 0], voxels)
    stack.setIndexes(JArray(JInt)([3, 2, 1, 0]))
    stack.deleteSlice(2)
    assert_array_equal(pixels(JClass("ij.ImagePlus")("rest", stack))[0, 0], voxels[[3, 1, 0]])
    with pytest.raises(JClass("java.lang.IllegalArgumentException")):
        stack.getProcessor(4)
    with pytest.raises(IndexError):
        stack.getVoxels(5, 0, 0, 3, 1, 1, None)


@in_imagej("headless")
def test_writing_throws_while_moving_through_the_image_does_not():
    voxels = noise((3, 5, 7))
    image = fiji.virtual_stack(voxels)
    stack, plane = image.getStack(), image.getProcessor().duplicate()
    for write in [
        lambda: stack.setPixels(plane.getPixels(), 2),
        lambda: stack.setProcessor(plane, 2),
        lambda: stack.setVoxels(0, 0, 0, 1, 1, 1, [1.0]),
        lambda: stack.addSlice(plane),
        lambda: stack.addSlice("more", plane.getPixels()),
    ]:
        with pytest.raises(JClass("java.lang.UnsupportedOperationException"), match="read-only"):
            write()
    image.setSlice(3)
    assert image.getProcessor().get(6, 4) == voxels[2, 4, 6]
    stack.setSliceLabel("mine", 2)
    assert [stack.getSliceLabel(n) for n in (1, 2)] == [None, "mine"]


@in_imagej("headless")
def test_a_plane_larger_than_one_read_arrives_whole():
    voxels = noise((1, 2100, 2100), "uint8")
    assert_array_equal(pixels(fiji.virtual_stack(voxels))[0, 0], voxels)


@in_imagej("headless")
def test_paths_and_lists_are_opened(tmp_path):
    voxels = noise((2, 3, 5, 7))
    np.save(tmp_path / "a.npy", voxels)
    assert_array_equal(pixels(fiji.virtual_stack(tmp_path / "a.npy", setup=1))[0, 0], voxels[1])
    assert_array_equal(pixels(fiji.virtual_stack(list(voxels)))[0], voxels)


@in_imagej("headless")
def test_a_missing_view_is_refused_alone_and_blank_in_a_hyperstack(samples):
    with bdv.open(samples / "java/c/c.xml") as ds:
        with pytest.raises(bdv.MissingViewError):
            fiji.virtual_stack(ds, timepoint=1, setup=1)
        image = fiji.virtual_stack(ds, setup=1)
        assert_array_equal(pixels(image)[0, 0], np.load(samples / "java/c/input_t0_s1.npy"))
        assert not pixels(image)[1].any()
        assert image.getStack().getSliceLabel(image.getStackSize()) == "missing view"


@in_imagej("headless")
def test_bad_selections_are_refused(tmp_path):
    write_fly(tmp_path / "fly.xml")
    bdv.export([noise((2, 4, 4)), noise((2, 4, 5))], tmp_path / "uneven.xml")
    with bdv.open(tmp_path / "fly.xml") as ds, bdv.open(tmp_path / "uneven.xml") as uneven:
        for data, options, message in [
            (ds, {"timepoint": [0, 7]}, "timepoint 7"),
            (ds, {"setup": 9}, "setup 9"),
            (ds, {"level": 2}, "no level 2"),
            (ds, {"level": -1}, "no level -1"),
            (ds, {"setup": []}, "an id"),
            (ds, {"setup": "1"}, "an id"),
            (uneven, {}, "5×4×2 uint16.*4×4×2 uint16"),
            (tmp_path / "absent.xml", {}, "absent.xml"),
            (object(), {}, "neither an array nor a path"),
            (noise((2, 2, 2)), {"setup": 0}, "index an array"),
        ]:
            with pytest.raises(bdv.BigDataViewerError, match=message):
                fiji.virtual_stack(data, **options)


@in_imagej("headless")
def test_a_failed_load_reaches_java_with_its_message(tmp_path):
    write_fly(tmp_path / "fly.xml")
    with bdv.open(tmp_path / "fly.xml") as ds:
        stack = fiji.virtual_stack(ds, timepoint=0, setup=0).getStack()
    with pytest.raises(JClass("java.lang.RuntimeException"), match="closed"):
        stack.getProcessor(8)


@in_imagej("headless")
def test_a_view_beyond_javas_array_limit_opens_and_such_a_plane_is_refused():
    stack = fiji.virtual_stack(np.broadcast_to(np.uint16(7), (2**16, 256, 256))).getStack()
    assert stack.getProcessor(2**16).get(255, 255) == 7
    with pytest.raises(bdv.BigDataViewerError, match="coarser level"):
        fiji.virtual_stack(np.broadcast_to(np.uint16(7), (1, 2**16, 2**15)))


@in_imagej("headless")
def test_an_xarray_gives_its_axes_and_coordinates():
    voxels = noise((5, 2, 4))
    coords = {"x": 10 + 0.5 * np.arange(5), "y": 0.25 * np.arange(4)}
    image = fiji.virtual_stack(
        xr.DataArray(voxels, dims=("x", "c", "y"), coords=coords, attrs={"unit": "mm"})
    )
    assert_array_equal(pixels(image)[0, :, 0], voxels.transpose(1, 2, 0))
    assert calibration(image) == (0.5, 0.25, 1, "mm")
    assert image.getCalibration().getX(2) == 11


@in_imagej("headless")
def test_a_fused_reslice_is_a_virtual_stack_in_global_coordinates(samples):
    with bdv.open(samples / "java/c/c.xml") as ds:
        fused = bdv.reslice(ds, timepoint=0)
        image = fiji.virtual_stack(fused)
        assert image.getStack().isVirtual() and fused.values.any()
        assert_array_equal(pixels(image)[0, 0], fused)
        found = image.getCalibration()
        expected = [fused[axis].values[3] for axis in "xyz"]
        assert [found.getX(3), found.getY(3), found.getZ(3)] == pytest.approx(expected)
        assert found.pixelWidth == pytest.approx(found.pixelDepth)
