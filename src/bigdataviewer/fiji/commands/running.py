"""Running a command, on either side of the seam, and reporting what stops it."""

import traceback
import warnings
from importlib import import_module

from bigdataviewer.errors import BigDataViewerError, BigDataViewerWarning
from bigdataviewer.fiji.commands.asking.prompt import Cancelled, Prompt
from bigdataviewer.fiji.commands.labels import COMMANDS
from bigdataviewer.fiji.jvm.java import bridge, java_class, message_of


def run_command(name: str) -> None:
    command, macros = COMMANDS[name], java_class("BdvMacros")
    try:
        with warnings.catch_warnings(), Prompt(command) as prompt:
            warnings.simplefilter("always", BigDataViewerWarning)
            warnings.showwarning = lambda message, *_, **__: java_class("ij.IJ").log(f"Warning: {message}")
            import_module(f"bigdataviewer.fiji.commands.{name}_command").run(prompt)
    except Cancelled:
        macros.cancel(command.label)
    except (BigDataViewerError, OSError, MemoryError) as error:
        macros.fail(command.label, str(error) or "Out of memory")
    except bridge().error as error:
        if macros.endsMacro(bridge().thrown(error)):
            raise
        macros.fail(command.label, message_of(error))
    except Exception as error:
        java_class("ij.IJ").log(traceback.format_exc())
        macros.fail(
            command.label, f"{error!r}. This is a fault of bigdataviewer's; the Log window has the details"
        )
