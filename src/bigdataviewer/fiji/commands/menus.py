"""Putting the commands into ImageJ's menus, and running them from there."""

import traceback
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module

import jpype

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.fiji.commands.asking.prompt import Cancelled, Prompt
from bigdataviewer.fiji.commands.labels import COMMANDS, TAKE_OVER_MARK, Command
from bigdataviewer.fiji.jvm.java import (
    JavaObject,
    callback,
    generated_class,
    is_headless,
    is_instance,
    java_class,
    message_of,
)

_PLUGIN_MEMBERS = (
    "public static java.util.function.Consumer commands;",
    "public BdvCommand() { }",
    "public void run(String name) { commands.accept(name); }",
)


def register_commands() -> None:
    """Add our labels and menu items, and take those bare labels that are free. Safe to repeat."""
    plugin = _plugin_class().class_.getName()
    table = _command_table()
    take_over = java_class("ij.IJ").getClassLoader().getResource(TAKE_OVER_MARK) is not None
    for command in COMMANDS.values():
        target = f'{plugin}("{command.name}")'
        installed_script = table.put(command.label, target)
        for label in command.bare_labels:
            if take_over or table.get(label) in (None, installed_script):
                table.put(label, target)
        if (window := java_class("ij.IJ").getInstance()) is not None:
            _add_menu_item(command, window)


def run_command(name: str) -> None:
    """Run "open", "import", "export" or "resave" as its menu item does. The scripts in a Fiji folder call this.

    It asks in dialogs, or reads the options of the macro that is running. An error is shown, and stops the macro.
    """
    if name not in COMMANDS:
        raise BigDataViewerError(f"There is no command {name!r}; the commands are {', '.join(COMMANDS)}")
    if not jpype.isJVMStarted():
        raise BigDataViewerError("ImageJ is not running; call fiji.start() first")
    register_commands()
    command = COMMANDS[name]
    try:
        with warnings.catch_warnings(), Prompt(command) as prompt:
            warnings.simplefilter("always", BigDataViewerWarning)
            warnings.showwarning = lambda message, *_, **__: java_class("ij.IJ").log(f"Warning: {message}")
            import_module(f"bigdataviewer.fiji.commands.{name}_command").run(prompt)
    except Cancelled:
        _cancel(command)
    except (BigDataViewerError, OSError, MemoryError) as error:
        _fail(command, str(error) or "Out of memory")
    except jpype.JException as error:
        if (
            is_instance(error, "java.lang.ThreadDeath")
            or error.getMessage() == java_class("ij.Macro").MACRO_CANCELED
        ):
            raise  # ImageJ is ending the macro
        _fail(command, message_of(error))
    except Exception as error:
        java_class("ij.IJ").log(traceback.format_exc())
        _fail(command, f"{error!r}. This is a fault of bigdataviewer's; the Log window has the details")


def _fail(command: Command, message: str) -> None:
    """Show an error, and stop the macro that ran the command, if there is one."""
    interpreter = java_class("ij.macro.Interpreter").getInstance()
    if interpreter is not None and is_headless():
        java_class("ij.IJ").log(f"{command.label}: {message}")
        interpreter.setIgnoreErrors(True)  # which makes it stop without building a dialog
    # Both calls may throw, to end the macro's thread. The flags that they set are enough for that.
    with suppress(jpype.JException):
        java_class("ij.IJ").error(command.label, message)
    with suppress(jpype.JException):
        java_class("ij.Macro").abort()


def _cancel(command: Command) -> None:
    """A macro must not go on as if the command had done its work."""
    interpreter = java_class("ij.macro.Interpreter").getInstance()
    if interpreter is not None and java_class("ij.IJ").macroRunning():
        interpreter.setIgnoreErrors(True)
        interpreter.abort(f"{command.label} was cancelled")
    with suppress(jpype.JException):
        java_class("ij.Macro").abort()


@cache
def _plugin_class() -> JavaObject:
    plugin = generated_class("ij.plugin.BdvCommand", "ij.plugin.PlugIn", _PLUGIN_MEMBERS)
    plugin.commands = callback("java.util.function.Consumer", "accept", lambda name: run_command(str(name)))
    return plugin


def _command_table() -> JavaObject:
    menus = java_class("ij.Menus")
    if menus.getCommands() is None:  # plain ImageJ builds it along with the menus, which need a display
        field = menus.class_.getDeclaredField("pluginsTable")
        field.setAccessible(True)
        field.set(None, java_class("java.util.Hashtable")())
    return menus.getCommands()


def _add_menu_item(command: Command, window: JavaObject) -> None:
    top, name = command.menu.split(">")
    parent = java_class("ij.Menus").getImageJMenu(top)
    menu = _item(parent, name) or parent.add(java_class("java.awt.Menu")(name))
    if _item(menu, command.label) is None:
        menu.add(java_class("java.awt.MenuItem")(command.label)).addActionListener(window)


def _item(menu: JavaObject, label: str) -> JavaObject | None:
    items = (menu.getItem(index) for index in range(menu.getItemCount()))
    return next((item for item in items if item.getLabel() == label), None)
