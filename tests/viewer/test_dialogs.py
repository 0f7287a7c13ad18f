import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QLabel, QLineEdit

import bigdataviewer as bdv
from bigdataviewer.geometry import translation
from bigdataviewer.viewer.model.keymap import HELP

CURRENT, ACTIVE, VISIBLE, FIRST_GROUP = 2, 3, 4, 5


def cells(table, column):
    model = table.model()
    return [model.index(row, column).data() for row in range(model.rowCount())]


def ranges_of(app):
    return [entry.display_range for entry in app.state.sources]


def test_visibility_and_keys_stay_in_step(app):
    dialog = app.dialog("F6")
    app.click_cell(dialog.sources, 2, CURRENT)
    assert cells(dialog.sources, VISIBLE) == [False, False, True] and app.state.visible == [2]
    app.click_cell(dialog.sources, 0, ACTIVE)
    app.click(dialog.fused)
    assert app.state.visible == [1, 2]
    app.keys("Shift+3", "2", to=dialog.sources)
    assert cells(dialog.sources, ACTIVE) == cells(dialog.sources, CURRENT) == [False, True, False]

    app.keys("F", "G")
    assert (dialog.fused.isChecked(), dialog.grouped.isChecked()) == (False, True)
    for source in (1, 2):
        app.click_cell(dialog.sources, source, FIRST_GROUP + 4)
    app.click_cell(dialog.groups, 4, 3)
    app.click_cell(dialog.groups, 0, 4)
    assert (app.state.visible, app.state.current_group, app.state.groups[0].active) == ([1, 2], 4, False)
    app.keys("Space", to=dialog.groups)
    assert app.state.groups[0].active


def test_renaming_a_group_triggers_no_shortcut(app):
    table = app.dialog("F6").groups
    app.click_cell(table, 1, 1)
    app.keys("F2", to=table)
    app.enter(table.findChild(QLineEdit), "fig <1> & 2")
    app.until(lambda: app.state.groups[1].name == "fig <1> & 2")
    assert not app.state.fused and not app.state.grouped


def test_ranges_by_field_and_slider(app):
    card = app.dialog("S").cards[0]
    app.enter(card.fields[0], "500")
    app.enter(card.fields[1], "70000.5")
    assert ranges_of(app) == [(500, 70000.5)] * 3 and app.state.range_groups[0].bounds == (0, 70000.5)
    for nonsense in ("1,5", "nan", "inf", ""):
        app.enter(card.fields[0], nonsense or " ")
        assert card.fields[0].text() == "500"
    app.keys("Right", to=card.sliders[0])
    assert ranges_of(app)[0] == (501, 70000.5)
    app.keys("Home", to=card.sliders[1])
    assert ranges_of(app)[0] == (0, 1)

    assert not card.bound_fields[1].isVisible()
    app.click(card.more)
    app.enter(card.bound_fields[1], "1000")
    app.keys("End", to=card.sliders[1])
    assert ranges_of(app)[0] == (0, 1000) and card.more.text() == "<<"


def test_min_max_groups(app):
    dialog, shared = app.dialog("S"), ranges_of(app)[0]
    app.click_cell(dialog.cards[0].members, 1)
    app.until(lambda: len(dialog.cards) == 2)
    assert ranges_of(app) == [shared] * 3
    app.enter(dialog.cards[1].fields[1], "30000")
    own = (shared[0], 30000)
    app.click_cell(dialog.cards[1].members, 0)
    assert ranges_of(app) == [own, own, shared]
    app.click_cell(dialog.cards[1].members, 2)
    assert ranges_of(app) == [own] * 3 and list(dialog.cards) == [0]
    assert dialog.cards[0].fields[1].text() == "30000"


def test_colors_show_at_once_and_cancel_restores(app):
    dialog = app.dialog("S")
    for end, expected in ((QColorDialog.reject, (255, 255, 255)), (QColorDialog.accept, (10, 20, 30))):
        app.click_cell(dialog.sources, 1, 0)
        [chooser] = [each for each in dialog.findChildren(QColorDialog) if each.isVisible()]
        chooser.setCurrentColor(QColor(10, 20, 30))
        assert app.state.sources[1].color == (10, 20, 30)
        end(chooser)
        assert app.state.sources[1].color == expected


def test_histogram_and_auto_contrast(app):
    dialog, shared = app.dialog("S"), ranges_of(app)[0]
    app.click_cell(dialog.sources, 2, 1)
    app.until(lambda: dialog.histogram.histogram)
    assert dialog.histogram.histogram.counts.sum() == 5 * 40 * 48
    app.keys("C").until(lambda: len(app.state.range_groups) == 2)
    assert ranges_of(app) == [shared, shared, pytest.approx((5000, 45000), rel=0.02)]
    app.click(dialog.auto_all)
    app.until(lambda: len(app.state.range_groups) == 3)
    app.until(lambda: ranges_of(app)[1] == pytest.approx((2000, 18000), rel=0.02))
    width = dialog.histogram.width()
    app.drag((width - 15, 50), (width / 2, 50), on=dialog.histogram)
    assert ranges_of(app)[2][1] == pytest.approx(25000, rel=0.02)


def test_two_hundred_sources(show):
    app = show(np.arange(200 * 8, dtype=np.uint16).reshape(200, 2, 2, 2)).started()
    visibility, brightness = app.dialog("F6"), app.dialog("S")
    app.click_cell(visibility.sources, 199, CURRENT)
    app.until(lambda: 199 in brightness.cards)
    app.enter(brightness.cards[199].fields[1], "4000")
    assert ranges_of(app)[199][1] == 4000 and len(brightness.cards) <= 12
    assert visibility.height() < 800 and brightness.height() < 800


def test_names_stay_text(app):
    for key in ("S", "F6"):
        dialog = app.dialog(key)
        named = [label for label in dialog.findChildren(QLabel) if "view" in label.text()]
        assert all(label.textFormat() == Qt.TextFormat.PlainText for label in named) and (
            named or key == "F6"
        )
        cell = dialog.sources.model().index(0, 1)
        assert cell.data() == "<b>view</b> & 1"
        assert cell.data(Qt.ItemDataRole.ToolTipRole) == "<qt>&lt;b&gt;view&lt;/b&gt; &amp; 1</qt>"


def test_the_help_page_names_every_key(app):
    shown = {label.text() for label in app.dialog("F1").findChildren(QLabel)}
    spelled = {"Left": "←", "Right": "→", "Up": "↑", "Down": "↓", ",": ",", ".": ".", "<": ",", ">": "."}
    spelled |= dict.fromkeys("1234567890", "1 … 0")
    assert {spelled.get(chord.rpartition("+")[2], chord) for chord in app.window._commands} <= shown
    assert set(HELP) <= shown


def record(app, dialog, folder):
    dialog.folder.setText(str(folder))
    app.click(dialog.start)
    app.until(dialog.start.isEnabled)
    return dialog.status.text()


def test_recording_a_movie(app, movie, tmp_path):
    dialog = app.dialog("F10")
    dialog.first.setValue(3)
    for field, length in zip(dialog.frame_size, (80, 50), strict=True):
        field.setValue(length)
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
            ranges=ranges_of(app)[:1],
            interpolation="nearest",
        )
    assert_array_equal(Image.open(tmp_path / "new" / "img-007.png"), expected[..., :3])

    (tmp_path / "new" / "img-007.png").write_bytes(b"mine")
    assert "exists" in record(app, dialog, tmp_path / "new")
    assert (tmp_path / "new" / "img-007.png").read_bytes() == b"mine"
    dialog.overwrite.setChecked(True)
    assert record(app, dialog, tmp_path / "new").startswith("Wrote 2")
    assert record(app, dialog, tmp_path / "new" / "img-003.png").startswith("Cannot write")


def test_recording_a_maximum_projection(show, tmp_path):
    voxels = np.random.default_rng(0).integers(0, 256, (12, 600, 800), np.uint16)
    app = show(voxels, display_range=(0, 255))
    app.viewer.transform = translation((0, 0, -1))
    dialog = app.dialog("F8")
    dialog.slices.setValue(4)
    app.enter(dialog.folder, str(tmp_path))  # Return starts the recording
    app.until(dialog.start.isEnabled)
    assert_array_equal(np.array(Image.open(tmp_path / "img-000.png"))[..., 0], voxels[1:5].max(axis=0))
    dialog.step.show_value(3.0)
    record(app, dialog, tmp_path / "far")
    assert_array_equal(
        np.array(Image.open(tmp_path / "far" / "img-000.png"))[..., 0], voxels[1::3].max(axis=0)
    )


def test_a_recording_can_be_stopped(app, tmp_path):
    dialog = app.dialog("F8")
    dialog.slices.setValue(100_000)
    dialog.folder.setText(str(tmp_path))
    app.click(dialog.start)
    app.click(dialog.stop)
    app.until(dialog.start.isEnabled)
    assert dialog.status.text().startswith("Wrote 0 of 3") and not list(tmp_path.iterdir())
