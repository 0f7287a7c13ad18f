"""File choosers that leave the event loop running."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QWidget

_DESCRIPTIONS = ("zarr.json", ".zattrs", ".zgroup", ".zarray", "attributes.json")


def choose_path(
    parent: QWidget,
    title: str,
    proposal: Path,
    then: Callable[[Path], object],
    pattern: str | None = None,
    save: bool = False,
) -> None:
    """Ask for a file that matches `pattern`, or without one for a folder. Saving asks before it replaces."""
    chooser = QFileDialog(parent, title, str(proposal.parent))
    chooser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if pattern is None:
        chooser.setFileMode(QFileDialog.FileMode.Directory)
    else:
        chooser.setNameFilters([pattern, "All files (*)"])
        chooser.setFileMode(QFileDialog.FileMode.AnyFile if save else QFileDialog.FileMode.ExistingFile)
    if save:
        chooser.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        chooser.setDefaultSuffix(proposal.suffix)
    chooser.selectFile(proposal.name)
    chooser.fileSelected.connect(lambda name: then(Path(name)))
    chooser.open()


def choose_data(parent: QWidget, title: str, folder: Path, then: Callable[[list[Path]], object]) -> None:
    """Ask for one file or several. The description of a Zarr or N5 folder stands for that folder."""

    def take(names: list[str]) -> None:
        then([path.parent if path.name in _DESCRIPTIONS else path for path in map(Path, names)])

    chooser = QFileDialog(parent, title, str(folder))
    chooser.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    chooser.setFileMode(QFileDialog.FileMode.ExistingFiles)
    chooser.filesSelected.connect(take)
    chooser.open()
