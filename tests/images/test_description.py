"""What one function takes, all take, and what is known of an image travels with its voxels."""

import pickle

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from stored_datasets import noise

import bigdataviewer as bdv
from bigdataviewer import units
from bigdataviewer.fiji.images.hyperstack import select
from bigdataviewer.images import Channel
from bigdataviewer.images.arrays import array_image
from bigdataviewer.images.xarrays import placed

VOLUME = noise((5, 6, 7))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", ["array", "a.npy", "a.h5:/raw/a", "a.tif", "a.xml", "dataset"])
def test_all_take_every_kind(kind):
    np.save("a.npy", VOLUME)
    tifffile.imwrite("a.tif", VOLUME)
    with h5py.File("a.h5", "w") as file:
        file["raw/a"] = file["raw/b"] = VOLUME
    bdv.open("a.h5:/raw/a").save("a.xml")
    data = {"array": VOLUME, "dataset": bdv.open("a.npy")}.get(kind, kind)
    view = bdv.open(data).view()
    assert np.array_equal(view if kind == "dataset" else pickle.loads(pickle.dumps(view)), VOLUME)
    assert np.array_equal(bdv.open(bdv.export(data, "one.xml")).view(), VOLUME)
    assert np.array_equal(bdv.open(bdv.export([data, data], "two.xml")).view(setup=1), VOLUME)
    assert np.array_equal(bdv.ArraySource(data).levels(0)[0].volume.read((0, 0, 0), (5, 6, 7)), VOLUME)
    assert select(data, None, None, 0).shape == (5, 6, 7)
    assert bdv.check(data, deep=True) == []


def test_data_in_memory_has_no_xml():
    with pytest.raises(bdv.BigDataViewerError, match="export it instead"):
        bdv.open(VOLUME).save("a.xml")


def test_a_saved_xml_keeps_the_axes():
    np.save("a.npy", VOLUME)
    bdv.open("a.npy", axes="tyx").save("a.xml")
    assert np.array_equal(bdv.open("a.xml").view(timepoint=3)[0], VOLUME[3])


def described(path):
    with bdv.open(path) as ds:
        return [(s.color, s.display_range, s.labels) for s in ds.setups.values()], ds.time_step


def test_looks_labels_and_time_outlast_export_resave_and_indexing():
    channels = [Channel("GFP", (0, 255, 0), (10, 90)), Channel("cells", labels=True)]
    data = np.ones((2, 2, 4, 4, 4), "u2")
    data[..., 1::2] = 9
    bdv.export(array_image(data, channels=channels, time_step=30), "a.xml")
    expected = [((0, 255, 0), (10, 90), False), (None, None, True)]
    bdv.resave("a.xml", "b.xml", factors_xyz=[(1, 1, 1), (2, 2, 2)])
    with bdv.open("b.xml") as ds:
        assert [np.unique(ds.view(setup=s, level=1)).tolist() for s in (0, 1)] == [[5], [9]]
        assert ds.times == {0: 0, 1: 30}
        assert described(bdv.export(ds.to_xarray()[:, ::-1, 1:], "c.xml")) == (expected[::-1], 30)
        assert described(bdv.export(ds.view(setup=1)[1:], "d.xml"))[0] == expected[1:]
        assert described(bdv.export(ds.view(setup=0) > 3, "e.xml"))[0] == [(None, None, False)]
    assert described("b.xml") == (expected, 30)
    bdv.resave("a.xml", "f.xml", setups=[0], value_range=(10, 170))
    assert described("f.xml")[0][0][1] == (0, 32767.5)


def test_labels_given_to_export_are_remembered():
    assert described(bdv.export(VOLUME, "a.xml", labels=True))[0] == [(None, None, True)]


def test_another_programs_display_settings(samples):
    with bdv.open(samples / "public/mobie+mobie-io/omero-bdv.xml") as ds:
        assert all(setup.color and setup.display_range for setup in ds.setups.values())


@pytest.mark.parametrize("axes", [None, "tzyxc"])
def test_pyimagejs_dimensions_and_axes_keep_the_calibration(axes):
    dims = ("t", "pln", "row", "col", "ch") if axes is None else tuple("abdef")
    coords = {dims[3]: 3 + np.arange(7) / 2, dims[2]: np.arange(6) / 4, dims[1]: np.arange(5) * 2.0}
    data = noise((2, 5, 6, 7, 3))
    with bdv.open(xr.DataArray(data, coords, dims), axes=axes) as ds:
        assert ds.registration(timepoint=1, setup=2)[:3].tolist() == [
            [0.5, 0, 0, 3],
            [0, 0.25, 0, 0],
            [0, 0, 2, 0],
        ]
        assert np.array_equal(ds.view(timepoint=1, setup=2), data[1, ..., 2])


def with_units(**given):
    return xr.DataArray(
        VOLUME,
        {a: (a, 1.0 + np.arange(n), {"units": given[a]}) for a, n in zip("zyx", VOLUME.shape, strict=True)},
    )


def test_axes_and_inputs_in_different_units_are_brought_to_one():
    with bdv.open([with_units(x="nm", y="nm", z="µm"), with_units(x="mm", y="mm", z="mm")]) as ds:
        assert [(s.voxel_size_xyz, s.unit) for s in ds.setups.values()] == [
            ((1, 1, 1000), "nm"),
            ((1e6,) * 3, "nm"),
        ]
        assert ds.registration(timepoint=0, setup=0)[2].tolist() == [0, 0, 1000, 1000]
        assert ds.registration(timepoint=0, setup=1)[0].tolist() == [1e6, 0, 0, 1e6]


def test_a_unit_that_cannot_be_converted_is_not_taken_for_another():
    with pytest.warns(bdv.BigDataViewerWarning, match="'um' and in 'furlong'"):
        setup = bdv.open(with_units(x="um", y="um", z="furlong")).setups[0]
    assert (setup.voxel_size_xyz, setup.unit) == (None, None)
    with pytest.warns(bdv.BigDataViewerWarning, match="do not line up"):
        bdv.open([with_units(x="um", y="um", z="um"), with_units(x="kb", y="kb", z="kb")])


def test_spellings_of_units():
    assert {units.symbol(word) for word in ("um", "µm", "μm", "Microns", "micrometre", "micrometers")} == {
        "µm"
    }
    assert [units.symbol(word) for word in ("Mm", "pixel", "s", None, "inches")] == [None] * 4 + ["in"]
    assert [units.seconds(2, word) for word in ("ms", "msec", "min", "Hours", "m")] == [
        0.002,
        0.002,
        120,
        7200,
        None,
    ]


def test_uneven_times_are_kept_as_stamps():
    dates = np.datetime64("2026-01-01") + np.array([0, 10, 25], "m8[s]")
    bdv.export(xr.DataArray(noise((3, 4, 4)), {"t": dates}, list("tyx")), "a.xml")
    assert bdv.open(bdv.resave("a.xml", "b.xml", timepoints=[0, 2])).times == {0: 0, 2: 25}


def test_a_placed_array_keeps_its_place_through_arithmetic():
    turned = np.array([[0, 0, 1, 5], [0, 1, 0, 6], [-1, 0, 0, 7], [0, 0, 0, 1.0]])
    mask = placed(with_units(x="um", y="um", z="um"), turned)[1:] > 5
    assert bdv.ArraySource(mask).registration(0)[:3].tolist() == [[0, 0, 1, 7], [0, 1, 0, 7], [-1, 0, 0, 6]]


def test_a_virtual_array_whose_source_is_gone_is_no_zero(tmp_path):
    with h5py.File("source.h5", "w") as source, h5py.File("v.h5", "w") as file:
        layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
        layout[:] = h5py.VirtualSource(source.create_dataset("a", data=VOLUME))
        file.create_virtual_dataset("a", layout)
    assert np.array_equal(bdv.open("v.h5").view(), VOLUME)
    (tmp_path / "source.h5").unlink()
    with pytest.warns(bdv.BigDataViewerWarning), pytest.raises(bdv.BigDataViewerError, match="lacks voxels"):
        bdv.open("v.h5").view().load()
    with h5py.File("v.h5") as file, pytest.raises(bdv.BigDataViewerError, match="lacks voxels"):
        bdv.export(file["a"], "out.xml")


def test_a_damaged_chunk_in_any_hdf5_file_is_a_finding(tmp_path):
    with h5py.File(path := tmp_path / "plain.h5", "w") as file:
        stored = file.create_dataset("a", data=np.ones((2, 8, 8), "u2"), chunks=(1, 8, 8), compression=1)
        stored.id.write_direct_chunk((1, 0, 0), b"damaged")
    assert [(one.kind, one.voxel_xyz) for one in bdv.check(path, deep=True)] == [("damaged-chunk", (0, 0, 1))]


def test_a_setup_without_a_name_is_called_by_its_attributes():
    with bdv.open([bdv.ExportView(VOLUME, attributes={"channel": "DAPI", "tile": 0})]) as ds:
        assert ds.setups[0].name == "channel DAPI, tile 0"


def test_an_array_says_whether_it_leaves_a_registration_behind():
    with bdv.open(VOLUME, voxel_size_xyz=(0.5, 0.5, 2)) as ds:
        ds.add_transform(np.diag([2, 2, 2, 1]))
        assert "registered" not in ds.view().encoding | ds.to_xarray().encoding
        ds.add_transform(np.eye(4) + np.eye(4, k=3))
        assert ds.view()[1:].encoding["registered"] and ds.to_xarray().encoding["registered"]
