"""The Visibility & Grouping dialog."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QSplitter, QWidget

from bigdataviewer.display.state import ViewerState
from bigdataviewer.spimdata import list_ids
from bigdataviewer.viewer.model import commands
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.table import Column, StateTable
from bigdataviewer.viewer.qt.widgets import Panel, column, framed, label, row


class VisibilityDialog(Panel):
    def __init__(self, window: QWidget, session: Session) -> None:
        super().__init__(window, session, "Visibility & Grouping")
        self.sources, self.groups = StateTable(), StateTable()
        self.fused, self.grouped = QCheckBox("Enable fused mode"), QCheckBox("Enable grouping")
        self.fused.clicked.connect(lambda: commands.toggle_fused(session))
        self.grouped.clicked.connect(lambda: commands.toggle_grouping(session))
        halves = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False, handleWidth=12)
        for title, hint, table, switch in (
            ("Sources", "the numbered columns assign them to groups", self.sources, self.fused),
            ("Groups", "double-click a name to change it", self.groups, self.grouped),
        ):
            halves.addWidget(
                framed(column(row(label(title, "heading"), label(hint, "muted"), None, switch), table))
            )
        self.setLayout(column(halves))
        line = self.sources.verticalHeader().defaultSectionSize()
        heights = [line * (rows + 1) + 44 for rows in (min(max(len(session.state.sources), 3), 12), 10)]
        self.resize(760, sum(heights) + 34)
        halves.setSizes(heights)

    def refresh(self, state: ViewerState) -> None:
        session, visible = self.session, set(state.present(state.visible))
        self.fused.setChecked(state.fused)
        self.grouped.setChecked(state.grouped)

        def toggle_source(index: int) -> None:
            session.update(session.state.with_sources([index], active=not state.sources[index].active))

        def toggle_group(index: int) -> None:
            session.update(session.state.with_group(index, active=not state.groups[index].active))

        def is_member(group: int, source: int) -> bool:
            return source in state.groups[group].members

        def toggle_member(group: int, source: int) -> None:
            session.update(session.state.with_group(group, members=state.groups[group].members ^ {source}))

        def choose_source(index: int) -> None:
            session.change(current_source=index)

        def choose_group(index: int) -> None:
            session.update(session.state.with_current_group(index))

        def rename(index: int, name: str) -> None:
            session.update(session.state.with_group(index, name=name))

        def assigned(index: int) -> str:
            members = sorted(state.groups[index].members)
            if len(members) > 3:
                return "sources " + list_ids([member + 1 for member in members])
            return ", ".join(state.sources[member].source.name for member in members)

        number = Column("#", "muted", 36, lambda index: str(index + 1))
        memberships = [
            Column(str(i + 1), "check", 26, partial(is_member, i), partial(toggle_member, i), tip=group.name)
            for i, group in enumerate(state.groups)
        ]
        source_columns = [
            number,
            Column("Name", "text", 0, lambda index: state.sources[index].source.name, choose_source),
            Column("Current", "radio", 60, lambda index: index == state.current_source, choose_source),
            Column("Active in fused", "check", 60, lambda index: state.sources[index].active, toggle_source),
            Column("Visible", "lamp", 70, lambda index: index in visible),
            *memberships,
        ]
        group_columns = [
            number,
            Column("Name", "text", 0, lambda index: state.groups[index].name, rename=rename),
            Column("Key", "muted", 36, lambda index: "1234567890"[index : index + 1]),
            Column("Current", "radio", 60, lambda index: index == state.current_group, choose_group),
            Column("Active in fused", "check", 60, lambda index: state.groups[index].active, toggle_group),
            Column("Assigned sources", "muted", 280, assigned),
        ]
        self.sources.fill(source_columns, len(state.sources), state.current_source)
        self.groups.fill(group_columns, len(state.groups), state.current_group)
