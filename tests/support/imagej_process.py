"""Running tests in child processes that hold a JVM, since a process can start only one, in one mode.

A test marked `@in_imagej(kind)` is sent to the child of that kind with its arguments. Each child lives until the
test run ends, or until a test in it fails.
"""

import atexit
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
import pytest
from x_display import start_display

FIJI_HOME = os.environ.get("FIJI_HOME")
needs_fiji = pytest.mark.skipif(not FIJI_HOME, reason="needs ImageJ2: set FIJI_HOME to a Fiji folder")

KINDS_HEADLESS = ("headless", "fiji headless")
KINDS_WITH_WINDOW = ("window", "fiji window")

_children = {}


@functools.cache
def _scratch():
    folder = tempfile.mkdtemp(prefix="bdv-imagej-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


_display = functools.cache(start_display)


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


def in_imagej(*kinds):
    """A kind is "headless" or "window" for plain ImageJ, and "fiji headless" or "fiji window" for ImageJ2."""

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
        with self._output.open("ab") as file:
            self._process = subprocess.Popen(
                [sys.executable, __file__],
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


def _serve():
    from bigdataviewer import fiji

    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    fiji.start()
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
    _serve()
