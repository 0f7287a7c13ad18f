"""The choice of output and format, from Python and the command line."""

import sys

import numpy as np
import pytest
import tifffile
from export_model import names_in, noise
from export_stores import levels_in
from lxml import etree

import bigdataviewer as bdv
from bigdataviewer.exporter import existing_output
from bigdataviewer.exporter.inputs import boxes
from bigdataviewer.exporter.inputs.volume import Volume

STACK = noise((2, 2, 4, 6, 8))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    np.save("in.npy", STACK)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.n5", {}, "N5 needs an XML"),
        ("out.xml", {"format": "tiff"}, "can be hdf5 or n5 or ome-zarr"),
        ("out.ome.zarr", {"format": "n5"}, "can be ome-zarr"),
        ("out.xml", {"compression": "zstd"}, "gzip or none"),
        ("out.ome.zarr", {"compression": "rar"}, "must be one of"),
        ("out.ome.zarr", {"compression": "zstd:99"}, "levels 1 to 22"),
        ("out.ome.zarr", {"compression": "xz"}, "N5 only"),
        ("out.ome.zarr", {"compression": "zstd", "deflate": False}, "contradicts"),
        ("out.ome.zarr", {"zarr_version": 0.4}, "2 or 3"),
        ("out.xml", {"zarr_version": 3}, "OME-Zarr only"),
        ("out.tif", {"compression": "gzip"}, "without compression"),
        ("out.tif", {"chunks_xyz": (4, 4, 4)}, "do not apply"),
        (" out.xml", {}, "cannot refer to"),
        ("out\x01.xml", {"format": "n5"}, "cannot refer to"),
        pytest.param(
            "a\\b.xml",
            {"format": "n5"},
            "cannot refer to",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="a folder there"),
        ),
    ],
)
def test_mistakes(name, options, message, tmp_path):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.export(STACK, tmp_path / name, **options)
    assert names_in(tmp_path) == []


def test_the_command_takes_what_people_type(here, bdv_command):
    flags = ["--format", "OME-Zarr", "--compression", "Zstd:2", "--zarr-version", "3", "--each", "TILE"]
    assert bdv_command("export", "~/in.npy", "~/out.XML", *flags, "--voxel-size", "1x1x2.5")[0] == 0
    assert np.array_equal(levels_in(here / "out.XML", "xml-zarr3", 1, 1)[0], STACK[1, 1])
    assert existing_output(here / "out.XML", "ome-zarr") == [here / "out.XML", here / "out.ome.zarr"]
    assert bdv_command("extract", "~/out.XML", "~/out.TIF", "--stop", "2 3 4")[0] == 0
    assert np.array_equal(tifffile.imread("out.TIF"), STACK[0, 0, :4, :3, :2])


@pytest.mark.parametrize("flag", ["--timepoints", "--setups", "--channel"])
def test_an_empty_selection_is_refused(flag, here, bdv_command):
    code, _, error = bdv_command("export", "in.npy", "out.xml", flag, "")
    assert (code, f"{flag} is empty" in error, names_in(here)) == (1, True, ["in.npy"])


def test_a_forgotten_output_is_called_that_and_costs_no_input(here, bdv_command):
    for index in range(2):
        tifffile.imwrite(f"t{index}.tif", STACK[index, 0, 0])
    for arguments in (["in.npy"], ["t0.tif", "t1.tif", "--overwrite"]):
        code, _, error = bdv_command("export", *arguments)
        assert (code, "The output is missing" in error) == (1, True)
    assert np.array_equal(tifffile.imread("t1.tif"), STACK[1, 0, 0])


def test_dropping_the_full_resolution_is_announced(tmp_path):
    with pytest.warns(bdv.BigDataViewerWarning, match="full resolution is not stored"):
        bdv.export(STACK, tmp_path / "out.xml", factors_xyz=(1, 2, 4))
    with pytest.raises(bdv.BigDataViewerError, match="first level counts as the full resolution"):
        bdv.resave(tmp_path / "out.xml", tmp_path / "z.xml", format="ome-zarr")


def test_the_xml_has_four_attribute_tables_and_the_setups_keep_their_own(tmp_path):
    xml = bdv.export(STACK, tmp_path / "out.xml")
    tables = {table.get("name"): table.xpath("*/id/text()") for table in etree.parse(xml).iter("Attributes")}
    assert tables == {"channel": ["1", "2"], "illumination": ["0"], "tile": ["0"], "angle": ["0"]}
    with bdv.open(xml) as ds:
        assert ds.setups[1].attributes == {"channel": bdv.Attribute(2, "2")}


def test_boxes_shrink_with_the_memory_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(boxes, "usable_memory", lambda: 2**28)
    monkeypatch.setattr(boxes, "_quarter_at", boxes._quarter_at.__wrapped__)
    volume = Volume("large", (999, 9000, 9000), np.dtype("u2"), (32, 32, 32), None)
    assert 2**24 < 2 * np.prod(boxes.box_shape(volume, (32, 32, 32))) <= 2**25
