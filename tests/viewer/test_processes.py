"""The viewer as a process of its own: on a real X server, from the command line, and in IPython."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from lxml import etree
from PIL import ImageGrab
from waiting import eventually
from x_display import start_display

from bigdataviewer.viewer.qt import availability

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs X11 and POSIX signals")

HEADLESS = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
OFFSCREEN = HEADLESS | {"QT_QPA_PLATFORM": "offscreen"}
VIEW = [sys.executable, "-m", "bigdataviewer.cli", "view", "--notify"]


@pytest.fixture
def launch():
    def start(command, **options):
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options))
        return started[-1]

    started = []
    yield start
    for process in reversed(started):
        process.terminate()
        process.communicate()


@pytest.fixture
def x_server():
    return start_display()


def test_the_real_window(movie, x_server, launch, tmp_path):
    environment = HEADLESS | {"DISPLAY": x_server}

    def xdotool(*words):
        return subprocess.run(
            ["xdotool", *map(str, words)], env=environment, capture_output=True, text=True
        ).stdout

    def focus(title):
        window = eventually(lambda: xdotool("search", "--onlyvisible", "--name", title).strip())
        xdotool("windowfocus", "--sync", window)
        return window

    def lit(x, y):
        return np.array(ImageGrab.grab((x, y, x + 20, y + 20), xdisplay=x_server)).mean() > 10

    copy = shutil.copytree(movie.parent, tmp_path / "copy") / "movie.xml"
    viewer = launch([*VIEW, copy], env=environment, stderr=subprocess.PIPE)
    assert viewer.stdout.readline() == "ready\n"
    window = focus("movie.xml")
    xdotool("windowmove", "--sync", window, 0, 0)
    eventually(lambda: lit(100, 300))
    xdotool("mousemove", 300, 300, "mousedown", 3, "mousemove", 500, 310, "mouseup", 3, "click", 5)
    eventually(lambda: not lit(100, 300) and lit(500, 300))
    xdotool(
        "key", "shift+b", "shift+q", "f", "i", "3", "shift+2", "bracketright", "shift+comma", "shift+b", "z"
    )
    xdotool("key", "F11")
    focus("Save Settings")
    xdotool("key", "Return")
    eventually(copy.with_name("movie.settings.xml").exists)
    focus("movie.xml")
    xdotool("key", "ctrl+w")
    assert viewer.wait(120) == 0 and "Traceback" not in viewer.stderr.read()

    saved = etree.parse(copy.with_name("movie.settings.xml"))
    assert saved.xpath("ViewerState/*[not(*)]/text()") == ["fs", "nlinear", "2", "0", "1"]
    assert saved.xpath("//Source/active/text()") == ["true", "false", "true"]
    assert saved.xpath("//key/text()") == ["Q", "z"]
    offsets = [np.array(text.split(), float)[3::4] for text in saved.xpath("//transform/text()")]
    first = np.array([-0.5, -0.5, 0]) - 15 * np.array([23.5, 19.5, 12])
    np.testing.assert_allclose(offsets, first + np.array([(200, 10, 1), (200, 10, 11)]))


HIGH_DPI = """
import time, numpy as np, bigdataviewer as bdv
from PySide6.QtWidgets import QApplication
voxels = np.random.default_rng(0).integers(0, 256, (1200, 1600), np.uint16)
viewer = bdv.show(voxels, display_range=(0, 255), block=False)
window = viewer._window
window.resize(800, 600 + window.height() - window.canvas.height())
while window.session.state.size != (800, 600) or not window.canvas.picture.is_complete:
    QApplication.processEvents()
    time.sleep(0.01)
window.session.notices.clear()
grabbed = window.canvas.grab().toImage()
on_screen = np.array(grabbed.constBits()).reshape(1200, 1600, 4)
for image in (on_screen, viewer.screenshot()):
    same = image[..., 1] == voxels
    print(same[300:1000].mean(), same[24:60, 760:840].mean() < 0.1)  # the name is twice as large too
viewer.close()
"""
ENDING_DURING_A_FRAME = """
def ramp(x, y, z):
    if threading.current_thread().name == "bdv-renderer":
        drawing.append(threading.current_thread())
        ending.wait(30)
    return x
bdv.show(bdv.FunctionSource(ramp), block=False)
while not drawing:
    QApplication.processEvents()
    time.sleep(0.01)
"""
AFTER_QT_IS_GONE = """
import atexit, threading
drawing, ending = [], threading.Event()
atexit.register(lambda: (ending.set(), drawing[0].join(10)))
"""


@pytest.fixture(scope="module")
def script():
    """One process for two tests, since most of its time goes into starting."""
    command = [sys.executable, "-c", AFTER_QT_IS_GONE + HIGH_DPI + ENDING_DURING_A_FRAME]
    environment = OFFSCREEN | {"QT_SCALE_FACTOR": "2"}
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)


def test_twice_the_pixels_on_a_high_dpi_screen(script):
    assert script.stdout.split() == ["1.0", "True"] * 2


def test_a_script_that_ends_during_a_frame_exits_quietly(script):
    assert script.returncode == 0 and "Traceback" not in script.stderr


def test_the_window_says_that_it_compiles_and_closes_without_waiting(tmp_path):
    script = """
import time, numpy as np, bigdataviewer as bdv
from PySide6.QtWidgets import QApplication
viewer = bdv.show(np.ones((8, 8), np.uint16), display_range=(0, 1), block=False)
canvas = viewer._window.canvas
while "Compiling" not in (canvas.awaited or "") and not canvas.picture.is_complete:
    QApplication.processEvents()
    time.sleep(0.01)
print(canvas.awaited)
viewer.close()
print(canvas.picture.frame)
"""
    environment = OFFSCREEN | {"NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()[0], result.stdout.split()[-1]) == (
        0,
        "Compiling",
        "None",
    )


def test_a_reader_that_is_held_up_does_not_keep_the_process_after_the_window(movie):
    script = """
import sys, threading, bigdataviewer as bdv
from bigdataviewer.backends.hdf5.volume import Hdf5Volume
from PySide6.QtWidgets import QApplication
reading = threading.Event()
Hdf5Volume.load = lambda *_: (reading.set(), threading.Event().wait())
viewer = bdv.show(sys.argv[1], block=False)
while not reading.wait(0.01):
    QApplication.processEvents()
viewer._window.dismiss()
"""
    assert subprocess.run([sys.executable, "-c", script, movie], env=OFFSCREEN, timeout=120).returncode == 0


def test_ctrl_c_ends_the_viewer(movie, launch):
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 - background jobs ignore it
    viewer = launch([*VIEW, movie], env=OFFSCREEN, stderr=subprocess.PIPE, preexec_fn=restore)
    assert viewer.stdout.readline() == "ready\n"
    time.sleep(0.3)
    viewer.send_signal(signal.SIGINT)
    assert viewer.wait(120) == 130 and "Traceback" not in viewer.stderr.read()


def test_without_a_window_there_is_one_line(movie):
    environment = HEADLESS | {"DISPLAY": "no display"}
    result = subprocess.run([*VIEW, movie], env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "no connection to the display" in result.stderr


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "DISPLAY is not set"),
        ({"QT_QPA_PLATFORM": "nonsense"}, 'could not find the Qt platform plugin "nonsense"'),
    ],
)
def test_each_cause_has_its_line(movie, bdv_command, monkeypatch, settings, cause):
    monkeypatch.delitem(sys.modules, "PySide6.QtWidgets")  # as if no window had been opened yet
    monkeypatch.setattr(os, "environ", HEADLESS | settings)
    code, out, error = bdv_command("view", "--notify", movie)
    assert (code, out, error.count("\n")) == (1, "", 1) and cause in error


def test_a_missing_system_library_is_named():
    log = 'qt.core.library: "libqxcb.so" cannot load: libxcb-cursor.so.0: cannot open shared object file: No such'
    assert "needs the system library libxcb-cursor.so.0," in availability._cause(log)


def test_missing_pixels_and_a_missing_extra_are_start_up_errors(movie, bdv_command, tmp_path, monkeypatch):
    monkeypatch.setattr("bigdataviewer.cli.view._PATIENCE_SECONDS", 120)
    monkeypatch.setattr("bigdataviewer.extras.find_spec", lambda name: None)
    monkeypatch.delitem(sys.modules, "PySide6.QtWidgets")
    for path, environment, cause in (
        (shutil.copy(movie, tmp_path), OFFSCREEN, "movie.h5"),
        (movie, OFFSCREEN, "'viewer' extra"),
        (movie, HEADLESS, "bdv serve"),
    ):
        monkeypatch.setattr(os, "environ", environment)
        code, out, error = bdv_command("view", "--notify", path)
        assert (code, out) == (1, "") and cause in error


def test_ipython_keeps_its_prompt_and_the_window_working(tmp_path):
    pexpect = pytest.importorskip("pexpect")
    pytest.importorskip("IPython")
    options = ["--no-banner", "--colors=nocolor", "--no-confirm-exit", "--HistoryManager.enabled=False"]
    environment = OFFSCREEN | {"IPYTHONDIR": str(tmp_path), "TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1"}
    shell = pexpect.spawn(sys.executable, ["-m", "IPython", *options], env=environment, timeout=120)
    try:
        shell.expect(r"In \[")
        shell.send(
            "import bigdataviewer as bdv, numpy, threading; v = bdv.show(numpy.ones((8, 8), 'u2')); 6 * 7 * 101\r"
        )
        shell.expect("4242")
        # The thread can finish only if the event loop runs while the prompt waits.
        shell.send("threading.Thread(target=lambda: print(v.screenshot().shape)).start()\r")
        shell.expect(r"\(600, 800, 3\)")
        shell.send("exit\r")
        shell.expect(pexpect.EOF)
    finally:
        shell.close()
    assert shell.exitstatus == 0
