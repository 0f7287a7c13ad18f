"""The look of the viewer. It is set window by window, so a host application keeps its own."""

from functools import cache
from pathlib import Path
from string import Template

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QWidget

WINDOW = "#1b1d22"
SURFACE = "#24272e"
FIELD = "#14161a"
RAISED = "#30343d"
LINE = "#3c414c"
TEXT = "#e6e8ec"
MUTED = "#99a0ad"
ACCENT = "#4c9aff"
SELECTED = "#263852"
CHECKED = "#2f7be5"
OUTLINE = "#596070"
LIT = "#2ee66b"
WARNING = "#ffb454"


@cache
def _style_sheet() -> str:
    folder = Path(__file__).parent
    colors = {name: value for name, value in globals().items() if name.isupper()}
    return Template((folder / "style.qss").read_text("utf-8")).substitute(colors, FOLDER=folder.as_posix())


def apply_theme(window: QWidget) -> None:
    palette = QPalette(QColor(RAISED), QColor(WINDOW))
    palette.setColor(QPalette.ColorRole.Highlight, QColor(ACCENT))
    window.setPalette(palette)
    window.setStyleSheet(_style_sheet())
