"""Several files in a window, saving manual transforms, following a writer, and keymaps."""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox
from viewer_driver import CTRL, Driver, drop

import bigdataviewer as bdv
from bigdataviewer.geometry import about, invert, scaling, translation
from bigdataviewer.viewer import Viewer
from bigdataviewer.viewer.model.actions import ACTIONS
from bigdataviewer.viewer.model.cropping import write_crop
from bigdataviewer.viewer.model.keymap import trigger
from bigdataviewer.viewer.model.selection import Selection
from bigdataviewer.viewer.qt.welcome import Welcome
from bigdataviewer.viewer.qt.window import open_windows

pytestmark = pytest.mark.filterwarnings("ignore:.*QDragEnterEvent:DeprecationWarning")


@pytest.fixture
def copy(movie, tmp_path):
    return shutil.copytree(movie.parent, tmp_path / "copy") / "movie.xml"


@pytest.fixture
def view(bdv_command, qtbot, show, monkeypatch):
    """Run `bdv view` up to where it would wait, and get a `Driver`."""
    monkeypatch.setattr(Viewer, "wait", lambda viewer: None)

    def run(*arguments):
        assert bdv_command("view", *arguments)[0] == 0
        return Driver(qtbot, Viewer(open_windows[-1])).started()

    return run


def test_dropped_and_chosen_files_join_the_window(app, mosaic, copy, tmp_path):
    drop(app.window, tmp_path / "absent.xml", mosaic)
    app.hears("absent.xml").until(lambda: len(app.state.sources) == 15)
    assert app.state.visible == [0, *range(3, 15)] and app.window.windowTitle() == "movie.xml + mosaic.xml"
    app.keys("Ctrl+Shift+O").choose_file(copy)
    app.until(lambda: len(app.state.sources) == 18)
    assert len({entry.name for entry in app.state.sources}) == 18 and len(open_windows) == 1
    assert len({entry.color for entry in app.state.sources}) == 4
    app.keys("Ctrl+O").choose_file(copy)
    app.until(lambda: len(open_windows) == 2)


def test_the_command_takes_several_files_and_what_open_takes(view, tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", np.ones((3, 4, 5), np.uint16))
    app = view(
        tmp_path / "a.npy", tmp_path / "b.npy", "--axes", "tyx", "--voxel-size", "2x2x5", "--unit", "nm"
    )
    assert (app.state.visible, app.state.timepoints, app.session.flat) == ([0, 1], (0, 1, 2), True)
    assert [(source.voxel_size_xyz, source.unit) for source in app.viewer.sources] == [((2, 2, 5), "nm")] * 2


def write_cube(path, side, size, unit, scale=1):
    cube = np.full((side,) * 3, 500, np.uint16)
    view = bdv.ExportView(cube, voxel_size_xyz=(size,) * 3, unit=unit, registration=scaling(scale))
    return bdv.export([view], path)


def test_files_in_different_units_come_to_one_scale_and_keep_their_own(show, tmp_path):
    """Both cubes are 4 µm wide. One counts in voxels of 0.5 µm, and the other in nm."""
    fine = write_cube(tmp_path / "fine.xml", 16, 250, "nm", 250)
    app = show(write_cube(tmp_path / "coarse.xml", 8, 0.5, "um")).started()
    drop(app.window, fine)
    app.until(lambda: len(app.state.sources) == 2).started().skip_ahead()
    assert_allclose(app.state.sources[1].to_global(0), scaling(0.5))
    app.viewer.layers[0].visible = False
    app.viewer.transform = translation((100, 100, -40)) @ scaling(10)
    assert any(app.color_at((7.4, 7.4, 4))) and not any(app.color_at((8.2, 4, 4)))

    crop = tmp_path / "crop.xml"
    write_crop(app.state, Selection.propose(app.state), [0, 1], [0], crop, False, lambda _: True)
    with bdv.open(crop) as cropped:
        assert_allclose(cropped.registration(timepoint=0, setup=1), translation((1.5,) * 3) @ scaling(0.5))
        assert (cropped.sources[1].voxel_size_xyz, cropped.sources[1].unit) == ((0.25,) * 3, "um")

    app.keys("2", "T").drag((100, 100), (130, 100), Qt.MouseButton.RightButton)
    app.keys("T").menu("save manual transformation").hears("saved fine.xml")
    assert_allclose(app.state.sources[1].to_global(0), translation((3, 0, 0)) @ scaling(0.5), atol=1e-9)
    with bdv.open(fine) as saved:
        assert_allclose(
            saved.registration(timepoint=0, setup=0), translation((1500, 0, 0)) @ scaling(250), atol=1e-6
        )
    assert not any("to scale" in text for text in app.said)


@pytest.mark.parametrize(
    ("side", "scale", "length"),
    [(16, 0.8, "2.5 µm"), (8, 1, "2 µm"), (16, "array", "1 µm")],
)
def test_what_may_have_been_lined_up_stays_and_gets_a_word(show, tmp_path, side, scale, length):
    app = show(write_cube(tmp_path / "first.xml", 8, 0.5, "um"))
    if scale == "array":
        app.viewer.add(np.ones((side,) * 3), voxel_size_xyz=(2, 2, 2), unit="um")
    else:
        app.viewer.add(write_cube(tmp_path / "second.xml", side, 2, "um", scale))
    app.hears(f"is not to scale with the rest: a unit of its coordinates is {length}, not 500 nm")
    assert app.state.sources[1].adjustment is None


def test_a_late_fit_leaves_the_view_that_the_user_chose(tiles):
    tiles.window.lookups.refit()
    tiles.viewer.transform = scaling(3)
    tiles.until(lambda: not tiles.window.lookups._fit_lane.unfinished).skip_ahead()
    assert_array_equal(tiles.state.transform, scaling(3))


def test_the_command_alone_offers_to_open_a_file(view, movie, tmp_path, qtbot):
    def choose():
        [welcome] = [each for each in QApplication.topLevelWidgets() if isinstance(each, Welcome)]
        try:
            drop(welcome, tmp_path / "absent.xml")
            qtbot.waitUntil(lambda: "absent.xml" in welcome.status.text(), timeout=120_000)
        finally:
            drop(welcome, movie)

    QTimer.singleShot(0, choose)
    assert view().window.windowTitle() == "movie.xml"


def test_following_a_writer(view, tmp_path):
    def write(timepoint, setup, channel):
        stack = writer.add_view(
            shape=(2, 8, 8), dtype="uint16", timepoint=timepoint, setup=setup, attributes={"channel": channel}
        )
        stack.append(np.full((2, 8, 8), 100 + timepoint, np.uint16))
        writer.flush()

    with bdv.Writer(tmp_path / "run.xml") as writer:
        write(0, 0, "a")
        app = view(tmp_path / "run.xml", "--follow")
        write(1, 0, "a")
        app.until(lambda: app.state.timepoint == 1)
        assert app.color_at((4, 4, 1)) == [255] * 3
        app.viewer.layers[0].color = "blue"
        write(1, 1, "b")
        app.until(lambda: len(app.state.visible) == 2).started()
        assert app.color_at((4, 4, 1)) == [0, 255, 255]
        app.keys("[")
        write(2, 0, "a")
        assert app.until(lambda: len(app.state.timepoints) == 3).state.timepoint == 0


def test_a_followed_tile_joins_its_group_and_the_histogram(view, tmp_path):
    def write(tile):
        place = {"attributes": {"channel": 0, "tile": tile}, "registration": np.eye(4)}
        place["registration"][0, 3] = 8 * tile
        stack = writer.add_view(shape=(2, 8, 8), dtype="uint16", timepoint=next(times), setup=tile, **place)
        stack.append(np.arange(128, dtype=np.uint16).reshape(2, 8, 8) + 1000 * tile)
        writer.flush()

    times = iter([0, 0, 1, 1])
    with bdv.Writer(tmp_path / "run.xml") as writer:
        write(0)
        app = view(tmp_path / "run.xml", "--follow")
        plot = app.panel().brightness.histogram
        write(1)
        assert app.until(lambda: len(app.state.sources) == 2).state.groups[0].members == {0, 1}
        app.until(lambda: plot.histogram and plot.histogram.span[1] > 1000)
        write(0)
        app.until(lambda: app.state.timepoint == 1 and plot.histogram.span[1] < 1000)
        write(1)
        app.until(lambda: plot.histogram.span[1] > 1000)


def move_second_source(app):
    app.keys("F", "2", "T").drag((100, 100), (130, 100), Qt.MouseButton.RightButton)
    return app.keys("T").state.current.manual_transform


def answer(app, text):
    [box] = [each for each in app.window.findChildren(QMessageBox) if each.isVisible()]
    buttons = {button.text(): button for button in box.buttons()}
    app.click(buttons[text])
    return sorted(buttons)


def test_a_manual_transform_becomes_a_registration_and_acts_once(show, copy):
    app = show(copy).started()
    registration = app.state.sources[1].source.registration(7)
    app.menu("save manual transformation").hears("No source has a manual transform")
    moved = move_second_source(app)
    app.keys("F11").choose_file(copy.with_name("movie.settings.xml"))
    before = app.hears("saved movie.settings.xml").finished_picture().copy()
    app.menu("save manual transformation").hears("saved movie.xml")
    assert app.state.current.manual_transform is None
    assert_array_equal(app.finished_picture(), before)
    assert app.keys("Ctrl+W").window.is_closed
    reopened = show(copy).state
    assert reopened.fused and reopened.current.manual_transform is None
    assert_allclose(reopened.current.to_global(7), moved @ registration)


def test_closing_with_an_unsaved_manual_transform_asks_first(show, copy):
    app, original = show(copy).started(), copy.read_bytes()
    move_second_source(app)
    offered = answer(app.keys("Ctrl+W"), "Cancel")
    assert (
        offered == ["Cancel", "Discard", "Save Settings…", "Save into the XML"] and not app.window.is_closed
    )
    copy.write_bytes(original + b"<!-- someone else's edit -->")
    answer(app.keys("Ctrl+W"), "Save into the XML")
    app.hears("changed by something else")
    answer(app.keys("Ctrl+W"), "Discard")
    app.until(lambda: app.window.is_closed)
    assert b"Manually" not in copy.read_bytes()

    move_second_source(app := show(copy).started())
    answer(app.keys("Ctrl+W"), "Save into the XML")
    app.until(lambda: app.window.is_closed)
    assert copy.read_bytes().count(b"Manually defined") == 3


def test_the_defaults_are_javas(samples):
    java = json.loads((samples / "java/keymap/actions.json").read_text())
    assert set(java) - set(ACTIONS) == {"Preferences", "close dialog window"}
    for name in set(java) & set(ACTIONS):
        theirs = {trigger(text.split(), text.split()[-1]) for text in java[name] if text != "not mapped"}
        assert theirs == set(filter(None, ACTIONS[name].triggers.split(", "))), name


def test_javas_keymap_files_are_honoured(show, movie, samples, keymaps):
    shutil.copytree(samples / "java/keymap", keymaps, copy_function=shutil.copyfile)
    text = (keymaps / "Mykeys.yaml").read_text()
    for old, new in (
        ("[F]", "[C, alt F2]"),
        ("[I]", "[not mapped]"),
        ("[G]", "[A button1]"),
        ("[button1]", "[button3]"),
        ("[button2, button3]", "[button1]"),
        ("[ctrl scroll]", "[not mapped]"),
    ):
        assert f"triggers: {old}" in text
        text = text.replace(
            f"triggers: {old}", f"triggers: {new}" if old != "[button1]" else "triggers: [button3] "
        )
    (keymaps / "Mykeys.yaml").write_text(text)
    app = show(movie).started().hears("'A button1' for toggle grouping")
    assert [app.keys(key).state.fused for key in ("F", "C", "Alt+F2")] == [False, True, False]
    assert app.keys("I").state.interpolation == "nearest"
    assert app.window.menus.entries["toggle fused mode"].text() == "Fused Mode\tC"
    before = app.state.transform
    app.drag((10, 10), (30, 15))
    app.wheel((0, 120), CTRL)  # zooms, now that it is free
    assert_allclose(
        app.state.transform @ invert(before),
        about((200, 100, 0), scaling(1.05)) @ translation((20, 5, 0)),
        atol=1e-9,
    )

    for broken, reason in (("- [", "is not YAML"), ("- 3", "not as Java")):
        (keymaps / "Mykeys.yaml").write_text(broken)
        assert show(movie).keys("F").hears(reason).state.fused
