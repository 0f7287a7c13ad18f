"""Folders, patterns and grids."""

import os
import pickle
import re

import numpy as np
import pytest
import tifffile

import bigdataviewer as bdv


@pytest.fixture
def write(tmp_path, monkeypatch):
    def files(values, shape=(4, 10)):
        for name, value in values.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            tifffile.imwrite(name, np.full(shape, value, "u2"), photometric="minisblack")

    monkeypatch.chdir(tmp_path)
    return files


def column(ds, **view):
    return ds.view(**view).values[:, 0, 0].tolist()


@pytest.mark.parametrize(
    "numbers",
    ["8 9 10", "-20 -10 0 10", "1.0 1.25 1.5", "-0.5 0 0.5", "-001 -002 -010", "3.8 3.9 3.10", "_a1 _a2"],
)
@pytest.mark.filterwarnings("ignore:.*not evenly numbered")
def test_a_folder_sorts_numbers_as_numbers(write, numbers):
    write({f"in/z{number}.tif": rank for rank, number in enumerate(numbers.split())})
    assert column(bdv.open("in")) == list(range(len(numbers.split())))


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("img_{a:03}_Z{b:03}_CH{c}.tif", "img_{tile}_Z{z}_CH{c}.tif"),
        ("t{a}_pos{b}_w{c}.tif", "t{t}_pos{tile}_w{c}.tif"),
        ("{dye}_z{b}_{b}00ms.tif", "{c}_z{z}_*ms.tif"),
    ],
)
def test_names_that_vary_in_several_fields_get_a_pattern_that_works(write, name, pattern):
    dyes = ("DAPI", "GFP")
    files = {
        "in/" + name.format(a=a + 1, b=b + 1, c=c + 1, dye=dyes[c]): 1 for a, b, c in np.ndindex(2, 3, 2)
    }
    write(files)
    with pytest.raises(bdv.BigDataViewerError, match=re.escape(pattern)):
        bdv.export("in", "out.xml")
    assert bdv.open(f"in/{pattern}").to_xarray().size == 40 * len(files)


def test_all_fields_also_in_folders_and_through_a_saved_xml(write):
    def value(t, tile, z, c):
        return 1000 * t + 100 * tile + 10 * c + z

    dyes = ("DAPI", "GFP")
    write(
        {
            f"p{tile + 9}/t{t + 1}_p{tile + 9}_{dyes[c]}_z{z - 1}.tif": value(t, tile, z, c)
            for t, tile, z, c in np.ndindex(2, 2, 3, 2)
        }
    )
    options = {"voxel_size_xyz": (0.5, 0.5, 2), "unit": "um", "grid": "2x1 20%"}
    pattern = "p{tile}/t{t}_p{tile}_{c}_z{z}.tif"
    bdv.open(pattern, **options).save("saved.xml")
    write({"p1/t1_p1_DAPI_z0.tif": 0, "p1/t1_p1_GFP_z0.tif": 0})  # a later file shifts no setup
    with pytest.warns(bdv.BigDataViewerWarning, match="no file for z"), bdv.open("saved.xml") as ds:
        assert ds.timepoints == (1, 2)
        assert [s.name for s in ds.setups.values()] == [f"tile {n}, {dye}" for n in (9, 10) for dye in dyes]
        assert column(ds, timepoint=2, setup=3) == [value(1, 1, z, 1) for z in range(3)]
        assert ds.registration(timepoint=1, setup=2)[0].tolist() == [0.5, 0, 0, 4]


def test_a_stack_in_each_file_and_a_missing_view(write):
    write({"a0_t0.tif": 1, "a0_t1.tif": 2, "a90_t1.tif": 3}, shape=(5, 4, 10))
    with bdv.open(bdv.export("a{angle}_t{t}.tif", "out.xml")) as ds:
        assert (ds.missing_views, ds.setups[1].attributes["angle"].id) == ({(0, 1)}, 90)
        assert column(ds, timepoint=1, setup=1) == [3] * 5
    with pytest.raises(bdv.BigDataViewerError, match=r"holds 5 planes.*\{t\}"):
        bdv.open("a0_*.tif")


def test_a_pattern_over_another_format(write):
    for t in range(2):
        np.save(f"t{t}.npy", np.full((2, 3, 4, 5), t, "f4"))
    assert bdv.open("t{t}.npy").to_xarray().values[:, :, 0, 0, 0].tolist() == [[0, 0], [1, 1]]


def test_an_absent_file_of_several_frames_is_not_closed_up_in_silence(write):
    for t in (0, 1, 3):
        np.save(f"t{t}.npy", np.full((2, 1, 3, 4, 5), t, "u1"))
    with pytest.warns(bdv.BigDataViewerWarning, match="is one absent"), bdv.open("t{t}.npy") as ds:
        assert len(ds.timepoints) == 6


def test_absent_planes_are_never_closed_up_in_silence(write):
    write({f"c{c}_z{z}.tif": z for c, z in np.ndindex(2, 4) if (c, z) != (1, 2)})
    with pytest.warns(bdv.BigDataViewerWarning, match="no file for z = 2"), bdv.open("c{c}_z{z}.tif") as ds:
        assert column(ds, setup=0) == [0, 1, 2, 3]
        with pytest.raises(bdv.BigDataViewerError, match="no file for plane 2"):
            column(ds, setup=1)
    with pytest.warns(bdv.BigDataViewerWarning, match="is a file absent"):
        bdv.open("c1_z{z}.tif")


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("x{z}.tif", "No file matches"), ("c{k}_z{z}.tif", "the fields are"), ("c*_z{z}.tif", "add a field")],
)
def test_bad_patterns(write, pattern, message):
    write({f"c{c}_z{z}.tif": z for c, z in np.ndindex(2, 2)})
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.open(pattern)


def test_a_plane_of_another_type_is_refused(write):
    write({"in/0.tif": 0})
    tifffile.imwrite("in/1.tif", np.zeros((4, 10), "u1"))
    with pytest.raises(bdv.BigDataViewerError, match=r"1\.tif holds 10×4×1×1×1 uint8"):
        column(bdv.open("in"))


@pytest.mark.parametrize(
    ("grid", "cells"),
    [
        ("3x2", "00 10 20 01 11"),
        ("3×2, snake", "00 10 20 21 11"),
        ("3x2 by-column snake", "00 01 11 10 20"),
        ("3X2 flip-x flip_y", "21 11 01 20 10"),
    ],
)
def test_grids(grid, cells):
    with bdv.open([np.zeros((4, 10))] * 5, grid=f"{grid} 10% 25%") as ds:
        found = [ds.registration(timepoint=0, setup=s)[:2, 3].tolist() for s in ds.setups]
        assert len({s.attributes["channel"] for s in ds.setups.values()}) == 1
    assert found == [[9 * int(x), 3 * int(y)] for x, y in cells.split()]


@pytest.mark.parametrize("grid", ["2x2", "3x3", "3x2 100%", "3x2 10", "snake", "", "3x2 swap-xy"])
def test_a_grid_that_does_not_fit_is_refused(grid):
    with pytest.raises(bdv.BigDataViewerError, match="grid"):
        bdv.open([np.zeros((4, 10))] * 5, grid=grid)


def test_a_hyphen_after_a_star_is_no_minus_sign(tmp_path):
    for z in (1, 2, 3):
        tifffile.imwrite(tmp_path / f"img-{z}.tif", np.full((4, 4), z, "u1"))
    assert bdv.open(tmp_path / "img*{z}.tif").view().values[:, 0, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("picked", ["z{z}.tif", "saved.xml"])
def test_a_pickled_view_refuses_files_that_were_written_since(write, picked):
    write({f"z{z}.tif": z for z in range(3)})
    bdv.open("z{z}.tif").save("saved.xml")
    pickled = pickle.dumps(bdv.open(picked).view())
    assert pickle.loads(pickled).values[:, 0, 0].tolist() == [0, 1, 2]
    write({"z2.tif": 7})
    os.utime("z2.tif", (1, 1))
    with pytest.raises(bdv.BigDataViewerError, match="was changed"):
        pickle.loads(pickled).load()


def test_a_check_does_not_make_workers_accept_new_files(write):
    write({f"z{z}.tif": z for z in range(3)})
    with bdv.open("z{z}.tif") as ds:
        view = ds.view()
        os.utime("z2.tif", (1, 1))
        bdv.check(ds)
        with pytest.raises(bdv.BigDataViewerError, match="was changed"):
            pickle.loads(pickle.dumps(view)).load()


def test_channels_with_another_voxel_size_get_a_warning(write):
    for c, (per_unit, unit) in enumerate([(2, "um"), (2000, "mm"), (1, "um")]):
        metadata = {"unit": unit, "spacing": 1 / per_unit}
        tifffile.imwrite(
            f"c{c}.tif", np.zeros((4, 4), "u1"), imagej=True, resolution=(per_unit,) * 2, metadata=metadata
        )
    with pytest.warns(bdv.BigDataViewerWarning, match=r"c2\.tif has another voxel size") as caught:
        bdv.open("c{c}.tif")
    assert len(caught) == 1
