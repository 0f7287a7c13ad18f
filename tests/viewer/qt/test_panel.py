"""The first picture of a mosaic, and the side panel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QColorDialog, QLineEdit
from viewer_driver import CTRL, LEFT, PLAIN, SHIFT

import bigdataviewer as bdv
from bigdataviewer.geometry import apply, translation
from bigdataviewer.renderer.colormaps import colormap_table, label_color

DAPI, GFP = list(range(6)), list(range(6, 12))
MAGENTA, GREEN = [255, 0, 255], [0, 255, 0]
IN_DAPI, IN_GFP, IN_OVERLAP = (45, 35, 2), (45, 24, 2), (17.5, 35, 2)


def rows(view):
    return [view.describe(row) for row in range(view.model().rowCount())]


def field(app, name):
    return [getattr(entry, name) for entry in app.state.sources]


def test_the_first_picture_has_all_tiles_and_channels_at_any_window_size(tiles):
    assert (tiles.color_at(IN_DAPI), tiles.color_at(IN_GFP)) == (MAGENTA, GREEN)
    assert field(tiles, "display_range") == [(100, 20_000)] * 6 + [(100, 300)] * 6
    assert len(set(field(tiles, "name"))) == 12
    for size in ((780, 300), (320, 600)):
        tiles.window.resize(*size)
        width, height = tiles.until(lambda size=size: tiles.state.size[0] == size[0]).state.size
        low, high = apply(tiles.state.transform, [(-0.5, -0.5, 2), (51.5, 39.5, 2)])[:, :2] + 0.5
        assert_allclose(low + high, (width, height))
        assert low.min() == pytest.approx(0, abs=1e-6)


def test_overlaps_glow_only_on_request(tiles):
    panel = tiles.panel()
    tiles.enter(panel.brightness.ends[1], "39900")
    assert tiles.color_at(IN_OVERLAP) == tiles.color_at(IN_DAPI) == pytest.approx([128, 0, 128], abs=1)
    tiles.click(panel.even)
    assert tiles.color_at(IN_OVERLAP)[0] > 250
    assert [tiles.keys("U").state.blending for _ in range(3)] == ["average", "max", "sum"]
    tiles.pick(panel.blending, "Maximum")
    assert tiles.color_at(IN_OVERLAP) == tiles.color_at(IN_DAPI)


def test_keys_lead_to_the_panel_and_its_parts(app):
    panel, focused = app.window.panel, app.window.focusWidget
    assert panel.isHidden()  # this screen has no room for it
    assert app.keys("P").window.panel.isVisible() and focused() is panel.sources.list
    assert app.keys("Esc", to=focused()) and focused() is app.canvas
    for key, part in (("F6", panel.groups), ("S", panel.brightness), ("S", None), ("F6", panel.groups)):
        app.keys(key)
        assert part.isVisible() if part else panel.isHidden()
    for closing in ("Shift+P", "Shift+Esc", "P"):
        app.keys("P").keys(closing, to=focused())
        assert panel.isHidden()
    app.click(app.window.menus.switches["expand and focus cards panel"])
    app.until(lambda: app.state.size[0] + panel.width() < app.window.width())


def test_channels_fold_and_hide_as_one(tiles):
    view = tiles.panel().sources.list
    for row in (7, 0):
        tiles.click_row(view, row, "arrow")
    assert [(row.text, row.detail, row.is_open) for row in rows(view)] == [
        ("DAPI", "6", False),
        ("GFP", "6", False),
    ]
    tiles.click_row(view, 1, "check")
    assert tiles.state.visible == DAPI and tiles.color_at(IN_GFP) == [0, 0, 0]
    tiles.click_row(view, 1)
    tiles.keys("Space", "Right", "Down", "Space", to=view)
    assert tiles.state.visible == DAPI + GFP[1:] and tiles.state.current_source == 6
    assert [row.checked for row in rows(view)[:4]] == ["all", "some", "none", "all"]
    assert tiles.keys("2", to=view).state.current_source == 1 and view.selected_rows() == [0]


def test_a_double_click_goes_to_a_source(tiles):
    view = tiles.panel().sources.list
    tiles.click_row(view, 6)
    QTest.mouseDClick(view.viewport(), LEFT, PLAIN, view.place_of(6, "text").center().toPoint())
    middle = (*np.subtract(tiles.state.centre, 0.5), 0)
    tiles.until(lambda: np.allclose(apply(tiles.state.transform, (41.5, 29.5, 2)), middle))


def test_a_tick_in_single_source_mode_adds_to_what_is_seen(app):
    app.click_row(app.panel().sources.list, 3, "check")
    assert app.state.fused and app.state.visible == [0, 2]


def test_many_are_edited_at_once(tiles):
    panel = tiles.panel()
    view, editor = panel.sources.list, panel.brightness
    tiles.click_row(view, 2)
    tiles.click_row(view, 3, modifiers=SHIFT)
    tiles.click_row(view, 9, modifiers=CTRL)
    tiles.click(editor.swatches[255, 220, 0])
    tiles.enter(editor.gamma, "0,5")
    tiles.keys("Home", "Right", to=editor.opacity_slider)
    tiles.enter(editor.ends[0], "50")
    edited = [
        i
        for i, e in enumerate(tiles.state.sources)
        if (e.color, e.gamma, e.opacity) == ((255, 220, 0), 0.5, 0.01)
    ]
    assert edited == [1, 2, 7] and len(tiles.state.range_groups) == 4
    assert [field(tiles, "display_range")[i] for i in (0, 1, 7, 8)] == [
        (100, 20_000),
        (50, 20_000),
        (50, 300),
        (100, 300),
    ]
    tiles.click_row(view, 2, "check")
    assert set(range(12)) - set(tiles.state.visible) == {1, 2, 7}


def test_the_filter_chooses_what_it_finds(tiles):
    sources = tiles.panel().sources
    tiles.type("gfp 4", to=sources.filter)
    assert [row.indent for row in rows(sources.list)] == [0, 1] and sources.chosen == [10]
    assert tiles.state.fused and not tiles.state.grouped  # f and g were text
    tiles.type("zz", to=sources.filter)
    assert not rows(sources.list) and sources.chosen == [10]


def test_colour_maps_gamma_and_opacity_reach_the_picture(tiles):
    editor = tiles.panel().brightness
    tiles.enter(editor.ends[1], "79700")
    tiles.enter(editor.gamma, "0.5")
    tiles.enter(editor.opacity, "0.5")
    assert tiles.color_at(IN_DAPI) == pytest.approx([64, 0, 64], abs=2)
    tiles.enter(editor.opacity, "1")
    tiles.pick(editor.coloring, "Viridis")
    assert tiles.color_at(IN_DAPI) == pytest.approx(colormap_table("viridis")[128].tolist(), abs=3)
    tiles.pick(editor.coloring, "Labels")
    tiles.enter(editor.opacity, "1")
    assert tiles.color_at(IN_GFP) == list(label_color(100)) and not editor.ends[0].isEnabled()
    tiles.click(editor.swatches[255, 0, 255])
    tiles.until(lambda: tiles.state.current.display_range == (100, 20_000))
    assert tiles.color_at(IN_DAPI) == MAGENTA


def test_colors_show_at_once_and_cancel_restores(tiles):
    panel = tiles.panel()
    for end, expected in ((QColorDialog.reject, (0, 255, 0)), (QColorDialog.accept, (10, 20, 30))):
        tiles.click_row(panel.sources.list, 7, "swatch")
        [chooser] = [each for each in panel.findChildren(QColorDialog) if each.isVisible()]
        chooser.setCurrentColor(QColor(10, 20, 30))
        assert field(tiles, "color")[5:] == [(255, 0, 255)] + [(10, 20, 30)] * 6
        end(chooser)
        assert field(tiles, "color")[6:] == [expected] * 6


def test_labels_that_get_another_colour_become_an_image(tiles):
    editor = tiles.panel().brightness
    for layer in tiles.viewer.layers[:6]:
        layer.labels, layer.display_range = "filled", (0, 1)
    for end, expected in ((QColorDialog.reject, ("filled", 0.5)), (QColorDialog.accept, (None, 1))):
        tiles.pick(editor.coloring, "Other")
        [chooser] = [each for each in editor.findChildren(QColorDialog) if each.isVisible()]
        chooser.setCurrentColor(QColor(10, 20, 30))
        end(chooser)
        assert (tiles.state.current.labels, tiles.state.current.opacity) == expected
    tiles.until(lambda: tiles.state.current.display_range == (100, 20_000))


def test_the_histogram_is_not_read_during_a_drag(tiles):
    plot = tiles.panel().brightness.histogram
    tiles.until(lambda: plot.histogram)
    QTest.mousePress(tiles.canvas, LEFT)
    tiles.viewer.current_source = tiles.viewer.sources[GFP[0]]
    assert plot.histogram is None and not plot._lane.unfinished
    QTest.mouseRelease(tiles.canvas, LEFT)
    assert tiles.until(lambda: plot.histogram) and plot.histogram.contrast == (100, 300)


def test_a_typed_number_is_taken_or_refused_aloud(app):
    low, high = (editor := app.panel().brightness).ends
    app.enter(low, "500")
    app.enter(high, "70000.5")
    assert field(app, "display_range") == [(500, 70000.5)] * 3
    for place, text, reason in (
        (low, "1,500", "write 1500 or 1.500"),
        (low, "nan", "'nan' is not a number"),
        (editor.opacity, "50", "50 is not between 0 and 1"),
    ):
        app.enter(place, text)
        assert app.hears(reason) and place.text() == text
    assert app.state.current.display_range == (500, 70000.5)
    app.enter(low, str(2**63))
    assert app.state.current.display_range == (2.0**63, 2.0**63 + 2048) and high.text() == str(2**63 + 2048)


def test_histogram_and_auto_contrast(app):
    panel, shared = app.panel(), field(app, "display_range")[0]
    histogram = panel.brightness.histogram
    app.click_row(panel.sources.list, 3)
    app.until(lambda: histogram.histogram)
    assert histogram.histogram.counts.sum() == 5 * 40 * 48
    app.keys("C").until(lambda: len(app.state.range_groups) == 2)
    assert field(app, "display_range") == [shared, shared, pytest.approx((5000, 45000), rel=0.02)]
    app.drag((histogram.width() - 15, 50), (histogram.width() / 2, 50), on=histogram)
    assert app.state.current.display_range[1] == pytest.approx(25000, rel=0.02)
    app.click(panel.brightness.auto)
    app.until(lambda: app.state.current.display_range[1] > 44000)


def test_groups(tiles):
    panel = tiles.panel("F6")
    groups = panel.groups
    assert [(row.text, row.detail) for row in rows(groups.list)[1:3]] == [
        ("GFP", "6 sources"),
        ("group 3", "empty"),
    ]
    tiles.click_row(panel.sources.list, 2)
    tiles.click(groups.new)
    tiles.click_row(panel.sources.list, 7)
    tiles.click(groups.add)
    tiles.click_row(panel.sources.list, 8)
    tiles.click(groups.remove)
    tiles.click(groups.grouped)
    assert tiles.keys("F").state.visible == [1, *GFP[1:]]
    tiles.click_row(groups.list, 0)
    tiles.click_row(groups.list, 1, "check")
    assert tiles.state.visible == DAPI and not tiles.state.groups[1].active
    tiles.keys("F2", to=groups.list)
    tiles.enter(groups.list.findChild(QLineEdit), "fig <1> & 2")
    tiles.until(lambda: tiles.state.groups[0].name == "fig <1> & 2")
    assert tiles.state.grouped and not tiles.state.fused
    assert groups.list.model().index(0).data(Qt.ItemDataRole.ToolTipRole) == "<qt>fig &lt;1&gt; &amp; 2</qt>"


def test_min_max_groups(tiles):
    panel = tiles.panel()
    panel.parts.setCurrentWidget(part := panel.min_max)
    assert [(row.text, row.detail) for row in rows(part.list)] == [
        ("DAPI", "100 to 20000"),
        ("GFP", "100 to 300"),
    ]
    tiles.click_row(panel.sources.list, 2)
    tiles.click_row(part.list, 0, "check")
    tiles.keys("Right", to=part.sliders[0])
    assert field(tiles, "display_range")[:3] == [(100, 20_000), (101, 20_000), (100, 20_000)]
    tiles.click_row(part.list, 1, "check")
    tiles.enter(part.bounds[1], "1000")
    tiles.keys("End", to=part.sliders[1])
    assert [field(tiles, "display_range")[i] for i in (1, 11)] == [(100, 1000)] * 2 and len(
        rows(part.list)
    ) == 2
    tiles.click_row(part.list, 0)
    assert panel.sources.chosen == [0, 2, 3, 4, 5]


def test_five_thousand_sources_cost_only_the_rows_in_sight(show):
    class Tile:
        voxel_size_xyz = unit = None
        display_range, size_xyz = (0, 9), (4, 4, 2)

        def __init__(self, number):
            self.name, self.channel_name = f"tile {number // 2}", "ab"[number % 2]
            self.place = translation((4 * (number // 2 % 50), 4 * (number // 100), 0))

        def is_present(self, timepoint):
            return True

        def registration(self, timepoint):
            return self.place

        def levels(self, timepoint):
            return voxels.levels(0)

    voxels = bdv.ArraySource(np.ones((2, 4, 4), np.uint16))
    app = show([Tile(number) for number in range(5000)])
    app.viewer.transform = translation((1e6, 0, 0))
    panel, asked = app.started().panel(), set()
    view, describe = panel.sources.list, panel.sources.list.describe
    view.describe = lambda row: asked.add(row) or describe(row)
    app.click_row(view, 1, "arrow")
    app.click_row(view, 1)
    app.enter(panel.brightness.ends[1], "77")
    app.click_row(view, 2501, "check")
    view.grab()
    assert view.model().rowCount() == 2502 and len(asked) < 60 and len(app.state.visible) == 4999
    assert field(app, "display_range") == [(0, 9), (0, 77)] * 2500


def test_the_panel_gives_way_while_the_window_is_narrow(tiles):
    window, panel = tiles.window, tiles.window.panel
    window.resize(900, 500)
    tiles.keys("Shift+P", "P")
    for width, hidden in ((500, True), (900, False), (500, True)):
        window.resize(width, 500)
        tiles.until(lambda hidden=hidden: panel.isHidden() == hidden)
    tiles.until(lambda: tiles.state.size[0] == 500)
    assert not tiles.keys("P").window.panel.isHidden()


def test_empty_data_is_said_to_be_so(show):
    app = show(np.zeros((2, 8, 8), np.uint16))
    app.keys("Shift+P", "P").until(lambda: app.window.panel.brightness.histogram._excuse.endswith("are 0"))


def test_added_data_can_be_told_from_what_is_there(tiles, mosaic):
    tiles.viewer.add(mosaic)
    names = [channel.name for channel in tiles.state.channels]
    assert names == ["DAPI", "GFP", "mosaic.xml: DAPI", "mosaic.xml: GFP"]
    white = bdv.ArraySource(np.ones((2, 4, 4), np.uint16))
    white.color = (255, 255, 255)
    tiles.viewer.add(white)
    assert tiles.viewer.layers[-1].color == (255, 60, 40)  # the first that is not in use


def test_a_style_of_labels_brings_its_opacity_unless_one_was_chosen(show):
    [layer] = show(np.ones((2, 4, 4), np.uint16)).viewer.layers
    for style, opacity in (("filled", 0.5), ("outline", 1), ("filled", 0.5), (None, 1)):
        layer.labels = style
        assert layer.opacity == opacity
    layer.opacity, layer.labels = 0.8, "filled"
    assert layer.opacity == 0.8
