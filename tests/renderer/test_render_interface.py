import re

import h5py
import numpy as np
import PIL.Image
import pytest
import xarray as xr

import bigdataviewer as bdv
from bigdataviewer import geometry
from bigdataviewer.dataset.array_source import array_sources
from bigdataviewer.display.first_picture import first_scene
from bigdataviewer.renderer.blocking import render_scene
from bigdataviewer.renderer.initial import first_contrast

VOLUME = np.random.default_rng(0).integers(0, 256, (2, 2, 6, 10, 12), np.uint16)


@pytest.fixture
def path(tmp_path):
    return bdv.export(VOLUME, tmp_path / "fly.xml")


def plane(source, z=0, timepoint=None):
    view = geometry.translation((0, 0, -z))
    return bdv.render(source, view, size=(12, 10), ranges=(0, 255), timepoint=timepoint)[..., 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"timepoint": 7}, "fly.xml has no timepoint 7"),
        ({"setups": [0, 5]}, "fly.xml has no setup 5"),
        ({"setups": []}, "No setups"),
        ({"transform": np.diag([1, 1, 0, 1])}, "singular"),
        ({"transform": np.eye(3)}, "3×4"),
        ({"transform": np.full((3, 4), np.nan)}, "not finite"),
        ({"transform": np.ones((4, 4))}, "not affine"),
        ({"size": (0, 5)}, "width and a height"),
        ({"size": 5}, "width and a height"),
        ({"ranges": [(0, 1)] * 3}, "3 ranges for 2 setups"),
        ({"ranges": [(5, 1)]}, "smaller first"),
        ({"colors": ["blurple"]}, "not a colour"),
        ({"colors": [(0.5, 0.5, 0.5)]}, "not a colour"),
        ({"interpolation": "cubic"}, "'nearest' or 'linear'"),
        ({"colors": "virdis"}, "or a colour map: viridis"),
        ({"blending": "mean"}, "'sum', 'average' or 'max'"),
        ({"projection": "sum"}, "'max', 'min' or 'mean'"),
        ({"look": True}, "'plain', 'first' or 'settings'"),
        ({"thickness": -1}, "thickness is a finite number"),
        ({"thickness": np.inf}, "thickness is a finite number"),
        ({"gamma": 0}, "Gamma is a number"),
        ({"opacity": [1, 1, 1]}, "3 values of opacity for 2 setups"),
        ({"opacity": 50}, "from 0 to 1"),
        ({"labels": [None, True]}, "'filled' or 'outline'"),
    ],
)
def test_bad_arguments_are_named(path, arguments, message):
    with bdv.open(path) as ds, pytest.raises(bdv.BigDataViewerError, match=re.escape(message)):
        bdv.render(ds, **arguments)


def test_a_view_that_the_file_lacks_is_left_out_with_a_warning(path):
    with h5py.File(path.with_suffix(".h5"), "r+") as file:
        del file["t00000/s00"]
    with bdv.open(path) as ds:
        with pytest.warns(bdv.BigDataViewerWarning, match="setup 0"):
            frame = bdv.render(ds)
        np.testing.assert_array_equal(frame, bdv.render(ds, setups=[1]))
    assert frame[..., 0].any()


def test_the_command_draws_what_the_function_draws(path, bdv_command):
    png = path.with_name("slice.png")
    options = "--size 12x10 --timepoint 1 --setup 1 --range 0,255 --color red --rotate 0,0,180"
    code, *_ = bdv_command("render", path, png, *options.split(), "--transform", "1 0 0 0 0 1 0 0 0 0 1 -3")
    assert code == 0
    np.testing.assert_array_equal(PIL.Image.open(png), VOLUME[1, 1, 3, ::-1, ::-1, None] * [1, 0, 0])


def test_the_command_takes_values_as_people_type_them(path, bdv_command, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(path.parent))
    options = (
        "--size 40×30 --setup 1;0 --range (0;255) --color HiLo --color 0,90,255 --blending MAX --thickness 9"
    )
    options += " --projection Mean --interpolation LINEAR --gamma 2 --opacity 1 --opacity .5 --labels none"
    assert bdv_command("render", "~/fly.xml", "~/a.PNG", *options.split())[0] == 0
    with bdv.open(path) as ds:
        looks = {"ranges": (0, 255), "colors": ["hilo", (0, 90, 255)], "gamma": 2, "opacity": [1, 0.5]}
        slab = {"thickness": 9, "projection": "mean", "interpolation": "linear"}
        frame = bdv.render(ds, size=(40, 30), setups=[1, 0], blending="max", **looks, **slab)
    np.testing.assert_array_equal(PIL.Image.open(path.with_name("a.PNG")), frame[..., :3])


@pytest.mark.parametrize("options", ["--projection min", "--projection min --thickness inf"])
def test_the_command_projects_the_whole_depth(path, bdv_command, options):
    png, options = path.with_name("all.png"), f"--size 12x10 --setup 0 --range 0,255 {options}"
    assert (
        bdv_command("render", path, png, *options.split(), "--transform", "1 0 0 0 0 1 0 0 0 0 1 -3")[0] == 0
    )
    np.testing.assert_array_equal(np.array(PIL.Image.open(png))[..., 0], VOLUME[0, 0].min(axis=0))


def test_a_look_gives_the_defaults_and_arguments_still_count(path):
    with bdv.open(path) as ds:
        scene = first_scene(ds, (80, 60))
        plain, first = (bdv.render(ds, size=(80, 60), look=look) for look in ("plain", "first"))
        np.testing.assert_array_equal(first, render_scene(scene))
        assert (plain[..., 0] == plain[..., 1]).all()
        assert (first[..., 0] != first[..., 1]).any()
        own = {"size": (80, 60), "setups": [1, 0], "ranges": (0, 255), "colors": ["red", "blue"]}
        np.testing.assert_array_equal(
            bdv.render(ds, look="first", **own), bdv.render(ds, scene.transform, **own)
        )


@pytest.mark.parametrize(
    "arguments",
    [
        "out.h5",
        "nowhere/out.png",
        "out.png --size 12",
        "out.png --setup 9",
        "out.png --zoom 0",
        "out.png --what",
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(path, bdv_command, monkeypatch, arguments):
    monkeypatch.chdir(path.parent)
    before = set(path.parent.iterdir())
    code, _, error = bdv_command("render", path, *arguments.split())
    assert code != 0
    assert re.fullmatch(r"bdv: error: .+\n", error)
    assert set(path.parent.iterdir()) == before


def test_arrays_of_every_kind_are_sources(tmp_path):
    import dask.array

    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("a", data=VOLUME, chunks=(1, 1, 2, 4, 5))
        labelled = xr.DataArray(VOLUME, dims=list("tczyx")).transpose(*"xczty")
        for array in (VOLUME, VOLUME.astype(">u2"), stored, dask.array.from_array(VOLUME, 4), labelled):
            np.testing.assert_array_equal(plane(array_sources(array)[1], z=4, timepoint=1), VOLUME[1, 1, 4])


def test_an_xarrays_coordinates_place_it():
    array = xr.DataArray(VOLUME[0, 0, :1], {"z": [7.0], "y": 3 + np.arange(10) / 2, "x": np.arange(12) * 2})
    assert bdv.ArraySource(array).registration(0)[:3].tolist() == [[2, 0, 0, 0], [0, 0.5, 0, 3], [0, 0, 1, 7]]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros(5), "1 dimensions"),
        (np.zeros((0, 4)), "empty"),
        (np.zeros((2, 2), complex), "complex"),
        (xr.DataArray(np.zeros((2, 2)), dims=["well", "x"]), "needs y and x"),
        (xr.DataArray(np.zeros((2, 3)), {"y": [0, 1], "x": [0, 1, 5]}), "evenly spaced"),
    ],
)
def test_an_array_that_cannot_be_drawn_is_refused(array, message):
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.ArraySource(array)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.linspace(-1, 1, 1001, dtype=np.float32), (-0.998, 0.998)),
        (np.array([np.nan, 2, np.inf, 4] * 500), (2, 4)),
        (np.array([10, 90] * 500, np.uint8), (10, 90)),
        (np.array([0, 3] * 500, np.uint16), (0, 3)),
        (np.array([0] * 5000 + [1], bool), (0, 1)),
        (np.full(9, 40, np.uint16), (0, 40)),
        (np.zeros(9, np.float32), (0, 1)),
    ],
)
def test_the_first_contrast_suits_any_type(values, expected):
    assert first_contrast(bdv.ArraySource(values[None]), 0) == pytest.approx(expected, abs=1e-3)
