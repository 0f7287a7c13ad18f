"""Running a macro from Python."""

import jpype

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.jvm.java import is_headless, java_class, message_of
from bigdataviewer.fiji.jvm.launch import start


def run_macro(code: str, *, argument: str = "") -> str | None:
    """Run an ImageJ macro, and give what it returns. An error that stops it is raised with its message.

    The macro gets `argument` from `getArgument()`. ImageJ is started if it is not running.
    """
    gateway = start()
    interpreter = java_class("ij.macro.Interpreter")()
    result = failure = None
    try:
        result = interpreter.run(code, argument)
    except jpype.JException as error:
        if error.getMessage() != java_class("ij.Macro").MACRO_CANCELED:  # which is also how `exit()` ends
            failure = message_of(error)
    finally:
        _forget_interpreter()
    if failure := interpreter.getErrorMessage() or failure:
        message = " ".join(str(failure).split())
        if message.startswith("Unrecognized command") and gateway is None and is_headless():
            message += ". Without a display, plain ImageJ lacks its own commands; use Fiji"
        raise BigDataViewerError(f"The macro stopped in line {interpreter.getLineNumber()}: {message}")
    return None if result is None else str(result)


def _forget_interpreter() -> None:
    """ImageJ takes a macro that ended by an exception to be still running."""
    setter = java_class("ij.macro.Interpreter").class_.getDeclaredMethod(
        "setInstance", java_class("ij.macro.Interpreter").class_
    )
    setter.setAccessible(True)
    setter.invoke(None, jpype.JArray(jpype.JObject)(1))
