"""The side panel: the sources above, and below them the parts that edit the chosen ones."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QScrollArea, QTabWidget

from bigdataviewer.viewer.model.background import Post
from bigdataviewer.viewer.model.lookups import Lookups
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.panel.brightness import Brightness
from bigdataviewer.viewer.qt.panel.groups import Groups
from bigdataviewer.viewer.qt.panel.min_max import MinMaxGroups
from bigdataviewer.viewer.qt.panel.sources import Sources
from bigdataviewer.viewer.qt.widgets import Choice, column, framed, label, row

PANEL_WIDTH = 330


class SidePanel(QScrollArea):
    """Only the part that can be seen follows the session, and only if more than the view has changed."""

    def __init__(self, session: Session, lookups: Lookups, post: Post) -> None:
        super().__init__(widgetResizable=True)
        self._session = session
        self._seen: object = None
        self.sources = Sources(session)
        self.brightness = Brightness(session, self.sources, lookups, post)
        self.groups, self.min_max = Groups(session, self.sources), MinMaxGroups(session, self.sources)
        self.parts = QTabWidget()
        self.parts.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        for title, part in (
            ("Brightness", self.brightness),
            ("Groups", self.groups),
            ("Min-max", self.min_max),
        ):
            self.parts.addTab(part, title)
        self.parts.currentChanged.connect(self._follow)
        self.blending = Choice(
            {"sum": "Sum", "average": "Average", "max": "Maximum"},
            lambda name: session.change(blending=name),
        )
        self.even = QCheckBox("Even overlaps")
        self.even.setToolTip(
            "Average the sources of one channel and colour, so that their overlaps do not glow"
        )
        self.even.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.even.clicked.connect(lambda even: session.change(even_overlaps=even))
        layout = column(
            self.sources, row(label("Blending", "muted"), self.blending, None, self.even), self.parts
        )
        layout.setStretch(0, 1)
        self.setWidget(framed(layout))
        layout.setContentsMargins(10, 6, 10, 8)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(PANEL_WIDTH - 20)
        self.setFocusProxy(self.sources.list)
        self.sources.list.swatch_clicked.connect(lambda _: self.brightness.ask_for_color())
        self.sources.list.doubleClicked.connect(lambda _: lookups.fit_view(self.sources.chosen))
        session.listeners.append(self._follow)

    def sizeHint(self) -> QSize:
        return QSize(PANEL_WIDTH, 0)

    def showEvent(self, event: QShowEvent) -> None:
        self._follow()

    def _follow(self, *_: object) -> None:
        session, state = self._session, self._session.state
        self.sources.keep_choice(state)
        seen = (
            (state.sources, state.groups, state.range_groups, state.timepoint, self.sources.chosen),
            (state.current_source, state.current_group, state.fused, state.grouped, state.blending),
            (state.even_overlaps, session.revision, self.parts.currentIndex(), self.brightness.may_read),
        )
        if self.isVisible() and seen != self._seen:
            self._seen = seen
            self.sources.refresh(state)
            self.blending.show_value(state.blending)
            self.even.setChecked(state.even_overlaps)
            (self.brightness, self.groups, self.min_max)[self.parts.currentIndex()].refresh(state)
