"""Running tests in child processes that hold a JVM, since a process can start only one, in one mode.

A test marked `@in_imagej(kind)` is sent to the child of that kind with its arguments. Each child lives until the
test run ends, or until a test in it fails. In a "worker" kind the child's Python only plays the user: the commands
are those of the installed plugin, and run in the worker that this starts.
"""

import atexit
import contextlib
import functools
import inspect
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

import cloudpickle
import psutil
import pytest
from x_display import start_display

FIJI_HOME = os.environ.get("FIJI_HOME")
needs_fiji = pytest.mark.skipif(not FIJI_HOME, reason="needs ImageJ2: set FIJI_HOME to a Fiji folder")

KINDS_HEADLESS = ("headless", "fiji headless")
KINDS_WITH_WINDOW = ("window", "fiji window")
BOTH_WAYS_HEADLESS = (*KINDS_HEADLESS, "worker headless", "fiji worker headless")
BOTH_WAYS_WITH_WINDOW = (*KINDS_WITH_WINDOW, "worker window", "fiji worker window")

_children = {}


@functools.cache
def _scratch():
    folder = tempfile.mkdtemp(prefix="bdv-imagej-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


_display = functools.cache(start_display)


def plain_imagej(folder, *, javassist=True):
    """A folder as ImageJ's download unpacks, without its Java."""
    from bigdataviewer.fiji.setup.jars import plain_imagej_jars

    jars = {jar.name.partition("-")[0]: jar for jar in plain_imagej_jars()}
    (folder / "plugins" / "jars").mkdir(parents=True)
    shutil.copyfile(jars["ij"], folder / "ij.jar")
    if javassist:
        shutil.copyfile(jars["javassist"], folder / "plugins" / "jars" / jars["javassist"].name)
    return folder


def copy_of_fiji(folder):
    """Of the jars in FIJI_HOME, so that the user's Fiji is not written to."""
    shutil.copytree(Path(FIJI_HOME, "jars"), folder / "jars")
    (folder / "plugins").mkdir()
    return folder


def installed(*, fiji=False):
    """A folder with our plugin, which tests share and do not change."""
    return _installed(fiji)


@functools.cache
def _installed(fiji):
    from bigdataviewer.fiji.setup.install import install

    folder = copy_of_fiji(_scratch() / "Fiji") if fiji else plain_imagej(_scratch() / "ImageJ")
    install(folder, take_over_labels=False)
    return folder


def environment(*, display=False, fiji=False):
    """For a child process. ImageJ keeps its preferences away from the user's, and looks for no updates."""
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "FIJI_HOME", "QT_QPA_PLATFORM")
    variables = {name: value for name, value in os.environ.items() if name not in hidden}
    variables["JAVA_TOOL_OPTIONS"] = (
        f"-Duser.home={_scratch()} -Dimagej.updater.disableAutocheck=true "
        "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx1g"
    )
    if display:
        variables["DISPLAY"] = _display()
    if fiji:
        variables["FIJI_HOME"] = str(FIJI_HOME if fiji is True else fiji)
    return variables


def run_python(*arguments, cwd=None, env=None):
    """Run a fresh Python to its end."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=env or environment(), capture_output=True, text=True, timeout=240
    )


def output():
    """Within a child: what the running test has printed so far, Java included."""
    return Path(os.environ["BDV_TEST_OUTPUT"]).read_text(errors="replace")


def workers():
    return [child for child in psutil.Process().children() if "bigdataviewer.fiji.worker" in _words(child)]


def _words(process):
    with contextlib.suppress(psutil.Error):
        return process.cmdline()
    return []


def in_imagej(*kinds):
    """A kind is "headless" or "window". It may begin with "fiji" for ImageJ2, and then with "worker"."""

    def decorate(test):
        @functools.wraps(test)
        def send(kind, **arguments):
            cloudpickle.register_pickle_by_value(sys.modules[test.__module__])
            child = _children.pop(kind, None) or _Child(kind)
            try:
                child.run(functools.partial(test, **arguments))
            except BaseException:
                child.stop()  # it may be left with a dialog open
                raise
            _children[kind] = child

        kind = inspect.Parameter("kind", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        send.__signature__ = inspect.Signature([kind, *inspect.signature(test).parameters.values()])
        cases = [pytest.param(kind, marks=[needs_fiji] if "fiji" in kind else []) for kind in kinds]
        return pytest.mark.parametrize("kind", cases)(send)

    return decorate


class _Child:
    def __init__(self, kind):
        self._output = _scratch() / f"{kind}.txt"
        variables = environment(display="window" in kind, fiji="fiji" in kind)
        if "worker" in kind:
            folder = installed(fiji="fiji" in kind)
            variables["JAVA_TOOL_OPTIONS"] += f" -Dplugins.dir={folder}"
            variables.update({"FIJI_HOME": str(folder)} if "fiji" in kind else {})
        with self._output.open("ab") as file:
            self._process = subprocess.Popen(
                [sys.executable, __file__, kind],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=file,
                env=variables | {"BDV_TEST_OUTPUT": str(self._output)},
            )
        atexit.register(self.stop)

    def run(self, test):
        self._output.write_bytes(b"")
        try:
            cloudpickle.dump(test, self._process.stdin)
            self._process.stdin.flush()
            failure = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            failure = "The process with the JVM died"
        finally:
            print(self._output.read_text(errors="replace"))
        if failure:
            pytest.fail(failure, pytrace=False)

    def stop(self):
        if self._process.poll() is None:
            self._process.kill()
            self._process.communicate()


def _serve(kind):
    from jpype import JClass

    from bigdataviewer import fiji
    from bigdataviewer.fiji.jvm import launch

    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if "worker" in kind:
        launch.register_commands = lambda: None
    fiji.start()
    if kind == "worker headless":
        JClass("bdvpython.BdvPlugin", loader=JClass("ij.IJ").getClassLoader()).claimLabels()
    while sys.stdin.buffer.peek():
        failure = None
        try:
            pickle.load(sys.stdin.buffer)()
            _close_images()
        except BaseException:
            failure = traceback.format_exc()
        sys.stdout.flush()
        pickle.dump(failure, replies)
        replies.flush()


def _close_images():
    from jpype import JClass

    manager = JClass("ij.WindowManager")
    for image in [manager.getImage(id_) for id_ in manager.getIDList() or ()]:
        image.changes = False
        image.close()
    manager.setTempCurrentImage(None)


if __name__ == "__main__":
    _serve(sys.argv[1])
