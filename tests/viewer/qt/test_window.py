"""What the window shows, its files, and how it bears slow and failing data."""

import re
import shutil
import sys
import threading
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from memory_volume import MemorySource
from network_servers import Answer, Stub, get, serving
from numpy.testing import assert_array_equal
from PIL import Image
from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import QApplication
from viewer_driver import drop

import bigdataviewer as bdv
from bigdataviewer.geometry import apply

pytestmark = pytest.mark.filterwarnings("ignore:.*QDragEnterEvent:DeprecationWarning")

CLEAR_OF_OVERLAYS = np.s_[140:500, :]


def rendered(app, movie, setups):
    state = app.state
    with bdv.open(movie) as ds:
        return bdv.render(
            ds,
            state.transform,
            size=state.size,
            timepoint=state.timepoint,
            setups=setups,
            ranges=[state.current.display_range] * len(setups),
            colors=["#ffffff"] * len(setups),
            interpolation=state.interpolation,
        )[..., :3]


def test_the_screen_ends_up_as_render_draws_it(app, movie):
    app.session.change(even_overlaps=False)
    app.keys("F", "I").drag((400, 300), (420, 290))
    app.skip_ahead()
    app.finished_picture()
    assert_array_equal(app.on_screen()[CLEAR_OF_OVERLAYS], rendered(app, movie, [1, 2, 5])[CLEAR_OF_OVERLAYS])


def test_each_overlay_is_drawn_and_can_be_switched_off(app):
    app.skip_ahead()
    picture = app.finished_picture()
    places = {"Box Overview": (70, 90), "Names and Coordinates": (14, 400), "Scale Bar": (580, 60)}
    view_menu = app.window.menus.actions()[1].menu()
    for action in view_menu.actions()[-3:]:
        y, x = places[action.text()]
        near = np.s_[y - 5 : y + 5, x - 20 : x + 20]
        assert (app.on_screen()[near] != picture[near]).any()
        action.trigger()
        assert_array_equal(app.on_screen()[near], picture[near])


def test_the_values_under_the_pointer(app, movie):
    x, y, _ = apply(app.state.transform, (30, 10, 12))
    app.keys("F", "Shift+2", "3").hover(round(x), round(y))
    with bdv.open(movie) as ds:
        expected = [str(ds.view(timepoint=2, setup=setup)[6, 10, 30].item()) for setup in (5, 1)]
    app.until(lambda: [reading.value for reading in app.window.lookups.readings] == expected)
    app.hover(2, 300)
    app.until(lambda: not app.window.lookups.readings)


def test_an_old_value_does_not_stay_up_while_the_next_loads(show):
    released = threading.Event()
    fine, coarse = np.arange(4096**2, dtype=np.uint16).reshape(1, 4096, -1), np.ones((1, 512, 512), np.uint16)
    slow = lambda volume, position: volume.array is fine and position[2] > 0 and released.wait(120)  # noqa: E731
    app = show(MemorySource([(fine, (1, 1, 1)), (coarse, (8, 8, 1))], (1, 512, 512), before_load=slow))
    app.until(
        lambda: app.on_screen()[300, 400].any()
    )  # the coarse level shows, though the range is still rough
    lookups = app.window.lookups
    app.hover(110, 300)
    app.until(lambda: lookups.readings and lookups.readings[0].value.isdigit())
    app.hover(400, 300)
    app.until(lambda: lookups.readings[0].value == "…")
    released.set()
    app.until(lambda: lookups.readings[0].value.isdigit())


def test_a_missing_view_is_black_and_no_error(app):
    assert not app.keys("2", "]").finished_picture().any()
    assert app.keys("Shift+Z").hears("missing at this timepoint")
    assert all(notice.kind != "problem" for notice in app.session.notices)


def test_at_rest_nothing_happens(app):
    class Spy(QObject):
        def eventFilter(self, watched, event):
            if event.type() in (QEvent.Type.Timer, QEvent.Type.Paint, QEvent.Type.MetaCall):
                seen.append(event.type())
            return False

    def is_quiet():
        seen.clear()
        QApplication.processEvents()
        time.sleep(0.7)
        QApplication.processEvents()
        return not seen

    seen, spy = [], Spy()
    app.panel()
    app.keys("Shift+X").skip_ahead()
    app.finished_picture()
    QApplication.instance().installEventFilter(spy)
    try:
        assert any(is_quiet() for _ in range(20))
    finally:
        QApplication.instance().removeEventFilter(spy)
    assert "bdv-viewer" not in [thread.name for thread in threading.enumerate()]


def test_the_gui_thread_touches_no_data(show, tmp_path):
    threads = set()

    class Watched(MemorySource):
        def levels(self, timepoint):
            threads.add(threading.current_thread())
            return super().levels(timepoint)

    voxels = np.random.default_rng(0).integers(0, 999, (8, 32, 32), np.uint16)
    note = lambda *_: threads.add(threading.current_thread())  # noqa: E731
    app = show(Watched([(voxels, (1, 1, 1))], (4, 8, 8), before_load=note)).started()
    histogram = app.panel().brightness.histogram
    app.hover(400, 300)
    app.keys("Shift+X", "Home", "C", "Ctrl+S").choose_file(tmp_path / "shot.png")
    app.hears("saved shot.png").until(lambda: histogram.histogram and app.window.lookups.readings)
    assert threads and threading.main_thread() not in threads


def test_settings_are_saved_loaded_and_found(show, movie, tmp_path):
    copy = shutil.copytree(movie.parent, tmp_path / "µ #1") / "movie.xml"
    app, saved = show(copy).started(), copy.with_name("movie.settings.xml")
    assert app.keys("F", "3", "]", "Shift+B", "Q", "F11").choose_file(saved) == saved.name
    app.hears("saved movie.settings.xml").keys("F", "1", "[", "F12").choose_file(saved)
    app.hears("loaded movie.settings.xml")
    for state in (app.state, show(copy).state):
        assert (state.fused, state.current_source, state.timepoint) == (True, 2, 3)
        assert (
            list(state.bookmarks) == ["q"] and state.current.display_range == app.state.current.display_range
        )

    saved.write_text("<Settings>")
    with pytest.warns(bdv.BigDataViewerWarning, match="Settings ignored.*not well-formed"):
        assert show(copy).finished_picture().any()
    drop(app.window, saved)
    assert app.hears("not well-formed").state.fused


def test_saving_a_screenshot(app, movie, tmp_path):
    assert app.keys("Ctrl+S").choose_file(tmp_path / "shot") == "movie.png"
    app.hears("saved shot.png")
    image = np.array(Image.open(tmp_path / "shot.png"))
    assert_array_equal(image[CLEAR_OF_OVERLAYS], rendered(app, movie, [1])[CLEAR_OF_OVERLAYS])
    assert_array_equal(image, app.viewer.screenshot())
    app.window.files.save_screenshot(tmp_path / "absent" / "shot.png")
    app.hears("Cannot write")


def test_a_chunk_that_fails_gives_a_message_and_the_rest_shows(show):
    def fail(volume, position):
        if position == (0, 0, 0):
            raise bdv.BigDataViewerError("chunk 0 is damaged")

    app = show(
        MemorySource([(np.full((1, 32, 32), 30_000, np.uint16), (1, 1, 1))], (1, 8, 8), before_load=fail)
    )
    app.hears("chunk 0 is damaged").until(lambda: app.on_screen()[400, 500].all())


@pytest.mark.parametrize(("fault", "affected"), [("stalls", "p=init"), ("stalls", "p=cell"), ("fails", "p=")])
def test_the_window_answers_while_a_server_does_not_and_completes_afterwards(show, movie, fault, affected):
    is_back = threading.Event()

    def answer(target):
        if affected in target and not is_back.is_set():
            return stub.stall() if fault == "stalls" else Answer(status=500)
        return Answer((reply := get(url, target, Host=urlsplit(stub.url).netloc)).body, reply.status)

    with serving({"d": movie}) as url, Stub() as stub:
        stub.answer = answer
        app = show(f"{stub.url}/d/")
        app.until(stub.stalled.is_set) if fault == "stalls" else app.hears(stub.url)
        app.hover(400, 300)
        if fault == "stalls":
            app.until(lambda: {"Opening…", "Finding the brightness…"} & set(app.texts()))
        app.panel()
        assert app.keys("I", "]", "]").state.timepoint == 7 and app.on_screen()[10:40].any()
        is_back.set()
        stub.resume.set()
        app.until(lambda: app.state.current.display_range)
        assert app.state.current.display_range == pytest.approx((1000, 45000), rel=0.05)
        assert_array_equal(app.finished_picture(), rendered(app, movie, [1]))
        assert app.finished_picture()[300, 200:400].any()
        app.viewer.close()


def test_threads_take_short_turns_only_while_a_window_is_open(show):
    usual = sys.getswitchinterval()
    for app in [show(np.ones((8, 8), np.uint16)) for _ in range(2)]:
        assert sys.getswitchinterval() == pytest.approx(0.001)
        app.viewer.close()
    assert sys.getswitchinterval() == usual > 0.002


def test_a_singular_registration_gives_a_message_and_leaves_the_others_working(show, tmp_path):
    views = [bdv.ExportView(np.full((2, 8, 8), 9, np.uint16), setup=setup) for setup in (0, 1)]
    path = bdv.export(views, tmp_path / "flat.xml")
    path.write_text(re.sub("<affine>[^<]*", "<affine>1 0 0 0 0 1 0 0 0 0 0 0", path.read_text(), count=1))
    app = show(path).hears("singular")
    assert app.color_at((4, 4, 1)) == [0, 255, 0]
    assert app.keys("PgDown").window.bar.plane_text.text() == "0 / 1"
