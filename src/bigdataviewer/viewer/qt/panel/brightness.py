"""The part that sets how the chosen sources look: colour, range, gamma and opacity."""

import math
from functools import partial
from typing import Any

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QGridLayout, QWidget

from bigdataviewer.colors import Color
from bigdataviewer.display import content, ranges
from bigdataviewer.display.channels import PALETTE
from bigdataviewer.display.state import WHITE, SourceState, ViewerState
from bigdataviewer.renderer import colormaps
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.panel.histogram import HistogramView
from bigdataviewer.viewer.qt.panel.rows import paint_swatch
from bigdataviewer.viewer.qt.panel.sources import Sources
from bigdataviewer.viewer.qt.widgets import (
    Choice,
    NumberField,
    Slider,
    button,
    column,
    drawn_icon,
    label,
    row,
)

_LABELS = {"filled": "Labels", "outline": "Label outlines"}
_STEPS = 100  # of a slider


class Brightness(QWidget):
    """It shows the values of the current source, and sets those of all that are chosen."""

    def __init__(self, session: Session, sources: Sources, lookups: Lookups, post: Post) -> None:
        super().__init__()
        self._session, self._sources, self._lookups = session, sources, lookups
        self.swatches = {color: button("", partial(self._paint, color)) for color in (WHITE, *PALETTE)}
        for color, swatch in self.swatches.items():
            swatch.setIcon(drawn_icon(16, partial(paint_swatch, box=QRectF(0, 0, 16, 16), colors=[color])))
            swatch.setIconSize(QSize(16, 16))
            swatch.setFixedSize(20, 24)
            swatch.setObjectName("swatch")
            swatch.setToolTip(f"#{bytes(color).hex()}")
        maps = {name: name.capitalize() for name in colormaps.NAMES}
        self.coloring = Choice(
            {"plain": "One colour", "other": "Other colour…", **maps, **_LABELS}, self._color_by
        )
        self.histogram = HistogramView(session, post, self._slide)
        self.ends = NumberField(session.complain), NumberField(session.complain)
        for end, field in enumerate(self.ends):
            field.entered.connect(partial(self._enter, end))
            field.setToolTip(("Shown as black", "Shown at full colour")[end])
        self.auto = button(
            "Auto", lambda: lookups.auto_contrast(sources.chosen), "Fit a range to each chosen channel"
        )
        self.gamma, self.opacity = (
            NumberField(session.complain, 0.01, 100, digits=5),
            NumberField(session.complain, 0, 1, digits=5),
        )
        self.gamma_slider, self.opacity_slider = Slider(), Slider()
        self.gamma.entered.connect(lambda value: self._set(gamma=value))
        self.opacity.entered.connect(lambda value: self._set(opacity=value))
        self.gamma_slider.valueChanged.connect(
            lambda at: self._set(gamma=round(5 ** (2 * at / _STEPS - 1), 2))
        )
        self.opacity_slider.valueChanged.connect(lambda at: self._set(opacity=at / _STEPS))
        grid = QGridLayout()
        for line, parts in enumerate(
            [
                (label("Gamma", "muted"), self.gamma_slider, self.gamma),
                (label("Opacity", "muted"), self.opacity_slider, self.opacity),
            ]
        ):
            for place, part in enumerate(parts):
                grid.addWidget(part, line, place)
        palette = row(*self.swatches.values(), None, self.coloring)
        palette.setSpacing(1)
        layout = column(palette, self.histogram, row(self.ends[0], None, self.auto, None, self.ends[1]), grid)
        layout.setContentsMargins(0, 8, 0, 0)
        self.setLayout(layout)

    @property
    def may_read(self) -> bool:
        """The histogram loads chunks on many threads, which a picture on the move needs for itself."""
        return not (self._session.playing or self._session.dragging or self._lookups.is_starting)

    def refresh(self, state: ViewerState) -> None:
        entry = state.current
        self.coloring.show_value(entry.labels or entry.colormap or "plain")
        low, high = state.range_of(entry)
        for field, value in zip(self.ends, (low, high), strict=True):
            field.show_value(value, abs(high - low) / 1000)
        self.gamma.show_value(entry.gamma)
        self.opacity.show_value(entry.opacity)
        self.gamma_slider.show_value(round((math.log(entry.gamma, 5) + 1) / 2 * _STEPS), _STEPS)
        self.opacity_slider.show_value(round(entry.opacity * _STEPS), _STEPS)
        for widget in (self.histogram, *self.ends, self.auto, self.gamma, self.gamma_slider):
            widget.setEnabled(not entry.labels)
        alike = [i for i in self._sources.chosen if state.sources[i].range_group == entry.range_group]
        self.histogram.refresh(state, alike, may_read=self.may_read and not entry.labels)

    def ask_for_color(self) -> None:
        """Each colour shows at once, and Cancel brings the old ones back."""
        session = self._session
        before = {
            id(entry.source): entry for entry in map(session.state.sources.__getitem__, self._sources.chosen)
        }

        def affected() -> dict[int, SourceState]:
            entries = enumerate(session.state.sources)
            return {index: before[id(entry.source)] for index, entry in entries if id(entry.source) in before}

        def paint(color: QColor) -> None:
            fields = {"color": (color.red(), color.green(), color.blue()), "labels": None}
            session.update(content.styled(session.state, list(affected()), fields))

        def keep(color: QColor) -> None:
            paint(color)
            self._fit_former_labels(affected())

        def restore() -> None:
            names = "color", "colormap", "labels", "opacity"
            looks = {index: {name: getattr(old, name) for name in names} for index, old in affected().items()}
            session.update(session.state.with_each(looks))

        chooser = QColorDialog(QColor(*session.state.current.color), self)
        chooser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        chooser.currentColorChanged.connect(paint)
        chooser.colorSelected.connect(keep)
        chooser.rejected.connect(restore)
        chooser.open()

    def _set(self, **fields: Any) -> None:
        self._session.update(content.styled(self._session.state, self._sources.chosen, fields))

    def _paint(self, color: Color) -> None:
        self._color_by("plain", color=color)

    def _color_by(self, choice: str, **fields: Any) -> None:
        state = self._session.state
        entry = state.current
        if choice == "other":
            self.coloring.show_value(entry.labels or entry.colormap or "plain")
            self.ask_for_color()
        elif choice in _LABELS:
            self._set(labels=choice)
        else:
            self._set(labels=None, colormap=None if choice == "plain" else choice, **fields)
            self._fit_former_labels({index: state.sources[index] for index in self._sources.chosen})

    def _fit_former_labels(self, before: dict[int, SourceState]) -> None:
        """Labels have no range that would suit an image."""
        if indices := [index for index, entry in before.items() if entry.labels]:
            self._lookups.auto_contrast(indices)

    def _enter(self, end: int, value: float) -> None:
        edit = partial(ranges.typed, end=end, value=value)
        self._session.update(ranges.edited(self._session.state, self._sources.chosen, edit))

    def _slide(self, end: int, value: float, axis: tuple[float, float]) -> None:
        edit = partial(ranges.slid, end=end, value=value, bounds=axis)
        self._session.update(ranges.edited(self._session.state, self._sources.chosen, edit))
