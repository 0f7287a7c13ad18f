"""The page of keys, movies, crops and the ruler."""

import re

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from PySide6.QtWidgets import QLabel

import bigdataviewer as bdv
from bigdataviewer.geometry import invert, scaling, translation
from bigdataviewer.viewer.model.actions import ACTIONS

MOVIE, PROJECTION = ("F10", "record movie"), ("F8", "record max projection movie")


def test_the_help_page_names_every_key(app):
    shown = {label.text() for label in app.dialog("F1", "help").findChildren(QLabel)}
    names = [name for name in ACTIONS if not re.search(r"^2d|fast$|slow$| [1-9]$", name)]
    assert {key for name in names for key in app.window.keymap.keys(name)[:1]} <= shown


def test_the_ruler_measures_in_the_unit_of_the_data(app):
    view = app.keys("D").state.transform
    app.drag((100, 100), (190, 220))  # 10 global units
    assert "5 µm" in app.texts() and app.state.transform is view
    assert "5 µm" in app.keys("Shift+Up").texts()
    assert app.keys("Esc").session.ruler is None


def crop(app, dialog, path):
    app.enter(dialog.path, str(path))
    app.until(dialog.ok.isEnabled)
    return dialog.status.text()


def test_a_crop_has_every_source_in_its_place_over_a_time_range(app, movie, tmp_path):
    dialog = app.dialog("F9", "box")
    for pair, ends in zip(dialog.fields, [(40, 46), (5, 12), (2, 7)], strict=True):
        for field, end in zip(pair, ends, strict=True):
            app.fill(field, str(end))
    app.fill(dialog.job.first, "2.5")
    assert crop(app, dialog, tmp_path / "c.xml") == "2.5 is not a whole number"
    app.fill(dialog.job.first, "3")
    assert crop(app, dialog, tmp_path / "c.xml").startswith("Wrote 5 views")
    assert "exists" in crop(app, dialog, tmp_path / "c.xml")
    with bdv.open(movie) as ds, bdv.open(tmp_path / "c.xml") as cut:
        assert (cut.timepoints, cut.missing_views) == ((3, 7), {(3, 2)})
        assert cut.view(timepoint=3, setup=5).shape == (5, 7, 6)
        for setup in (1, 2, 5):
            which = {"timepoint": 7, "setup": setup}
            shift = invert(ds.registration(**which)) @ cut.registration(**which)
            x, y, z = np.rint(shift[:3, 3]).astype(int)
            assert_allclose(shift, translation((x, y, z)), atol=1e-9)
            nz, ny, nx = (part := cut.view(**which)).shape
            assert_array_equal(part, ds.view(**which)[z : z + nz, y : y + ny, x : x + nx])
            assert (cut.setups[setup].name, cut.setups[setup].voxel_size_xyz) == (
                ds.setups[setup].name,
                (0.5, 0.5, 1),
            )
    assert app.keys("Esc").session.selection is None


def test_a_crop_spans_tiles_and_opens_as_it_was_seen(tiles, show, tmp_path):
    dialog = tiles.dialog("F9", "box")
    for field, end in zip([*dialog.fields[0], *dialog.fields[1]], (25, 52, 22, 38), strict=True):
        tiles.fill(field, str(end))
    assert crop(tiles, dialog, tmp_path / "c.xml").startswith("Wrote 4 views")
    cut = show(tmp_path / "c.xml")
    assert [channel.name for channel in cut.state.channels] == ["DAPI", "GFP"]
    assert [cut.color_at((45, y, 2)) for y in (35, 24)] == [[255, 0, 255], [0, 255, 0]]


def test_a_movie_can_carry_the_scale_bar_and_the_time(show, tmp_path):
    coords = {"t": np.array([0, 5], "m8[s]"), "x": ("x", np.arange(8) * 0.5, {"units": "um"})}
    app = show(xr.DataArray(np.zeros((2, 8, 8), np.uint16), coords, list("tyx"))).started()
    dialog = app.dialog(*MOVIE)

    def marks(name):
        record(app, dialog, tmp_path / name)
        return [np.array(Image.open(tmp_path / name / f"img-00{t}.png")) for t in (0, 1)]

    assert not np.any(marks("plain"))
    app.click(dialog.scale_bar)
    first, second = marks("bar")
    assert first[550:, :150].any() and not first[:500].any() and (first == second).all()
    app.click(dialog.time)
    first, second = marks("both")
    assert (first[:50, 700:] != second[:50, 700:]).any()


def record(app, dialog, folder):
    dialog.folder.setText(str(folder))
    app.click(dialog.start)
    app.until(dialog.start.isEnabled)
    return dialog.status.text()


def test_recording_a_movie(app, movie, tmp_path):
    dialog = app.dialog(*MOVIE)
    app.fill(dialog.job.first, "3")
    for field, length in zip(dialog.frame_size, (80, 50), strict=True):
        app.fill(field, str(length))
    assert record(app, dialog, tmp_path / "new").startswith("Wrote 2 of 2")
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["img-003.png", "img-007.png"]
    with bdv.open(movie) as ds:
        view = app.state.resized((80, 50)).transform
        expected = bdv.render(
            ds,
            view,
            size=(80, 50),
            timepoint=7,
            setups=[1],
            ranges=[app.state.current.display_range],
            interpolation="nearest",
        )
    assert_array_equal(Image.open(tmp_path / "new" / "img-007.png"), expected[..., :3])

    (tmp_path / "new" / "img-007.png").write_bytes(b"mine")
    assert "exists" in record(app, dialog, tmp_path / "new")
    assert (tmp_path / "new" / "img-007.png").read_bytes() == b"mine"
    app.click(dialog.job.overwrite)
    assert record(app, dialog, tmp_path / "new").startswith("Wrote 2")
    assert record(app, dialog, tmp_path / "new" / "img-003.png").startswith("Cannot write")


def test_a_maximum_projection_steps_by_voxels(show, tmp_path):
    voxels = np.random.default_rng(0).integers(0, 256, (12, 600, 800), np.uint16)
    app = show(voxels, voxel_size_xyz=(0.01, 0.01, 0.04), display_range=(0, 255)).started()
    app.viewer.transform = translation((0, 0, -4)) @ scaling(100)
    dialog = app.dialog(*PROJECTION)
    app.fill(dialog.slices, "4")
    app.enter(dialog.folder, str(tmp_path))  # Return starts the recording
    app.until(dialog.start.isEnabled)
    assert_array_equal(np.array(Image.open(tmp_path / "img-000.png"))[..., 0], voxels[1:5].max(axis=0))
    app.fill(dialog.step, "3")
    record(app, dialog, tmp_path / "far")
    assert_array_equal(
        np.array(Image.open(tmp_path / "far" / "img-000.png"))[..., 0], voxels[1::3].max(axis=0)
    )


def test_a_recording_can_be_stopped(app, tmp_path):
    dialog = app.dialog(*PROJECTION)
    app.fill(dialog.slices, "100000")
    dialog.folder.setText(str(tmp_path))
    app.click(dialog.start)
    app.click(dialog.stop)
    app.until(dialog.start.isEnabled)
    assert dialog.status.text().startswith("Wrote 0 of 3") and not list(tmp_path.iterdir())
