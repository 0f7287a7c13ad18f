"""Finding out whether a window can open, since Qt ends the whole process when it cannot."""

import os
import re
import subprocess
import sys

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import python_executable, require_extra

_TRIAL = "from PySide6.QtWidgets import QApplication; QApplication([])"
_TRIAL_SECONDS = 30


def why_no_display() -> str | None:
    """One line on what keeps a window from opening, or None if nothing does."""
    if "PySide6.QtWidgets" in sys.modules and sys.modules["PySide6.QtWidgets"].QApplication.instance():
        return None
    has_own_screen = sys.platform in ("win32", "darwin") and not os.environ.get("QT_QPA_PLATFORM")
    if not (has_own_screen or any(map(os.environ.get, ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY")))):
        return (  # before the extra, which would not help
            "The viewer needs a display, and DISPLAY is not set. "
            "To look at it in a browser instead, run: bdv serve DATA"
        )
    try:
        require_extra("viewer", "The viewer")
    except BigDataViewerError as error:
        return str(error)
    return None if has_own_screen else _try_in_a_child()


def _try_in_a_child() -> str | None:
    try:
        trial = subprocess.run(
            [python_executable(), "-P", "-c", _TRIAL],
            env=os.environ | {"QT_LOGGING_RULES": "qt.core.library.debug=true"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TRIAL_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return f"The viewer cannot open a window: the display did not answer within {_TRIAL_SECONDS} s"
    if trial.returncode == 0:
        return None
    return f"The viewer cannot open a window: {_cause(trial.stderr.decode(errors='replace'))}"


def _cause(log: str) -> str:
    if found := re.search(r"could not connect to display *(\S*)", log):
        return f"there is no connection to the display '{found[1]}'"
    if found := re.search(r"([\w.+-]+): cannot open shared object file", log):
        return f"Qt needs the system library {found[1]}, which is not installed"
    if found := re.search(r"cannot load: (.*)", log):
        return found[1].strip()
    if found := re.search(r'Could not (?:find|load) the Qt platform plugin "[^"]*"', log):
        return f"{found[0].replace('Could', 'could')}; check QT_QPA_PLATFORM and QT_PLUGIN_PATH"
    return log.strip().rpartition("\n")[2] or "Qt did not start"
