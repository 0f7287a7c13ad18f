"""The page of keys."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtWidgets import QFrame, QGridLayout, QScrollArea, QWidget

from bigdataviewer.viewer.model.keymap import HELP
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.widgets import Panel, column, framed, label, row


class HelpDialog(Panel):
    def __init__(self, window: QWidget, session: Session) -> None:
        super().__init__(window, session, "Keys and Mouse")
        cards = [_card(title, entries) for title, entries in HELP.items()]
        page, scroll = framed(row(column(*cards[:3]), column(*cards[3:]))), QScrollArea(widgetResizable=True)
        self.setLayout(column(scroll))
        page.setParent(scroll)  # before it is measured, or the theme would not count
        scroll.setWidget(page)
        self.resize((page.sizeHint() + QSize(36, 28)).boundedTo(self.screen().availableSize() * 0.9))


def _card(title: str, entries: list[tuple[str, str]]) -> QFrame:
    grid = QGridLayout()
    grid.setVerticalSpacing(4)
    grid.setHorizontalSpacing(14)
    grid.setColumnMinimumWidth(0, 110)
    grid.setColumnStretch(1, 1)
    for line, (keys, effect) in enumerate(entries):
        caps = row(*(label(key, "key") for key in keys.split(" / ")), None)
        caps.setSpacing(4)
        grid.addLayout(caps, line, 0, Qt.AlignmentFlag.AlignVCenter)
        grid.addWidget(label(effect), line, 1)
    return framed(column(label(title, "heading"), grid, None), "card")
