"""The Brightness & Color dialog."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QScrollArea, QWidget

from bigdataviewer.colors import Color
from bigdataviewer.display import ranges
from bigdataviewer.display.state import ViewerState
from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.histogram import HistogramView
from bigdataviewer.viewer.qt.range_card import RangeCard
from bigdataviewer.viewer.qt.table import Column, StateTable
from bigdataviewer.viewer.qt.widgets import Panel, button, column, framed, label, row

_MOST_CARDS = 12


class BrightnessDialog(Panel):
    """With many min-max groups, it shows those around the current source's."""

    def __init__(self, window: QWidget, session: Session, lookups: Lookups, post: Post) -> None:
        super().__init__(window, session, "Brightness & Color")
        self.sources = StateTable()
        self.sources.setFixedWidth(290)
        self.histogram = HistogramView(session, post)
        self.cards: dict[int, RangeCard] = {}
        self.auto = button(
            "Auto",
            lambda: lookups.auto_contrast([session.state.current_source]),
            "Fit a range of its own to the current source (C)",
        )
        self.auto_all = button(
            "Auto all",
            lambda: lookups.auto_contrast(range(len(session.state.sources))),
            "Fit a range of its own to every source",
        )
        self._name, self._paging = label(role="muted"), label(role="muted")
        self._current_group = -1
        self._list = column(self._paging, None)
        self._scroll = QScrollArea(widgetResizable=True)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setWidget(framed(self._list))

        title = row(label("Histogram", "heading"), self._name, None, self.auto, self.auto_all)
        heading = label("Sources and colors", "heading")
        heading.setMinimumHeight(self.auto.sizeHint().height())
        layout = row(column(heading, self.sources), column(title, self.histogram, self._scroll))
        layout.setSpacing(12)
        self.setLayout(layout)
        self.resize(840, 400 if len(session.state.sources) == 1 else 540)

    def refresh(self, state: ViewerState) -> None:
        def choose(index: int) -> None:
            self.session.change(current_source=index)

        columns = [
            Column("Color", "swatch", 46, lambda index: state.sources[index].color, self._choose_color),
            Column("Name", "text", 0, lambda index: state.sources[index].source.name, choose),
            Column("Group", "muted", 46, lambda index: str(state.sources[index].range_group + 1), choose),
        ]
        self.sources.fill(columns, len(state.sources), state.current_source)
        name = state.current.source.name
        self._name.setText(self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 220))
        self.histogram.refresh(state)
        self._refresh_cards(state)

    def _refresh_cards(self, state: ViewerState) -> None:
        count, current = len(state.range_groups), state.current.range_group
        first = current - current % _MOST_CARDS
        page = range(first, min(count, first + _MOST_CARDS))
        self._paging.setText(
            f"Groups {first + 1}–{page[-1] + 1} of {count}. Choose a source to reach its group."
        )
        self._paging.setVisible(count > _MOST_CARDS)
        for group in [group for group in self.cards if group not in page]:
            card = self.cards.pop(group)
            self._list.removeWidget(card)
            card.hide()
            card.deleteLater()
        # One at a time keeps input flowing.
        if absent := [group for group in page if group not in self.cards]:
            card = self.cards[absent[0]] = RangeCard(self.session, absent[0])
            self._list.insertWidget(len(self.cards), card)
            QTimer.singleShot(1, self, lambda: self._refresh_cards(self.session.state))
        elif current != self._current_group:
            self._current_group = current
            shown = self.cards[current]  # it has its place only once the list is laid out
            QTimer.singleShot(30, shown, lambda: self._scroll.ensureWidgetVisible(shown, 0, 0))
        for group, card in self.cards.items():
            card.refresh(state, frozenset(ranges.members(state)[group]))

    def _choose_color(self, index: int) -> None:
        entry = self.session.state.sources[index]

        def paint(color: Color) -> None:
            state = self.session.state
            found = [i for i, each in enumerate(state.sources) if each.source is entry.source]
            self.session.update(state.with_sources(found, color=color))

        chooser = QColorDialog(QColor(*entry.color), self)
        chooser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        chooser.currentColorChanged.connect(lambda color: paint((color.red(), color.green(), color.blue())))
        chooser.rejected.connect(lambda: paint(entry.color))
        chooser.open()
