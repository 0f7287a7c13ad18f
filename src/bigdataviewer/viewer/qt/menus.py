"""The menu bar, and the switches at its right end. Each entry runs an action of `model.actions`."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup, QResizeEvent
from PySide6.QtWidgets import QMenu, QMenuBar

from bigdataviewer.viewer.model.actions import ACTIONS
from bigdataviewer.viewer.qt.pane_grid import PaneGrid
from bigdataviewer.viewer.qt.widgets import button, framed, row

_MENUS: dict[str, list[tuple[str, str] | None]] = {
    "&File": [
        ("Open in a New Window…", "open"),
        ("Add to This Window…", "add"),
        None,
        ("Load Settings…", "load settings"),
        ("Save Settings…", "save settings"),
        ("Save Screenshot…", "save screenshot"),
        None,
        ("Close", "close window"),
    ],
    "&View": [
        ("Fit to Window", "fit view"),
        ("Go to Position…", "go to position"),
        ("XY Plane", "align XY plane"),
        ("ZY Plane", "align ZY plane"),
        ("XZ Plane", "align XZ plane"),
        None,
        ("Three Panes", "toggle panes"),
        ("Slab Projection", "toggle slab"),
        ("Play", "play"),
        None,
        ("Set Bookmark", "set bookmark"),
        ("Go to Bookmark", "go to bookmark"),
        ("Take Bookmark's Orientation", "go to bookmark rotation"),
        None,
    ],
    "&Settings": [
        ("Side Panel", "expand and focus cards panel"),
        ("Brightness && Color", "brightness settings"),
        ("Visibility && Grouping", "visibility and grouping"),
        ("Auto Contrast", "auto contrast"),
        None,
        ("Fused Mode", "toggle fused mode"),
        ("Grouping", "toggle grouping"),
        ("Trilinear Interpolation", "toggle interpolation"),
        ("Next Blending", "toggle blending mode"),
    ],
    "&Tools": [
        ("Ruler", "toggle ruler"),
        ("Crop…", "crop"),
        None,
        ("Manual Transform", "toggle manual transformation"),
        ("Save Manual Transforms into the XML", "save manual transformation"),
        None,
        ("Record Movie…", "record movie"),
        ("Record Max-Projection Movie…", "record max projection movie"),
    ],
    "&Help": [("Keys and Mouse", "help")],
}
_SWITCHES = {
    "toggle fused mode": ("Fused", "Show all active sources or groups"),
    "toggle interpolation": ("Smooth", "Trilinear interpolation"),
    "toggle panes": ("3 Panes", "Three linked orthogonal slices"),
    "toggle slab": ("Slab", "Project a slab around the slice"),
    "toggle ruler": ("Ruler", "Drag to measure"),
    "expand and focus cards panel": ("Panel", "Sources, brightness and groups"),
}
_RATES = (2, 5, 10, 30)


class Menus(QMenuBar):
    """The keys are only named here: as shortcuts, they would fire while a bookmark's name is typed."""

    def __init__(
        self, grid: PaneGrid, has_panel: Callable[[], bool], toggle_panel: Callable[[], object]
    ) -> None:
        super().__init__()
        self.setNativeMenuBar(False)  # which has no place for the switches
        self._shared, self._has_panel = grid.shared, has_panel
        self.entries: dict[str, QAction] = {}

        def command(name: str) -> Callable[[], object]:
            return (
                toggle_panel if name == "expand and focus cards panel" else partial(grid.shared.perform, name)
            )

        menus = {title: self.addMenu(title) for title in _MENUS}
        for title, entries in _MENUS.items():
            for entry in entries:
                if entry is None:
                    menus[title].addSeparator()
                    continue
                text, name = entry
                action = menus[title].addAction("\t".join([text, *grid.shared.keymap.keys(name)[:1]]))
                action.setCheckable(name in self._positions())
                action.triggered.connect(partial(lambda run, *_: run(), command(name)))
                self.entries[name] = action
        self._add_choices(menus["&View"], grid)
        self.switches = {}
        for name, (text, tip) in _SWITCHES.items():
            keys = "".join(f" ({key})" for key in grid.shared.keymap.keys(name)[:1])
            self.switches[name] = switch = button(text, command(name), tip + keys)
            switch.setCheckable(True)
            switch.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        layout = row(*self.switches.values())
        layout.setSpacing(2)
        self._corner = framed(layout)
        self._corner.setObjectName("bar")
        self.setCornerWidget(self._corner)
        grid.shared.session.listeners.append(self._follow)

    def _add_choices(self, menu: QMenu, grid: PaneGrid) -> None:
        def show(name: str, shown: bool) -> None:
            grid.shared.shows[name] = shown
            grid.shared.session.notify()

        speeds, group = menu.addMenu("Playing Speed"), QActionGroup(self)
        for rate in _RATES:
            action = group.addAction(speeds.addAction(f"{rate} timepoints a second"))
            action.setCheckable(True)
            action.setChecked(1000 // rate == grid.player.interval())
            action.triggered.connect(lambda _=False, wait=1000 // rate: grid.player.setInterval(wait))
        for name in grid.shared.shows:
            action = menu.addAction(name)
            action.setCheckable(True)
            action.setChecked(True)
            action.toggled.connect(partial(show, name))

    def _positions(self) -> dict[str, bool]:
        session, state = self._shared.session, self._shared.session.state
        return {
            "toggle fused mode": state.fused,
            "toggle grouping": state.grouped,
            "toggle interpolation": state.interpolation == "linear",
            "toggle panes": session.orthogonal,
            "toggle slab": state.thickness > 0,
            "toggle ruler": session.measuring,
            "play": session.playing,
            "expand and focus cards panel": self._has_panel(),
        }

    def _follow(self) -> None:
        positions, flat = self._positions(), self._shared.session.flat
        for controls in (self.entries, self.switches):
            for name, control in controls.items():
                if name in positions:
                    control.setChecked(positions[name])
                if ACTIONS[name].space == "3d":
                    control.setEnabled(not flat)

    def resizeEvent(self, event: QResizeEvent) -> None:
        """In a narrow window the switches go, from the first on: the menus have them all."""
        room = self.width() - sum(self.fontMetrics().horizontalAdvance(title) + 16 for title in _MENUS) - 30
        for switch in reversed(self.switches.values()):
            room -= switch.sizeHint().width() + 2
            switch.setVisible(room > 0 or switch.text() == "Panel")
        self._corner.adjustSize()
        super().resizeEvent(event)
