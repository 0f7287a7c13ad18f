"""The page of keys, as the user's keymap has them."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QFrame, QGridLayout, QLayout, QScrollArea, QWidget

from bigdataviewer.viewer.model.keymap import Keymap
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.dialogs import Dialog
from bigdataviewer.viewer.qt.widgets import column, framed, label, row

# For each line the actions, between commas, and what they do. Of several actions, each shows its first key.
_CARDS = {
    "Mouse and trackpad": [
        ("drag rotate", "Rotate"),
        ("drag translate", "Pan"),
        ("scroll browse z", "Move through the volume"),
        ("scroll planes", "Step plane by plane"),
        ("scroll zoom", "Zoom about the pointer; or pinch"),
        ("center on pointer", "Centre on the pointer"),
        ("2d scroll zoom", "In 2D: zoom"),
    ],
    "Navigation: hold Shift for 10× faster, Ctrl for slower": [
        ("axis x, axis y, axis z", "Choose the axis of rotation"),
        ("rotate left, rotate right", "Rotate"),
        ("zoom in, zoom out", "Zoom in, out"),
        ("forward z, backward z", "Move through the volume"),
        ("next plane, previous plane", "Next, previous plane"),
        ("align XY plane, align ZY plane, align XZ plane", "Show the XY, ZY, XZ plane"),
        ("fit view", "Fit into the window"),
        ("go to position", "Go to a position"),
        ("previous timepoint, next timepoint", "Previous, next timepoint"),
        ("play", "Play, pause"),
    ],
    "Bookmarks: then type a character": [
        ("set bookmark, go to bookmark", "Set one, go to it"),
        ("go to bookmark rotation", "Take only its orientation"),
    ],
    "Display": [
        ("expand and focus cards panel, collapse cards panel", "Open, close the side panel"),
        ("brightness settings, visibility and grouping", "Its brightness, its groups"),
        ("auto contrast", "Automatic contrast"),
        ("toggle fused mode, toggle grouping", "Fused mode, grouping"),
        ("toggle interpolation, toggle blending mode", "Interpolation, blending"),
        ("toggle panes, toggle slab", "Three panes, slab projection"),
        ("set current source 0, …, set current source 9", "Make a source or group current"),
        ("toggle source visibility 0, …", "Switch it on or off in fused mode"),
    ],
    "Tools": [
        ("toggle ruler", "Ruler"),
        ("crop", "Crop"),
        ("toggle manual transformation", "Start, apply a manual transform"),
        ("reset manual transformation, abort", "Reset it, abort it"),
        ("record movie, record max projection movie", "Record a movie; of a projection"),
    ],
    "Files": [
        ("open", "Open in a new window"),
        ("add", "Add to this one; or drop files on it"),
        ("save settings, load settings", "Save, load settings"),
        ("save screenshot", "Save a screenshot"),
        ("close window", "Close"),
        ("help", "This page"),
    ],
}


class HelpDialog(Dialog):
    def __init__(self, window: QWidget, session: Session, keymap: Keymap) -> None:
        super().__init__(window, session, "Keys and Mouse" + f" ({keymap.name})" * (keymap.name != "Default"))
        cards = [_card(title, entries, keymap) for title, entries in _CARDS.items()]
        page, scroll = framed(row(column(*cards[:3]), column(*cards[3:]))), QScrollArea(widgetResizable=True)
        self.setLayout(column(scroll))
        scroll.setWidget(page)
        self.ensurePolished()
        for layout in page.findChildren(QLayout):  # they were measured without the theme
            layout.invalidate()
        self.resize((page.sizeHint() + QSize(48, 48)).boundedTo(self.screen().availableSize() * 0.9))


def _card(title: str, entries: list[tuple[str, str]], keymap: Keymap) -> QFrame:
    grid = QGridLayout()
    grid.setVerticalSpacing(4)
    grid.setHorizontalSpacing(14)
    grid.setColumnMinimumWidth(0, 110)
    grid.setColumnStretch(1, 1)
    for line, (names, effect) in enumerate(entries):
        actions = names.split(", ")
        most = 2 if len(actions) == 1 else 1
        keys = [key for name in actions for key in ([name] if name == "…" else keymap.keys(name)[:most])]
        caps = row(*(label(key, "" if key == "…" else "key") for key in keys), None)
        caps.setSpacing(4)
        grid.addLayout(caps, line, 0, Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(label(effect), line, 1)
    return framed(column(label(title, "heading"), grid, None), "card")
