"""N5 and OME-Zarr, as other libraries read and validate them."""

import json

import numpy as np
import ome_zarr_models
import pytest
import xarray as xr
import yaozarrs
import zarr
from export_model import Planes, assert_levels_equal, names_in, noise, pyramid, voted
from export_stores import FORMATS, levels_in, ome

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.exporter.formats.chunked import levels
from bigdataviewer.exporter.inputs import boxes
from bigdataviewer.images.image import Channel
from bigdataviewer.images.stacks import stack_image

STORES = [kind for kind in FORMATS if kind != "hdf5"]
STACK = noise((2, 2, 13, 30, 41))
FACTORS = [(1, 1, 1), (2, 2, 1), (4, 4, 2), (8, 8, 4)]
PYRAMID = {"factors_xyz": FACTORS, "chunks_xyz": (8, 6, 4)}


def export(data, folder, kind, **more):
    name, options = FORMATS[kind]
    return bdv.export(data, folder / name, **options, **more)


def validated(path):
    yaozarrs.validate_zarr_store(str(path))
    ome_zarr_models.open_ome_zarr(group := zarr.open_group(path, mode="r"))
    return ome(group)


def steps(attributes, level):
    scale, shift = attributes["multiscales"][0]["datasets"][level]["coordinateTransformations"]
    return scale["scale"], shift["translation"]


@pytest.mark.parametrize("kind", STORES)
def test_every_view_and_level_has_the_voxels_of_the_model(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(levels, "_MAX_CHUNKS_PER_SHARD", 16)
    out = export(STACK, tmp_path, kind, timepoints_per_partition=1, **PYRAMID)
    for view in np.ndindex(2, 2):
        assert_levels_equal(levels_in(out, kind, *view), pyramid(STACK[view], FACTORS))
    with bdv.open(out) as ds:
        assert np.array_equal(ds.to_xarray().values, STACK)
        assert [level.factors_xyz for level in ds.levels()] == FACTORS
    assert not [name for name in names_in(tmp_path) if name.startswith(".") or "-" in name]


@pytest.mark.parametrize("kind", ["n5", "zarr2", "zarr3"])
@pytest.mark.parametrize("compression", ["none", "gzip", "GZIP:6", "zstd:3", "blosc", "blosc-lz4"])
def test_compressions_and_levels_that_are_read_back(kind, compression, tmp_path, monkeypatch):
    monkeypatch.setattr(boxes, "BOX_BYTES", 1000)
    monkeypatch.setattr(levels, "_MAX_CHUNKS_PER_SHARD", 8)
    factors, voxels = [(1, 1, 1), (2, 2, 2), (4, 4, 4)], STACK[:1, :1, :9, :20, :36] >> 12
    read, boxes_read = levels.ChunkFiles.read, []
    monkeypatch.setattr(levels.ChunkFiles, "read", lambda *given: boxes_read.append(1) or read(*given))
    image = Planes(voxels, (4, 4, 4))
    out = export(image, tmp_path, kind, compression=compression, factors_xyz=factors, chunks_xyz=(8, 6, 4))
    assert boxes_read
    assert_levels_equal(levels_in(out, kind), pyramid(voxels[0, 0], factors))


@pytest.mark.parametrize("compression", ["bzip2", "xz:1"])
def test_the_further_compressions_of_n5(compression, tmp_path):
    out = export(STACK[0, 0], tmp_path, "n5", compression=compression)
    assert_levels_equal(levels_in(out, "n5"), [STACK[0, 0]])


@pytest.mark.parametrize("kind", ["n5", "zarr2", "zarr3"])
@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "f4"])
def test_types(kind, dtype, tmp_path):
    voxels = noise((3, 5, 7), dtype)
    assert_levels_equal(levels_in(export(voxels, tmp_path, kind), kind), [voxels])


def test_n5_has_what_java_needs(tmp_path):
    xml = bdv.export(STACK[0, 0], tmp_path / "a b#.xml", format="N5", **PYRAMID)
    assert '<n5 type="relative">a%20b%23.n5</n5>' in xml.read_text()
    setup = tmp_path / "a b#.n5/setup0"
    assert json.loads((setup / "attributes.json").read_text()) == {
        "dataType": "uint16",
        "downsamplingFactors": [list(level) for level in FACTORS],
    }
    assert json.loads((setup / "timepoint0/s0/attributes.json").read_text())["compression"]["type"] == "gzip"


def test_xml_with_zarr_is_laid_out_as_bigstitcher_reads_it(tmp_path):
    views = [
        bdv.ExportView(STACK[0, 0], timepoint=3, setup=1),
        bdv.ExportView(STACK[1, 0], timepoint=4, setup=2),
    ]
    text = export(
        views, tmp_path, "xml-zarr2", voxel_size_xyz=(0.5, 0.5, 2), unit="um", **PYRAMID
    ).read_text()
    assert '<ImageLoader format="bdv.multimg.zarr" version="3.0">' in text
    assert '<zgroup setup="1" tp="3" path="s1-t3.zarr" indicies="0 0"/>' in text
    assert names_in(store := tmp_path / "out.ome.zarr") == [".zgroup", "s1-t3.zarr", "s2-t4.zarr"]
    assert names_in(store / "s1-t3.zarr") == [".zattrs", ".zgroup", "0", "1", "2", "3"]
    assert steps(validated(store / "s1-t3.zarr"), 2)[0] == [1, 1, 4, 2, 2]


@pytest.mark.parametrize("kind", ["zarr2", "zarr3"])
def test_a_plain_store_is_valid_and_says_all_that_is_known(kind, tmp_path):
    channels = [Channel("DAPI", (0, 0, 255), (100, 900)), Channel("GFP")]
    known = {"voxel_size_xyz": (0.5, 0.5, 2), "unit": "um", "origin_xyz": (10, 20, 30), "time_step": 60}
    image = stack_image(Planes(STACK), "cells", channels=channels, **known)
    ids = np.array([0, 7, 70000], np.uint32)[STACK[:, :1] % 3]
    nuclei = stack_image(Planes(ids), "nuclei", channels=[Channel("nuclei / all", labels=True)], **known)
    out = export([image, nuclei], tmp_path, kind, **PYRAMID)
    attributes = validated(out)
    assert [axis.get("unit") for axis in attributes["multiscales"][0]["axes"]] == [
        "second",
        None,
        *["micrometer"] * 3,
    ]
    assert steps(attributes, 0) == ([60, 1, 2, 0.5, 0.5], [0, 0, 30, 20, 10])
    assert steps(attributes, 2) == ([60, 1, 4, 2, 2], [0, 0, 31, 20.75, 10.75])
    dapi, gfp = attributes["omero"]["channels"]
    assert (dapi["label"], dapi["color"], gfp["label"]) == ("DAPI", "0000FF", "GFP")
    assert dapi["window"] == {"min": 0, "max": 65535, "start": 100, "end": 900}
    coarsest = pyramid(STACK[0, 1], FACTORS)[-1]
    assert (gfp["window"]["start"], gfp["window"]["end"]) == (coarsest.min(), coarsest.max())
    assert ome(zarr.open_group(out / "labels", mode="r"))["labels"] == ["nuclei_all"]
    assert "image-label" in validated(out / "labels/nuclei_all")
    assert_levels_equal(levels_in(out / "labels/nuclei_all", kind, 1), pyramid(ids[1, 0], FACTORS, voted))
    with bdv.open(out) as ds:
        assert [(setup.name.split()[-1], setup.labels) for setup in ds.setups.values()][::2] == [
            ("DAPI", False),
            ("nuclei_all", True),
        ]


def test_labels_alone_take_the_root(tmp_path):
    out = export(STACK[0, 0] % 5, tmp_path, "zarr3", labels=True, **PYRAMID)
    assert "image-label" in validated(out)
    assert_levels_equal(levels_in(out, "zarr3"), pyramid(STACK[0, 0] % 5, FACTORS, voted))


def test_a_registration_in_voxels_becomes_physical(tmp_path):
    placed = geometry.translation((8, 0, 4)) @ geometry.scaling((1, 1, 4))
    view = bdv.ExportView(STACK[0, 0], registration=placed, voxel_size_xyz=(0.5, 0.5, 2), unit="um")
    out = bdv.resave(bdv.export(view, tmp_path / "in.xml"), tmp_path / "out.ome.zarr")
    assert steps(validated(out), 0) == ([1, 1, 2, 0.5, 0.5], [0, 0, 2, 0, 4])


def test_uneven_timepoints_are_announced(tmp_path):
    movie = xr.DataArray(noise((3, 4, 5)), dims=list("tyx"), coords={"t": [0, 1, 9]})
    with pytest.warns(bdv.BigDataViewerWarning, match="not evenly spaced"):
        export(movie, tmp_path, "zarr3")


def test_a_terabyte_is_some_thousand_shards():
    shape, chunk = (5000, 10000, 10000), (16, 128, 128)
    shard = np.multiply(levels.chunks_per_shard(shape, chunk, 2), chunk)
    assert 1000 < np.prod(geometry.reduced_shape(shape, shard)) < 5000


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.tif"])
@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"registration": geometry.rotation(1, 30)}, r"setup 1 is rotated.*\.xml.*bdv fuse"),
        ({"registration": geometry.scaling((-1, 1, 1))}, "mirrored"),
        ({"registration": geometry.translation((3, 0, 0))}, "in place or voxel size"),
        ({"data": STACK[0, 0, :5]}, "in size"),
        ({"data": STACK[0, 0].astype("f4")}, "uint16 and float32"),
        ({"timepoint": 1}, "timepoint 0 of setup 1 is missing"),
    ],
)
def test_what_a_plain_format_cannot_hold_is_refused(name, second, message, tmp_path):
    views = [bdv.ExportView(STACK[0, 0]), bdv.ExportView(**{"data": STACK[0, 1], "setup": 1, **second})]
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.export(views, tmp_path / name)
    assert names_in(tmp_path) == []
