"""`bdv.show` and its handle."""

import runpy
import sys
import threading
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from PySide6.QtCore import QPointF, QRectF, QTimer
from PySide6.QtGui import QColor
from viewer_driver import Driver

import bigdataviewer as bdv
from bigdataviewer.geometry import apply, scaling, translation
from bigdataviewer.viewer import Viewer
from bigdataviewer.viewer.qt.window import open_windows

EXAMPLES = Path(__file__).parents[2] / "examples"
VOXELS = np.random.default_rng(0).integers(0, 256, (4, 600, 800), np.uint16)
INNER = np.s_[140:500, :]


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array, lambda a: xr.DataArray(a, dims=list("zyx"))])
def test_arrays(show, wrap, tmp_path):
    viewer = show(wrap(VOXELS), display_range=(0, 255), color="#00ff00").viewer
    assert_allclose(viewer.transform, translation((0, 0, -2)))
    shot = viewer.screenshot(tmp_path / "a.png")
    assert_array_equal(shot[INNER], VOXELS[2][INNER][..., None] * [0, 1, 0])
    assert_array_equal(Image.open(tmp_path / "a.png"), shot)


def test_channels_are_fused_with_their_own_colors_and_ranges(show):
    app = show(np.stack([VOXELS[:, :64], VOXELS[:, :64] * 100])[None].repeat(3, 0), name="cells").started()
    assert (app.state.visible, app.state.timepoints, app.window.windowTitle()) == ([0, 1], (0, 1, 2), "cells")
    assert [entry.color for entry in app.state.sources] == [(255, 0, 255), (0, 255, 0)]
    assert [entry.display_range[1] for entry in app.state.sources] == pytest.approx([255, 25500], rel=0.03)


def test_an_image_of_another_library(show, monkeypatch):
    class Planes:
        shape, dtype, block_shape = (1, 1, *VOXELS.shape), VOXELS.dtype, (1, 600, 800)
        voxel_size_xyz, unit = (2.0, 2.0, 5.0), "nm"

        def read(self, frame, channel, start, stop):
            return VOXELS[tuple(map(slice, start, stop))]

    monkeypatch.setattr("bigdataviewer.images.reading._adapters", lambda: [lambda _: Planes()])
    viewer = show(object(), display_range=(0, 255)).viewer
    assert_array_equal(viewer.screenshot()[INNER][..., 0], VOXELS[2][INNER])
    assert (viewer.sources[0].voxel_size_xyz, viewer.sources[0].unit) == ((2, 2, 5), "nm")


def test_options_per_channel(show):
    data = np.stack([VOXELS[:, :8, :8]] * 3, axis=1)
    options = {"name": ["a", "b", "ids"], "color": ["red", (1, 2, 3), None], "labels": [False, False, True]}
    layers = show(data, axes="zcyx", display_range=[(1, 2), None, None], **options).viewer.layers
    assert [(each.name, each.labels) for each in layers] == [("a", None), ("b", None), ("ids", "filled")]
    assert [each.color for each in layers[:2]] == [(255, 0, 0), (1, 2, 3)]
    assert [each.display_range for each in layers[:2]] == [(1, 2), pytest.approx((0, 255), abs=4)]


def test_a_script_reads_and_sets_looks_and_modes(app):
    viewer, (first, second, third) = app.viewer, app.viewer.layers
    assert [each.visible for each in viewer.layers] == [True, False, False] and not viewer.fused
    third.visible, first.visible = True, False
    third.color, third.display_range = "cyan", (0, 1)
    assert viewer.screenshot()[300, 400].tolist() == [0, 255, 255] and second.display_range[1] > 1
    viewer.interpolation, viewer.blending, viewer.thickness, viewer.projection = "linear", "max", 4, "mean"
    viewer.current_source, viewer.orthogonal = second.source, True
    scene = app.state.scene()
    assert (scene.interpolation, scene.blending, scene.projection, viewer.thickness) == (
        "linear",
        "max",
        "mean",
        4,
    )
    assert app.state.current_source == 1 and len(app.window.grid.canvases) == 3
    for target, misspelt in ((viewer, "time_point"), (third, "colour")):
        with pytest.raises(AttributeError, match=misspelt):
            setattr(target, misspelt, 1)
    viewer.remove(first.source)
    assert third.color == (0, 255, 255)
    with pytest.raises(bdv.BigDataViewerError, match="has been removed"):
        first.visible = True


def test_an_array_shaped_like_an_rgb_picture_gets_a_hint(show):
    picture = np.full((20, 30, 3), (10, 120, 250), np.uint8)
    with pytest.warns(bdv.BigDataViewerWarning, match='axes="yxc"'):
        show(picture).hears("If it holds RGB")
    assert show(picture, axes="yxc").color_at((15, 10, 0)) == [10, 120, 250]


def test_what_a_script_sets_is_not_overwritten_by_the_first_view(show, movie):
    app = show(movie, display_range=(5, 7))
    app.viewer.transform, app.viewer.timepoint = scaling(3)[:3], 7
    assert_array_equal(app.started().viewer.transform, scaling(3))
    assert (app.viewer.timepoint, app.state.current.display_range) == (7, (5, 7))


def test_adding_and_removing_sources(app):
    viewer, before = app.viewer, app.viewer.screenshot()
    ball = bdv.FunctionSource(lambda x, y, z: (x - 24) ** 2 + (y - 20) ** 2 + (z - 12) ** 2 < 9)
    assert viewer.add(ball, color="red") == (ball,)
    [block] = viewer.add(
        np.ones((2, 2, 2), np.uint16), transform=translation((8, 20, 12)), color="blue", display_range=(0, 1)
    )
    x, y, _ = apply(viewer.transform, (8, 20, 12)).astype(int)
    picture = app.finished_picture()
    assert picture[300, 400, 0] == picture[y, x, 2] == 255 and app.state.visible == [0, 3, 4]
    assert_array_equal(picture[INNER][..., 1], before[INNER][..., 1])
    viewer.remove(ball, block)
    assert_array_equal(viewer.screenshot(), before)
    assert len(app.state.range_groups) == 1 and not app.state.groups[3].members


def test_other_threads_may_use_the_handle_while_the_main_one_waits(app):
    def work():
        try:
            app.viewer.add(VOXELS)
            app.viewer.timepoint = 3
            shapes.append(app.viewer.screenshot().shape)
        finally:
            app.viewer.close()

    shapes, thread = [], threading.Thread(target=work)
    thread.start()
    app.viewer.wait()
    thread.join()
    assert shapes == [(600, 800, 3)] and len(app.viewer.sources) == 4 and app.viewer.timepoint == 3


def test_overlays(app, capsys):
    @app.viewer.add_overlay
    def mark(painter, view):
        x, y, _ = view.to_viewer((30, 25, 12))
        painter.fillRect(QRectF(QPointF(x - 3, y - 3), QPointF(x + 3, y + 3)), QColor(view.timepoint, 0, 200))

    app.viewer.add_overlay(lambda painter, view: 1 / 0)
    app.keys("]", "Up").finished_picture()
    x, y, _ = apply(app.state.transform, (30, 25, 12)).astype(int)
    assert app.on_screen()[y, x].tolist() == app.viewer.screenshot()[y, x].tolist() == [3, 0, 200]
    assert (
        app.hears("ZeroDivisionError").window.grid.shared.overlays == [mark]
        and "1 / 0" in capsys.readouterr().err
    )
    app.viewer.remove(mark)
    assert app.on_screen()[y, x].tolist() != [3, 0, 200]


def test_selecting_a_box(app, movie, tmp_path):
    def at(x, y):
        return apply(app.state.transform, (x, y, 12))[:2]

    def adjust():
        try:
            app.drag(at(35.5, 20), at(39.5, 23))  # the right face
            app.drag(at(11.5, 9.5), at(5.5, 7.5))  # the top left corner
            app.drag(at(20, 20), at(50, 21))  # the whole box, as far as the volume allows
            app.fill(app.window.dialogs["box"].fields[2][1], "11")
        finally:
            app.keys("Return")

    view = app.keys("3", "]").state.transform
    QTimer.singleShot(0, adjust)
    box = app.viewer.select_box()
    assert (box.start_xyz, box.stop_xyz, box.timepoint) == ((14, 9, 3), (48, 31, 11), 3)
    assert app.state.transform is view and app.session.selection is None
    assert_allclose(apply(box.transform, (0, 0, 1)), (14, 9, 8))
    with bdv.open(movie) as ds:
        xr.testing.assert_equal(
            box.data.drop_vars("to_global"), ds.view(timepoint=3, setup=5)[3:11, 9:31, 14:48]
        )
    [added] = app.viewer.add(box.data > 0)
    assert_allclose(added.registration(0), box.transform)
    with bdv.open(bdv.export(box.data, tmp_path / "crop.xml")) as crop:
        assert_allclose(crop.registration(timepoint=0, setup=0), box.transform)
    for cancel in (lambda: app.keys("Esc"), app.window.close):
        QTimer.singleShot(0, cancel)
        assert app.viewer.select_box() is None


def test_a_dataset_stays_open_unless_the_viewer_opened_it(show, movie):
    with bdv.open(movie) as ds:
        show(ds).viewer.close()
        assert ds.view().values.any()
    viewer = show(movie).viewer
    viewer.close()
    viewer.close()
    with pytest.raises(bdv.BigDataViewerError, match="closed"):
        viewer.sources[0].levels(2)
    with pytest.raises(bdv.BigDataViewerError, match="viewer is closed"):
        viewer.add(VOXELS)


def test_mistakes(app, movie):
    viewer = app.viewer
    for mistake, message in (
        (lambda: bdv.show({}), "dict"),
        (lambda: bdv.show("absent.xml"), "absent.xml"),
        (lambda: bdv.show(movie, name="m"), "name: only for arrays"),
        (lambda: viewer.add(VOXELS, display_range=(3, 3)), "min < max"),
        (lambda: viewer.add(VOXELS, color="loud"), "not a colour"),
        (lambda: viewer.add(VOXELS, color=["red", "blue"]), "2 values for 1 channels"),
        (lambda: setattr(viewer, "blending", "add"), "one of 'sum', 'average', 'max'"),
        (lambda: setattr(viewer.layers[0], "opacity", 50), "from 0 to 1"),
        (lambda: viewer.add_overlay(3), "function"),
        (lambda: viewer.remove(print), "neither"),
        (lambda: setattr(viewer, "timepoint", 4), "no timepoint 4"),
        (lambda: setattr(viewer, "transform", np.zeros((3, 4))), "singular"),
        (lambda: viewer.remove(*viewer.sources), "last source"),
    ):
        with pytest.raises(bdv.BigDataViewerError, match=message):
            mistake()
    assert len(open_windows) == 1


def run_example(name, qtbot, monkeypatch, user):
    """Run a script to its end. Whenever it waits, `user` takes its next step."""

    def act():
        nonlocal steps
        if open_windows:
            steps = steps or user(Driver(qtbot, Viewer(open_windows[0])))
            try:
                next(steps)
                QTimer.singleShot(0, act)
            except BaseException as end:
                open_windows[0].close()
                if not isinstance(end, StopIteration):
                    raise

    steps = None
    monkeypatch.setattr(sys, "argv", [name])
    QTimer.singleShot(0, act)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_blob_example(show, qtbot, monkeypatch, capsys):
    def user(app):
        for _ in range(3):
            app.keys("2", "Return")  # the second time, the blobs are current, and they have no voxels
            yield
        app.keys("Esc")
        shots.append(app.viewer.screenshot().astype(int))
        names.extend(source.name for source in app.viewer.sources)

    shots, names = [], []
    run_example("detect_blobs.py", qtbot, monkeypatch, user)
    found = int(capsys.readouterr().out.split()[0])
    assert 20 < found < 60 and names == ["array", f"{found} blobs"]  # an eighth of 250, and some at the faces
    rows, columns = np.nonzero(shots[0][140:, :, 1] > shots[0][140:, :, 0] + 50)
    assert len(rows) > 1000 and columns.min() > 170 and columns.max() < 630


def test_the_track_example(show, qtbot, monkeypatch):
    def user(app):
        for key in "][":
            shots.append(np.ptp(app.keys(key).viewer.screenshot()[INNER], axis=2) > 100)
            yield

    shots = []
    run_example("overlay_tracks.py", qtbot, monkeypatch, user)
    assert shots[0].sum() > 3000 and (shots[0] != shots[1]).sum() > 1000
