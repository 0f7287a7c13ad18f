"""2D mode, stepping through planes, three panes, the slab, and playing."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from viewer_driver import ALT, CTRL, LEFT, PLAIN, SHIFT

from bigdataviewer.geometry import about, apply, invert, rotation, scaling, translation

PLANES = np.broadcast_to(np.arange(10, 250, 10, dtype=np.uint16)[:, None, None], (24, 40, 48))
VOXELS = np.random.default_rng(0).integers(0, 256, (20, 24, 28), np.uint16)


def centre(app):
    return apply(invert(app.state.transform), (app.state.size[0] / 2 - 0.5, app.state.size[1] / 2 - 0.5, 0))


def test_flat_data_gets_javas_2d_mode_until_a_stack_joins_it(show):
    app = show(np.full((30, 40), 200, np.uint16), display_range=(0, 255)).started()
    for action, arguments, expected in (
        (app.wheel, ((0, 120),), about((200, 100, 0), scaling(1.05))),
        (app.wheel, ((0, -120), SHIFT), about((200, 100, 0), scaling(1 / 1.5))),
        (app.wheel, ((0, 120), CTRL), about((200, 100, 0), scaling(1.005))),
        (app.drag, ((500, 300), (400, 400)), about((400, 300, 0), rotation(2, 90))),
        (app.keys, ("Y", "Left"), about((400, 300, 0), rotation(2, 1))),
        (app.keys, (",", "Shift+X", "PgUp", "V", "L"), np.eye(4)),
    ):
        before = app.state.transform
        action(*arguments)
        app.skip_ahead()
        assert_allclose(app.state.transform @ invert(before), expected, atol=1e-9)
    assert app.color_at((20, 15, 0)) == [200] * 3 and not app.window.bar.plane.isVisible()
    app.viewer.add(VOXELS)
    app.until(app.window.bar.plane.isVisible)
    assert not app.session.flat


@pytest.mark.parametrize("voxel", [(1, 1, 5), (4e-9, 4e-9, 4e-8)])
def test_stepping_by_planes(show, voxel):
    app = show(PLANES, voxel_size_xyz=voxel, display_range=(0, 255)).started()
    bar = app.window.bar

    def plane():
        value = int(app.finished_picture()[300, 400, 0]) // 10 - 1
        assert bar.plane.value() == value and bar.plane_text.text().strip() == f"{value} / 23"
        return value

    assert [plane(), app.keys("PgUp") and plane(), app.keys("PgDown", "PgDown") and plane()] == [12, 13, 11]
    app.wheel((0, 60), ALT)
    app.wheel((180, 0), ALT)
    assert plane() == 13
    app.keys(",", "PgUp")  # from between two planes
    assert centre(app)[2] == pytest.approx(13 * voxel[2])
    QTest.mouseClick(bar.plane, LEFT, PLAIN, QPoint(bar.plane.width() - 2, bar.plane.height() // 2))
    assert plane() == 23 and app.keys("PgUp") and plane() == 23
    app.keys("Shift+Y").skip_ahead()
    assert bar.plane.maximum() == 39


def test_going_to_a_position(app):
    dialog = app.dialog("Ctrl+G", "go to position")
    assert dialog.field.text() == "23.50, 19.50, 12.00"
    app.enter(dialog.field, "3; four")
    assert "'four' is not a number" in dialog.status.text() and dialog.isVisible()
    for space, text, expected in (("Global", "x=3, y=4.5, z=6", (3, 4.5, 6)), ("Voxel", "7 8 9", (7, 8, 18))):
        dialog.show()
        app.pick(dialog.space, space)
        app.enter(dialog.field, text)
        app.skip_ahead()
        assert_allclose(centre(app), expected)
    target = apply(invert(app.state.transform), (100, 200, 0))
    QTest.mouseDClick(app.canvas, LEFT, PLAIN, QPoint(100, 200))
    app.skip_ahead()
    assert_allclose(centre(app), target)


def test_three_panes_cross_in_one_point_and_move_together(show):
    app = show(VOXELS, display_range=(0, 255)).started()
    xy, zy, xz = app.keys("V").window.grid.canvases
    assert app.state.size == (399, 299) and all(pane.size() == xy.size() for pane in (zy, xz))
    app.viewer.transform = translation((199, 149, 0)) @ scaling(10) @ translation((-5, -6, -7))

    def check(x, y, z):
        assert_allclose(centre(app), (x, y, z), atol=1e-9)
        for pane, expected in (
            (xy, VOXELS[z, y : y + 3, x : x + 3]),
            (zy, VOXELS[z : z + 3, y : y + 3, x].T),
            (xz, VOXELS[z : z + 3, y, x : x + 3]),
        ):
            assert app.finished_picture(pane)[149:170:10, 199:220:10, 0].tolist() == expected.tolist()

    check(5, 6, 7)
    app.drag((100, 100), (70, 110), Qt.MouseButton.RightButton, on=zy)
    check(5, 5, 10)
    app.wheel((0, 120), ALT, on=zy)
    app.wheel((0, -120), ALT, on=xz)
    check(6, 4, 10)
    app.hover(219, 129, on=xz)
    app.until(lambda: [each.value for each in app.window.lookups.readings] == [str(VOXELS[8, 4, 8])])
    app.drag((20, 30), (50, 45), on=xz)
    app.wheel((0, 120), CTRL | SHIFT, on=zy)
    assert_allclose(centre(app), (6, 4, 10))
    assert app.viewer.screenshot().shape == (598, 798, 3)
    assert app.keys("V").state.size == (800, 600) and not zy.isVisible()


def test_the_slab_and_its_controls(show):
    app = show(PLANES, voxel_size_xyz=(0.01, 0.01, 0.04), unit="um", display_range=(0, 255)).started()
    bar, middle = app.window.bar, (0.2, 0.2, 0.48)
    assert app.color_at(middle)[0] == 130
    assert app.keys("L").color_at(middle)[0] == 200 and bar.slab_text.text() == "15 planes · 600 nm"
    app.keys("Home", *["Right"] * 4, to=bar.thickness)
    app.pick(bar.projection, "Minimum")
    assert app.keys("Shift+Up").color_at(middle)[0] == 110 and app.viewer.thickness == pytest.approx(0.2)
    assert app.keys("L").color_at(middle)[0] == 130 and not bar.thickness.isVisible()


def test_time_plays_in_a_loop_and_shows_each_timepoint_whole(show):
    frames = np.arange(1, 4, dtype=np.uint16).reshape(3, 1, 1).repeat(8, 1).repeat(8, 2)
    array = xr.DataArray(frames, {"t": np.array([0, 90, 200], "m8[s]")}, list("tyx"))
    app, seen = show(array, display_range=(0, 255)).started(), []
    app.finished_picture()
    now = app.session.clock()
    app.session.clock = lambda: now  # however slow this machine is, it waits for each

    @app.viewer.add_overlay
    def note(painter, view):
        frame = app.canvas.picture.frame  # the renderer may already have put the next one there
        shown = view.timepoint, int(frame.image[-1, frame.image.shape[1] // 2, 0])
        if frame.scene.timepoint == view.timepoint and seen[-1:] != [shown]:
            seen.append(shown)

    app.on_screen()
    app.keys("Space").until(lambda: len(seen) >= 5)
    assert seen[:5] == [(0, 1), (1, 2), (2, 3), (0, 1), (1, 2)]
    app.click(app.window.bar.play)
    assert not app.window.grid.player.isActive()
    app.viewer.timepoint = 1
    assert "t = 1 · 1:30 min" in app.texts()
