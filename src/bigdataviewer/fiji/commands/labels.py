"""The commands' names and places in the menus. Knows no Java."""

from dataclasses import dataclass

SUFFIX = " (Python)"
TAKE_OVER_MARK = "bigdataviewer-takes-over-labels"
"""A resource on the class path, if the user asked at install for the bare labels to reach us."""


@dataclass(frozen=True)
class Command:
    name: str
    """What `fiji.run_command` takes. The function `run` of the module `fiji.commands.<name>_command` is it."""
    menu: str
    bare_labels: tuple[str, ...]
    """What the Java commands are called."""
    takes_image: bool = False

    @property
    def label(self) -> str:
        return self.bare_labels[0] + SUFFIX


COMMANDS = {
    command.name: command
    for command in (
        Command("open", "Plugins>BigDataViewer", ("Open XML/HDF5",)),
        Command("open_image", "Plugins>BigDataViewer", ("Open Current Image",), takes_image=True),
        Command("export", "Plugins>BigDataViewer", ("Export Current Image as XML/HDF5",), takes_image=True),
        Command("export_n5", "Plugins>BigDataViewer", ("Export Current Image as XML/N5",), takes_image=True),
        Command("export_zarr", "Plugins>BigDataViewer", ("Export as OME-Zarr",), takes_image=True),
        Command("import_fused", "Plugins>BigDataViewer", ("Import Fused Volume",)),
        Command(
            "resave",
            "Plugins>BigDataViewer",
            ("Resave as HDF5", "As HDF5", "As HDF5 ...", "Resave as HDF5 (local)"),
        ),
        Command("import", "File>Import", ("BigDataViewer...",)),
    )
}
