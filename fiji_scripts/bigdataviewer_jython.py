"""Stands in for `bigdataviewer.fiji` under Jython 2.7, and passes each call on to Fiji's Python."""

from ij import IJ, Macro
from ij.macro import Interpreter
from java.awt import GraphicsEnvironment
from java.lang import RuntimeException

_TITLE = "BigDataViewer (Python)"
_NO_PYTHON = (
    "This command needs Fiji's Python mode, which is off.\n"
    "Under Edit > Options > Python..., turn on Python mode, add bigdataviewer\n"
    "to the pip dependencies, build the environment, and restart Fiji.\n"
    "Or start Fiji from a terminal with: bdv fiji --app FOLDER"
)
_NO_PACKAGE = (
    "Fiji's Python cannot import bigdataviewer: %s\n"
    "Under Edit > Options > Python..., add it to the pip dependencies,\n"
    "build the environment, and restart Fiji."
)
# Its last expression is the result: what went wrong, or "".
_CALL = """
try:
    from bigdataviewer import fiji
except ImportError as error:
    failure = str(error)
else:
    failure = ""
    fiji.%s
failure
"""


def start():
    _in_python("start()")


def run_command(name):
    _in_python("run_command('%s')" % name)  # noqa: UP031


def _in_python(call):
    engine = _python_engine()
    if engine is None:
        _fail(_NO_PYTHON)
        return
    failure = engine.eval(_CALL % call)
    if failure:
        _fail(_NO_PACKAGE % failure)


def _python_engine():
    """The language is found by its class, since its name differs between releases of Fiji."""
    context = IJ.runPlugIn("org.scijava.Context", "")
    objects = context.getService("org.scijava.object.ObjectService")
    if not any(objects.getName(each) == "PythonScriptRunner" for each in objects.getIndex().getAll()):
        return None
    for language in context.getService("org.scijava.script.ScriptService").getLanguages():
        if language.getClass().getSimpleName() == "PythonScriptLanguage":
            return language.getScriptEngine()
    return None


def _fail(message):
    """Show a message and stop the macro. A script's exception would only be printed."""
    interpreter = Interpreter.getInstance()
    if interpreter is not None and GraphicsEnvironment.isHeadless():
        IJ.log(message)
        interpreter.setIgnoreErrors(True)
    try:
        IJ.error(_TITLE, message)
    except RuntimeException:
        Macro.abort()
