"""Every kind of input, from Python and from the command line."""

import dask.array
import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from export_model import Planes, names_in, noise

import bigdataviewer as bdv
from bigdataviewer import ExportView
from bigdataviewer.exporter.inputs import boxes as tiling
from bigdataviewer.images import reading as inputs

STACK = noise((2, 3, 5, 6, 7))
VOLUME = STACK[0, 0]


def read(xml):
    with bdv.open(xml) as ds:
        return ds.to_xarray().values


def described(xml):
    with bdv.open(xml) as ds:
        return [
            (s.name, {key: value.name for key, value in s.attributes.items()}) for s in ds.setups.values()
        ]


def calibration(xml):
    with bdv.open(xml) as ds:
        return pytest.approx(ds.setups[0].voxel_size_xyz), ds.setups[0].unit


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out.xml"


@pytest.mark.parametrize("kept", [2, 3, 4, 5])
def test_the_axes_of_a_bare_array(kept, out):
    array = STACK[(0,) * (5 - kept)]
    assert np.array_equal(read(bdv.export(array, out)), array.reshape((1,) * (5 - kept) + array.shape))
    assert calibration(out) == ((1, 1, 1), "px")


@pytest.mark.parametrize(
    "make",
    [
        np.asfortranarray,
        lambda stack: dask.array.from_array(stack, chunks=(1, 2, 3, 4, 5)),
        lambda stack: xr.DataArray(stack, dims=list("tczyx")).transpose(*"xctzy"),
        lambda stack: xr.DataArray(stack, dims=list("tczyx")).chunk({"z": 2}),
        lambda stack: [stack[:, :1], stack[:, 1:]],
        Planes,
    ],
)
def test_kinds_of_array(make, out):
    assert np.array_equal(read(bdv.export(make(STACK), out)), STACK)
    assert described(out) == [(f"channel {c}", {"channel": str(c)}) for c in (1, 2, 3)]


def test_an_xarray_names_its_channels(out):
    bdv.export(xr.DataArray(STACK[0, :2], {"c": ["GFP", "DAPI"]}, list("czyx")), out)
    assert described(out) == [("GFP", {"channel": "1"}), ("DAPI", {"channel": "2"})]


def test_named_axes(out):
    assert np.array_equal(read(bdv.export(STACK[:, 0].swapaxes(0, 1), out, axes="ZTYX")), STACK[:, :1])


@pytest.mark.parametrize(("dtype", "stored"), [(bool, np.uint8), (np.float16, np.float32)])
def test_types_that_hdf5_lacks_are_widened(dtype, stored, out):
    np.testing.assert_array_equal(
        read(bdv.export(np.eye(2, dtype=dtype), out))[0, 0, 0], np.eye(2, dtype=stored), strict=True
    )


def test_a_2d_h5py_dataset_is_not_loaded_whole(out, monkeypatch):
    plane, sizes, original = noise((300, 400)), [], h5py.Dataset.__getitem__
    with h5py.File("plane.h5", "w") as file, monkeypatch.context() as patch:
        stored = file.create_dataset("image", data=plane, chunks=(50, 50))
        patch.setattr(tiling, "BOX_BYTES", 2**16)
        patch.setattr(
            h5py.Dataset, "__getitem__", lambda *key: sizes.append((box := original(*key)).size) or box
        )
        bdv.export(stored, out, chunks_xyz=(32, 32, 1))
    assert max(sizes) <= 2**15
    assert np.array_equal(read(out), plane[None, None, None])


def test_a_crop_of_a_view_stays_in_place(out):
    bdv.export(STACK, "source.xml", voxel_size_xyz=(0.5, 0.5, 2), unit="µm")
    with bdv.open("source.xml") as ds:
        bdv.export(ds.to_xarray()[1:, :, 2:, 1:, 4:], out)
    assert calibration(out) == ((0.5, 0.5, 2), "µm")
    with bdv.open(out) as ds:
        assert ds.timepoints == (1,)
        assert ds.registration(timepoint=1, setup=0)[:3, 3].tolist() == [2, 0.5, 4]
    assert np.array_equal(read(out), STACK[1:, :, 2:, 1:, 4:])


def test_an_adapter_is_asked_before_an_object_passes_for_an_array(out, monkeypatch):
    class Foreign:
        shape, dtype, __getitem__ = (7, 6, 5), np.uint16, None

    monkeypatch.setattr(inputs, "_adapters", lambda: [lambda _: None, lambda _: Planes(STACK)])
    assert np.array_equal(read(bdv.export(Foreign(), out)), STACK)


def test_views_of_different_shapes_and_types(out):
    turned = [[0, 0, 2, 5], [0, 1, 0, 6], [-1, 0, 0, 7]]
    views = [
        ExportView(VOLUME, timepoint=3, setup=4, name="a <&> b", attributes={"angle": 0, "stain": "GFP"}),
        ExportView(VOLUME[1:], timepoint=7, setup=4, voxel_size_xyz=(1, 1, 3)),
        ExportView(
            np.ones((2, 300), "f4"), timepoint=7, setup=9, registration=turned, attributes={"angle": 90}
        ),
    ]
    with bdv.open(bdv.export(views, out)) as ds:
        assert (ds.timepoints, ds.missing_views) == ((3, 7), {(3, 9)})
        assert np.array_equal(ds.view(timepoint=7, setup=4), VOLUME[1:])
        assert (ds.view(setup=9).dtype, len(ds.levels(setup=9)), len(ds.levels(setup=4))) == ("f4", 2, 1)
        assert ds.registration(timepoint=3, setup=4).diagonal().tolist() == [1, 1, 3, 1]
        assert ds.registration(timepoint=7, setup=9)[:3].tolist() == turned
        assert ds.setups[9].attributes["angle"].id == 90
    assert described(out) == [("a <&> b", {"angle": "0", "stain": "GFP"}), (None, {"angle": "90"})]


def test_imagej_hyperstack(out, bdv_command):
    metadata = {"axes": "TZCYX", "spacing": 2.5, "unit": "um"}
    tifffile.imwrite("in.tif", STACK.swapaxes(1, 2), imagej=True, resolution=(2, 4), metadata=metadata)
    assert bdv_command("export", "in.tif", "out.xml") == (0, "Wrote out.xml\n", "")
    assert np.array_equal(read(out), STACK)
    assert calibration(out) == ((0.5, 0.25, 2.5), "um")


def test_the_series_of_an_ome_tiff_become_tiles(out):
    metadata = {"axes": "TCZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 3.0}
    with tifffile.TiffWriter("in.ome.tif") as file:
        for series in (STACK[:, :2], STACK[:, 1:]):
            file.write(series, metadata=metadata, photometric="minisblack", compression="zlib")
    assert np.array_equal(read(bdv.export("in.ome.tif", out)), STACK[:, [0, 1, 1, 2]])
    assert calibration(out) == ((0.5, 0.5, 3), "µm")
    assert [(a["tile"], a["channel"]) for _, a in described(out)] == [
        ("0", "1"),
        ("0", "2"),
        ("1", "1"),
        ("1", "2"),
    ]


def test_a_folder_is_ordered_by_number(out, tmp_path):
    (tmp_path / "planes").mkdir()
    for z, plane in enumerate(VOLUME, 8):
        tifffile.imwrite(f"planes/z{z}.tif", plane)
    (tmp_path / "planes/._z8.tif").write_text("what macOS leaves on shared drives")
    assert np.array_equal(read(bdv.export("planes", out))[0, 0], VOLUME)
    assert np.array_equal(read(bdv.export("planes", "time.xml", axes="tyx"))[:, 0, 0], VOLUME)


def test_an_array_in_an_hdf5_file(out, bdv_command):
    with h5py.File("in.h5", "w") as file:
        file["raw/a"], file["raw/b"] = STACK, VOLUME
    assert "It holds: raw/a, raw/b" in bdv_command("export", "in.h5", out)[2]
    assert bdv_command("export", "in.h5:/raw/a", out)[0] == 0
    assert np.array_equal(read(out), STACK)


@pytest.mark.parametrize("each", ["channel", "timepoint", "angle"])
def test_several_inputs(each, out, bdv_command):
    np.save("a.npy", STACK[0, :2])
    np.save("b.npy", STACK[1, :2])
    assert bdv_command("export", "a.npy", "b.npy", out, "--each", each)[0] == 0
    expected = STACK[:, :2] if each == "timepoint" else STACK[:, :2].reshape(1, 4, *VOLUME.shape)
    assert np.array_equal(read(out), expected)
    last = {
        "channel": {"channel": "4"},
        "timepoint": {"channel": "2"},
        "angle": {"angle": "1", "channel": "2"},
    }
    assert described(out)[-1][1] == last[each]


def test_the_options_of_the_command(out, bdv_command, tmp_path):
    np.save("in.npy", np.arange(16, dtype=np.float32).reshape(2, 2, 2, 2))
    flags = "--axes tzyx --voxel-size 1,2,3 --unit nm --value-range auto --no-deflate --timepoints-per-partition 1"
    pyramid = ["--factors", "{ {1,1,1}, {2,2,1} }", "--chunks", "4,4,2 2,2,1"]
    code, said, _ = bdv_command("export", "in.npy", "out.xml", *flags.split(), *pyramid)
    assert (code, said) == (0, "Wrote out.xml, with 0.0 to 15.0 as 0 to 65535\n")
    assert read(out).ravel().tolist() == list(range(0, 65536, 4369))
    assert calibration(out) == ((1, 2, 3), "nm")
    assert names_in(tmp_path) == ["in.npy", "out-00-00.h5", "out-01-00.h5", "out.h5", "out.xml"]
    with h5py.File("out.h5", "r") as file:
        assert (file["t00001/s00/1/cells"].chunks, file["t00001/s00/1/cells"].compression) == (
            (1, 2, 2),
            None,
        )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(3), {}, "1 dimensions"),
        (np.zeros((0, 3)), {}, "empty"),
        (np.zeros((0, 3)), {"axes": "yx"}, "empty"),
        (np.zeros((2, 2), complex), {}, "complex128"),
        ({"a": 1}, {}, "Cannot read a dict"),
        ([], {}, "list is empty"),
        (xr.DataArray(VOLUME, dims=["a", "y", "x"]), {}, "dimensions"),
        ("absent.tif", {}, "absent.tif does not exist"),
        ("other.xml", {"unit": "um"}, "brings its own unit"),
        (VOLUME, {"axes": "zzx"}, "axes 'zzx'"),
        (VOLUME, {"voxel_size_xyz": (1, 0, 1)}, "voxel size"),
        (VOLUME, {"voxel_size_xyz": (1, np.nan, 1)}, "voxel size"),
        (VOLUME, {"factors_xyz": [(1, 1)]}, "triples"),
        (VOLUME, {"factors_xyz": [(1.5, 1, 1)]}, "whole numbers"),
        (VOLUME, {"factors_xyz": [(2, 2, 2), (1, 1, 1)]}, "fine to coarse"),
        (VOLUME, {"factors_xyz": [(10**9, 1, 1)]}, "far larger"),
        (VOLUME, {"chunks_xyz": [(8, 8, 8)] * 2}, "2 chunk sizes for the 1 levels"),
        (VOLUME, {"chunks_xyz": (2048, 2048, 2048)}, "the limit"),
        (VOLUME, {"value_range": (5, 1)}, "value range"),
        (VOLUME, {"value_range": "auto", "labels": True}, "Labels"),
        (VOLUME, {"setups_per_partition": -1}, "per partition"),
        (VOLUME, {"client": "tcp://localhost"}, "Client"),
        (VOLUME, {"unit": "a\0b"}, "XML"),
        ([ExportView(VOLUME), ExportView(VOLUME)], {}, "Two images"),
        ([ExportView(VOLUME), ExportView(VOLUME * 1.0, timepoint=1)], {}, "one pixel type"),
        ([ExportView(VOLUME, name="a"), ExportView(VOLUME, timepoint=1, name="b")], {}, "differ in name"),
        (ExportView(VOLUME, setup=-1), {}, "setup id"),
        (ExportView(VOLUME, registration=np.zeros((3, 4))), {}, "singular"),
        (ExportView(VOLUME, attributes={"my angle": 1}), {}, "cannot name an attribute"),
        (ExportView(VOLUME, attributes={"angle": None}), {}, "number or a name"),
    ],
)
@pytest.mark.filterwarnings("ignore:The first level")
def test_bad_input_is_named_and_leaves_nothing(data, options, message, out, tmp_path):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.export(data, out, **options)
    assert names_in(tmp_path) == []


def test_an_input_that_gives_less_than_it_promised(out):
    image = Planes(STACK)
    image.shape = (2, 3, 9, 6, 7)
    with pytest.raises(bdv.BigDataViewerError, match=r"gave uint16 of shape \(5, 6, 7\)"):
        bdv.export(image, out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.npy cut.npy", "must end in .xml"),
        ("in.npy absent/out.xml", "does not exist"),
        ("cut.npy out.xml", "not a complete .npy"),
        ("notes.txt out.xml", "unknown kind"),
        (". out.xml", "no TIFF files"),
        ("in.npy out.xml --factors 1,1,1,2", "--factors takes"),
        ("in.npy out.xml --voxel-size 1,1,um", "--voxel-size takes"),
        ("in.npy out.xml --angle 0", "no angle named 0"),
        ("a.xml out.xml --unit um", "brings its own unit"),
        ("out.xml", "The output is missing"),
    ],
)
def test_mistakes_on_the_command_line(arguments, message, out, bdv_command, tmp_path):
    np.save("in.npy", VOLUME)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "in.npy").read_bytes()[:-1])
    (tmp_path / "notes.txt").write_text("notes")
    code, _, error = bdv_command("export", *arguments.split())
    assert code != 0
    assert message in error
    assert error.count("\n") == 1
    assert names_in(tmp_path) == ["cut.npy", "in.npy", "notes.txt"]
