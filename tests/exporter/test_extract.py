import numpy as np
import pytest
import tifffile
from export_model import names_in, noise, stored_levels
from memory_volume import MemoryVolume

import bigdataviewer as bdv
from bigdataviewer.backends import registry
from bigdataviewer.cache import RGBA
from bigdataviewer.exporter.formats import tiff

STACK = noise((2, 2, 20, 24, 28))


@pytest.fixture
def source(tmp_path):
    options = {
        "factors_xyz": [(1, 1, 1), (4, 4, 2)],
        "chunks_xyz": (4, 4, 4),
        "voxel_size_xyz": (0.5, 0.5, 2),
    }
    return bdv.export(STACK, tmp_path / "in.xml", unit="µm", **options)


def test_the_first_view_by_default(source, tmp_path):
    fractions = []
    out = bdv.extract(source, tmp_path / "out.tif", progress=lambda report: fractions.append(report.fraction))
    assert np.array_equal(tifffile.imread(out), STACK[0, 0])
    assert sorted(set(fractions)) == [plane / 20 for plane in range(21)]
    with bdv.open(out) as ds:
        assert (ds.setups[0].voxel_size_xyz, ds.setups[0].unit) == ((0.5, 0.5, 2), "µm")


def test_a_crop_of_a_level_is_calibrated(source, tmp_path, bdv_command):
    flags = "--timepoint 1 --setup 1 --level 1 --start 1,2,3 --stop 7,5,9"
    assert bdv_command("extract", source, tmp_path / "out.tif", *flags.split())[0] == 0
    with tifffile.TiffFile(tmp_path / "out.tif") as file:
        assert np.array_equal(file.asarray(), stored_levels(source, 1, 1)[1][3:9, 2:5, 1:7])
        assert (file.series[0].axes, file.pages[0].resolution) == ("ZYX", (0.5, 0.5))
        assert [file.imagej_metadata[key] for key in ("spacing", "xorigin", "zorigin")] == [4, -1.375, -3.25]


def test_a_stack_beyond_the_limit_of_tiff_is_written_as_imagej_does(source, tmp_path, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_TIFF_BYTES", 1000)
    with tifffile.TiffFile(bdv.extract(source, tmp_path / "out.tif")) as file:
        assert len(file.pages) == 1
        assert np.array_equal(file.asarray(), STACK[0, 0])


@pytest.mark.parametrize(
    ("dtype", "value", "stored"),
    [("u1", 255, "u1"), ("i1", -5, "i2"), ("i2", -5, "i2"), ("u4", 70000, "f4"), ("f8", np.nan, "f4")],
)
def test_types(dtype, value, stored, tmp_path):
    out = bdv.extract(bdv.export(np.full((2, 2, 2), value, dtype), tmp_path / "in.xml"), tmp_path / "out.tif")
    np.testing.assert_array_equal(tifffile.imread(out), np.full((2, 2, 2), value, stored), strict=True)


@pytest.mark.parametrize(
    ("dtype", "value"), [("u4", 2**24 + 1), ("u4", 2**32 - 1), ("u8", 2**64 - 1), ("f8", 0.1)]
)
def test_values_that_float32_would_change_are_refused(dtype, value, tmp_path):
    source = bdv.export(np.full((2, 2), value, dtype), tmp_path / "in.xml")
    with pytest.raises(bdv.BigDataViewerError, match="float32 cannot hold"):
        bdv.extract(source, tmp_path / "out.tif")
    assert names_in(tmp_path) == ["in.h5", "in.xml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("out.png", "must end in .tif"),
        ("old.tif", "exists"),
        ("out.tif --level 2", "no level 2"),
        ("out.tif --setup 2", "no setup 2"),
        ("out.tif --stop 29,1,1", "not a box within"),
        ("out.tif --start 1,1", "--start takes"),
    ],
)
def test_mistakes(arguments, message, source, bdv_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.tif").write_text("old")
    code, _, error = bdv_command("extract", source, *arguments.split())
    assert (code, message in error) == (1, True)
    assert names_in(tmp_path) == ["in.h5", "in.xml", "old.tif"]


def test_a_tiff_is_not_extracted_onto_itself(source, tmp_path):
    out = bdv.extract(source, tmp_path / "out.tif")
    with pytest.raises(bdv.BigDataViewerError, match="uses it"):
        bdv.extract(out, out, stop_xyz=(1, 1, 1), overwrite=True)


def test_colour_is_extracted_as_rgb_and_cannot_be_resaved(tmp_path, monkeypatch):
    colours = noise((3, 5, 6, 4), np.uint8)

    class Loader:
        def levels(self, timepoint, setup):
            return [bdv.Level(MemoryVolume(colours.view(RGBA)[..., 0], (1, 4, 4)))]

        def close(self):
            pass

    source = bdv.export(colours[..., 0], tmp_path / "in.xml")
    monkeypatch.setattr(registry, "open_loader", lambda _: Loader())
    assert np.array_equal(tifffile.imread(bdv.extract(source, tmp_path / "out.tif")), colours[..., :3])
    with pytest.raises(bdv.BigDataViewerError, match="is RGB"):
        bdv.resave(source, tmp_path / "out.xml")
