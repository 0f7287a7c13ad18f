"""The part for groups: sets of sources that are shown and moved together."""

from dataclasses import replace

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QWidget

from bigdataviewer.display.state import SourceGroup, ViewerState
from bigdataviewer.viewer.model import commands
from bigdataviewer.viewer.model.session import Session
from bigdataviewer.viewer.qt.panel.rows import Row, RowList
from bigdataviewer.viewer.qt.panel.sources import Sources
from bigdataviewer.viewer.qt.widgets import button, column, row


class Groups(QWidget):
    """The selected row is the current group. A tick makes a group active, and a double click renames it."""

    def __init__(self, session: Session, sources: Sources) -> None:
        super().__init__()
        self._session, self._sources = session, sources
        self.list = RowList(self._describe, lambda index, name: self._edit(index, name=name))
        self.list.setSelectionMode(RowList.SelectionMode.SingleSelection)
        self.list.selected.connect(self._make_current)
        self.list.check_clicked.connect(
            lambda index: self._edit(index, active=not session.state.groups[index].active)
        )
        self.grouped = QCheckBox("Show groups in place of sources")
        self.grouped.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.grouped.clicked.connect(lambda: commands.toggle_grouping(session))
        self.add = button("Add", lambda: self._assign(True), "Put the sources chosen above into this group")
        self.remove = button(
            "Remove", lambda: self._assign(False), "Take the sources chosen above out of this group"
        )
        self.new = button("New group", self._new, "Make a group of the sources chosen above")
        layout = column(self.grouped, self.list, row(self.add, self.remove, None, self.new))
        layout.setContentsMargins(0, 8, 0, 0)
        self.setLayout(layout)

    def refresh(self, state: ViewerState) -> None:
        self.grouped.setChecked(state.grouped)
        self.list.fill(len(state.groups), [state.current_group])
        members = state.groups[state.current_group].members
        self.add.setEnabled(not members.issuperset(self._sources.chosen))
        self.remove.setEnabled(not members.isdisjoint(self._sources.chosen))

    def _describe(self, index: int) -> Row:
        state = self._session.state
        group = state.groups[index]
        count = len(group.members)
        detail = (
            state.sources[min(group.members)].name if count == 1 else f"{count} sources" if count else "empty"
        )
        return Row(group.name, detail, "all" if group.active else "none")

    def _edit(self, index: int, **fields: object) -> None:
        self._session.update(self._session.state.with_group(index, **fields))

    def _make_current(self) -> None:
        """Without grouping the current source stays, so that the chosen sources can still be added."""
        state = self._session.state
        for index in self.list.selected_rows():
            self._session.update(
                state.with_current_group(index) if state.grouped else replace(state, current_group=index)
            )

    def _assign(self, joins: bool) -> None:
        state = self._session.state
        members, chosen = state.groups[state.current_group].members, frozenset(self._sources.chosen)
        self._edit(state.current_group, members=members | chosen if joins else members - chosen)

    def _new(self) -> None:
        """In the first empty place, since only the first ten have keys."""
        state, chosen = self._session.state, frozenset(self._sources.chosen)
        groups = (*state.groups, SourceGroup(f"group {len(state.groups) + 1}"))
        index = next(index for index, group in enumerate(groups) if not group.members)
        grown = replace(state, groups=groups[: max(len(state.groups), index + 1)], current_group=index)
        self._session.update(grown.with_group(index, members=chosen, active=True))
