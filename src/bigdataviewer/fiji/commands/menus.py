"""Putting the commands into the menus of an ImageJ in this process."""

from functools import cache

import jpype

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands import running
from bigdataviewer.fiji.commands.labels import COMMANDS, TAKE_OVER_MARK, Command
from bigdataviewer.fiji.jvm.java import JavaObject, callback, java_class


def register_commands() -> None:
    """Add our labels and menu items, and take those bare labels that are free. Safe to repeat."""
    ij, claim = java_class("ij.IJ"), java_class("BdvLabels").claim
    ij.setProperty("bigdataviewer.commands", _commands())  # where both of our plugins look
    take_over = ij.getClassLoader().getResource(TAKE_OVER_MARK) is not None
    for command in COMMANDS.values():
        target = f'{java_class("BdvCommand").class_.getName()}("{command.name}")'
        claim(command.label, target, True)
        for label in command.bare_labels:
            claim(label, target, take_over)
        if (window := ij.getInstance()) is not None:
            _add_menu_item(command, window)


def run_command(name: str) -> None:
    """Run a command, such as "open", "import", "export" or "resave", as its menu item does.

    It asks in dialogs, or reads the options of the macro that is running. An error is shown, and stops the macro.
    """
    if name not in COMMANDS:
        raise BigDataViewerError(f"There is no command {name!r}; the commands are {', '.join(COMMANDS)}")
    if not jpype.isJVMStarted():
        raise BigDataViewerError("ImageJ is not running; call fiji.start() first")
    register_commands()
    running.run_command(name)


@cache
def _commands() -> JavaObject:
    return callback("java.util.function.Consumer", "accept", lambda name: running.run_command(str(name)))


def _add_menu_item(command: Command, window: JavaObject) -> None:
    top, name = command.menu.split(">")
    parent = java_class("ij.Menus").getImageJMenu(top)
    menu = _item(parent, name) or parent.add(java_class("java.awt.Menu")(name))
    if _item(menu, command.label) is None:
        menu.add(java_class("java.awt.MenuItem")(command.label)).addActionListener(window)


def _item(menu: JavaObject, label: str) -> JavaObject | None:
    items = (menu.getItem(index) for index in range(menu.getItemCount()))
    return next((item for item in items if item.getLabel() == label), None)
