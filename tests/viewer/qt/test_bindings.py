"""Every key and mouse binding, sent as events to the window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PySide6.QtCore import QEvent, QPoint, QPointF, Qt
from PySide6.QtGui import QKeyEvent, QNativeGestureEvent, QPointingDevice
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from viewer_driver import CTRL, LEFT, META, PLAIN, SHIFT

from bigdataviewer.geometry import about, apply, invert, rotation, scaling, translation

CENTRE = (400, 300, 0)
SPEEDS = {"": 1, "Shift+": 10, "Ctrl+": 0.1}


def step_of(app, action, *arguments, **options):
    """What an action multiplies the view by, from the left."""
    before = app.state.transform
    action(*arguments, **options)
    return app.state.transform @ invert(before)


def same(actual, expected):
    assert_allclose(actual, expected, atol=1e-8)


def test_the_start(app):
    state = app.state
    assert (app.window.windowTitle(), state.size, state.timepoint) == ("movie.xml", (800, 600), 2)
    assert (state.visible, state.interpolation, app.session.rotation_axis) == ([0], "nearest", 0)
    assert [(g.name, set(g.members)) for g in state.groups[2:4]] == [("group 3", {2}), ("group 4", set())]
    assert len({entry.display_range for entry in state.sources}) == len(state.range_groups) == 1
    same(apply(state.transform, (23.5, 19.5, 12)), (399.5, 299.5, 0))
    app.hears("Press <F1> for help.")


def test_dragging(app):
    for modifiers, k in ((PLAIN, 1), (SHIFT, 10), (CTRL, 0.1)):
        step = step_of(app, app.drag, (100, 200), (112, 193), LEFT, modifiers)
        same(step, about((100, 200, 0), rotation(1, -12 * k) @ rotation(0, -7 * k)))
        for button in (Qt.MouseButton.RightButton, Qt.MouseButton.MiddleButton):
            same(step_of(app, app.drag, (100, 200), (130, 180), button, modifiers), translation((30, -20, 0)))
    same(step_of(app, app.hover, 300, 300), np.eye(4))


def test_the_wheel(app):
    for modifiers, k in ((PLAIN, 1), (SHIFT, 10), (CTRL, 0.1)):
        same(step_of(app, app.wheel, (0, -240), modifiers), translation((0, 0, 2 * k)))
    same(step_of(app, app.wheel, (120, 0), SHIFT), translation((0, 0, -10)))
    for modifiers in (META, CTRL | SHIFT):
        same(step_of(app, app.wheel, (0, 240), modifiers), about((200, 100, 0), scaling(1.05)))
        same(step_of(app, app.wheel, (0, -120), modifiers), about((200, 100, 0), scaling(1 / 1.05)))


def test_the_trackpad(app):
    smooth = Qt.ScrollPhase.ScrollUpdate
    same(step_of(app, app.wheel, (9, -30), phase=smooth), translation((0, 0, 0.25)))
    same(step_of(app, app.wheel, (0, 30), META, phase=smooth), about((200, 100, 0), scaling(1.05**0.25)))
    at, device, kinds = QPointF(50, 60), QPointingDevice.primaryPointingDevice(), Qt.NativeGestureType
    for kind, value, expected in (
        (kinds.ZoomNativeGesture, 0.2, scaling(1.2)),
        (kinds.RotateNativeGesture, 5, rotation(2, 5)),
    ):
        event = QNativeGestureEvent(kind, device, 2, at, at, at, value, QPointF())
        same(step_of(app, QApplication.sendEvent, app.canvas, event), about((50, 60, 0), expected))


def test_rotating_zooming_and_stepping_by_key(app):
    for prefix, k in SPEEDS.items():
        for axis, key in enumerate("XYZ"):
            same(step_of(app, app.keys, key, prefix + "Left"), about(CENTRE, rotation(axis, k)))
            same(step_of(app, app.keys, prefix + "Right"), about(CENTRE, rotation(axis, -k)))
        same(step_of(app, app.keys, prefix + "Up"), about(CENTRE, scaling(1 + 0.1 * k)))
        same(step_of(app, app.keys, prefix + "Down"), about(CENTRE, scaling(1 / (1 + 0.1 * k))))
        same(step_of(app, app.keys, prefix + ","), translation((0, 0, k)))
        same(step_of(app, app.keys, prefix + "."), translation((0, 0, -k)))
    for chord, depth in (("<", 10), ("Shift+<", 10), ("Shift+>", -10), ("Shift+;", 10), ("Shift+:", -10)):
        same(step_of(app, app.keys, chord), translation((0, 0, depth)))


@pytest.mark.parametrize(
    ("chord", "right", "down"), [("Shift+Z", 0, 1), ("Shift+X", 2, 1), ("Shift+Y", 0, 2), ("Shift+A", 0, 2)]
)
def test_aligning_keeps_the_zoom_and_the_point_under_the_pointer(app, chord, right, down):
    app.drag((300, 300), (340, 280))
    app.hover(150, 420)
    before = app.keys("2").state.transform
    app.keys(chord).skip_ahead()
    after = app.state.transform
    axes = (after @ app.state.current.to_global(2))[:3, :3]
    same((axes / np.linalg.norm(axes, axis=0)).T[[right, down]], [(1, 0, 0), (0, 1, 0)])
    same(np.linalg.det(after), np.linalg.det(before))
    same(apply(after @ invert(before), (150, 420, 0)), (150, 420, 0))


def test_aligning_is_animated_by_the_window_itself_and_gives_way_to_input(app):
    now = app.session.clock()
    app.session.clock = lambda: now
    before = app.state.transform
    QApplication.sendEvent(app.canvas, QEvent(QEvent.Type.Leave))
    app.keys("Shift+X")
    now += 0.15
    app.until(lambda: not np.allclose(app.state.transform, before))
    assert_allclose(app.state.transform @ invert(before), about(CENTRE, rotation(1, 45)), atol=1e-4)
    interrupted = app.keys(",").state.transform
    app.skip_ahead()
    assert app.state.transform is interrupted


def test_home_fits_the_source_again(app):
    first = app.state.transform
    app.keys("Shift+Up", "Shift+Left", "Home").until(lambda: np.allclose(app.state.transform, first))


def test_time(app):
    visited = [app.keys(key).state.timepoint for key in ("[", "]", "M", "M", "N", "[")]
    assert visited == [2, 3, 7, 7, 3, 2]
    slider = app.window.bar.time
    QTest.mouseClick(slider, LEFT, PLAIN, QPoint(slider.width() - 3, slider.height() // 2))
    assert app.state.timepoint == 7
    app.keys("N")
    assert slider.value() == 1


def test_modes(app):
    app.session.update(app.state.with_group(0, members=frozenset({0, 2})).with_group(2, active=False))
    app.keys("Shift+3")
    for key, message, visible in (
        ("F", "fused mode", [0, 1]),
        ("G", "fused group mode", [0, 1, 2]),
        ("F", "single-group mode", [0, 2]),
        ("G", "single-source mode", [0]),
    ):
        assert (app.keys(key).session.notices[-1].text, app.state.visible) == (message, visible)
    for message, kind in (
        ("tri-linear interpolation", "linear"),
        ("nearest-neighbor interpolation", "nearest"),
    ):
        assert (app.keys("I").session.notices[-1].text, app.state.interpolation) == (message, kind)


def test_the_switches_do_as_the_keys(app):
    switches = app.window.menus.switches
    for switch in switches.values():
        app.click(switch)
    assert (app.state.fused, app.state.interpolation, app.state.thickness > 0) == (True, "linear", True)
    assert app.session.orthogonal and app.session.measuring and app.window.panel.isVisible()
    app.keys("I", "D")
    assert [switch.isChecked() for switch in switches.values()] == [True, False, True, True, False, True]


def test_digits(show):
    app = show(np.zeros((11, 2, 4, 4), np.uint16))
    for index, (digit, shifted) in enumerate(zip("1234567890", "!@#$%^&*()", strict=True)):
        assert app.keys(digit).state.current_source == index
        assert not app.keys(f"Shift+{digit}").state.sources[index].active
        assert app.keys(f"Shift+{shifted}").state.sources[index].active
    app.session.update(app.state.with_group(3, members=frozenset({6, 8})))
    assert (app.keys("G", "4").state.current_group, app.state.current_source) == (3, 6)
    assert [group.active for group in app.keys("Shift+2").state.groups[:3]] == [True, False, True]


def test_a_digit_without_a_source_does_nothing(app):
    before = app.state
    assert app.keys("9", "Shift+9").state is before


def test_other_keyboard_layouts(app):
    def press(key, modifiers, x11_code):
        event = QKeyEvent(QEvent.Type.KeyPress, key, modifiers, x11_code, 0, 0)
        QApplication.sendEvent(app.canvas, event)
        return app.state

    assert not press(Qt.Key.Key_QuoteDbl, SHIFT, 11).sources[1].active  # German Shift+2
    assert press(Qt.Key.Key_QuoteDbl, PLAIN, 12).current_source == 2  # the French key of 3
    assert (
        press(Qt.Key.Key_BracketRight, CTRL | Qt.KeyboardModifier.AltModifier, 18).timepoint == 3
    )  # AltGr+9


def test_bookmarks(app):
    marked = app.keys("Shift+Left", "Up").state.transform
    assert app.keys("Shift+B").session.prompt.text == "set bookmark: "
    app.type("f")
    assert not app.state.fused and list(app.state.bookmarks) == ["f"] and "set bookmark: f" in app.said
    same(app.state.bookmarks["f"], translation((-400, -300, 0)) @ marked)

    moved = app.keys("Y", "Shift+Left", "Shift+Up", ",").state.transform
    for typed in ("bF", "b\x1b"):  # names are case-sensitive, and Esc cancels
        app.type(typed)
        app.skip_ahead()
        assert app.state.transform is moved and app.session.prompt is None
    app.hover(120, 90)
    app.keys("O", "F").skip_ahead()
    same(app.state.transform[:3, :3], 2 * marked[:3, :3])
    same(apply(app.state.transform @ invert(moved), (120, 90, 0)), (120, 90, 0))
    app.keys("B", "F").skip_ahead()
    same(app.state.transform, marked)


def test_resizing_scales_the_view_and_bookmarks_recentre(app):
    before = app.keys("Up", "Shift+B", "A").state.transform
    app.window.resize(400, app.window.height() - 100)
    app.until(lambda: app.state.size == (400, 500))
    step = app.state.transform @ invert(before)
    same(apply(step, [(399.5, 299.5, 0), (799.5, 299.5, 8)]), [(199.5, 249.5, 0), (399.5, 249.5, 4)])
    app.keys("B", "A").skip_ahead()
    same(app.state.transform, translation((-200, -50, 0)) @ before)


def test_the_manual_transform(app):
    def manual():
        return [entry.manual_transform for entry in app.state.sources]

    assert app.keys("T").session.manual is None and app.hears("needs a fused mode")
    view = app.keys("F", "2", "T").state.transform
    app.drag((100, 100), (130, 100), Qt.MouseButton.RightButton)
    assert app.state.transform is view and manual()[0] is None
    same(view @ manual()[1], translation((30, 0, 0)) @ view)
    committed = manual()[1]
    app.keys("T", "T", "Left")
    same(view @ manual()[1], about(CENTRE, rotation(0, 1)) @ view @ committed)
    assert app.keys("R").state.current.manual_transform is None
    assert_array_equal(app.keys("Esc").state.current.manual_transform, committed)
    assert app.keys("R", "Left").state.transform is not view and manual()[1] is committed


def test_the_manual_transform_moves_a_whole_group(app):
    app.session.update(app.state.with_group(0, members=frozenset({0, 2})))
    app.keys("F", "G", "T", ",", "T")
    assert [entry.manual_transform is not None for entry in app.state.sources] == [True, False, True]


@pytest.mark.parametrize(
    ("key", "dialog"),
    [("F8", "record max projection movie"), ("F10", "record movie"), ("F1", "help"), ("H", "help")],
)
def test_keys_toggle_dialogs_also_from_within(app, key, dialog):
    shown = app.keys(key).window.dialogs[dialog]
    assert shown.isVisible()
    for pressed, within, visible in ((key, shown, False), (key, None, True), ("Esc", shown, False)):
        app.keys(pressed, to=within)
        assert shown.isVisible() == visible


def test_menus_and_closing(app):
    app.menu("set bookmark")
    assert app.session.prompt is not None
    app.keys("Esc", "Ctrl+W")
    assert app.window.is_closed
