"""One run of a command: its answers come from dialogs or from a macro, and go to the Recorder."""

from collections.abc import Callable
from typing import Self, TypeVar

from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.asking.dialog import show_dialog
from bigdataviewer.fiji.commands.asking.forms import Form, Values, answered_by_macro, as_options, typed
from bigdataviewer.fiji.commands.asking.options import Options, parse_options, spell_options
from bigdataviewer.fiji.commands.labels import Command
from bigdataviewer.fiji.jvm.java import is_headless, java_class

T = TypeVar("T")

_last_answers: dict[tuple[str, str], bool | str] = {}


class Cancelled(Exception):
    """The user pressed Cancel or Esc."""


class AskAgain(Exception):
    """The user wants to change the answers."""


class Prompt:
    """A context that, if it ends without an error, records the command with the answers given."""

    def __init__(self, command: Command) -> None:
        self._command = command
        self.recorded: Options = {}
        text = java_class("ij.Macro").getOptions()
        self.interactive = text is None and not is_headless()
        self.options: Options = {
            key: _resolve(value) for key, value in parse_options(str(text or "")).items()
        }
        """What the macro gave; empty if there is none."""

    def ask(self, form: Form, accept: Callable[[Values], T]) -> T:
        """Pass the answers to `accept`. If that refuses them, a dialog opens again and a macro fails."""
        entered: Values = {
            field.key: _last_answers.get((self._command.name, field.key), field.entered_default)
            if field.remembered
            else field.entered_default
            for field in form.fields
        }
        if self.interactive:
            entered, result = _ask_until_accepted(form, entered, accept)
        else:
            entered = answered_by_macro(form, self.options, entered)
            result = accept(typed(form, entered))
        entered |= {
            field.key: without_login(entered[field.key].strip())
            for field in form.fields
            if field.browse == "open"
        }
        _last_answers.update({(self._command.name, key): value for key, value in entered.items()})
        unsaid = {field.key for field in form.fields if not field.remembered and field.default == ""}
        self.recorded.update(as_options({k: v for k, v in entered.items() if v != "" or k not in unsaid}))
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        recorder = None if is_headless() else java_class("ij.plugin.frame.Recorder")
        if recorder is None or not recorder.record or recorder.getCommand() is None:
            return
        # ImageJ's own line would have a script's label, no options, and appear after a failure too.
        recorder.disableCommandRecording()
        if error is None:
            call = "run("
            if recorder.scriptMode():
                call = "IJ.run(imp, " if self._command.takes_image else "IJ.run("
            options = recorder.fixString(spell_options(self.recorded))
            recorder.recordString(f'{call}"{self._command.label}", "{options}");\n')


def _ask_until_accepted(form: Form, current: Values, accept: Callable[[Values], T]) -> tuple[Values, T]:
    while (entered := show_dialog(form, current)) is not None:
        try:
            return entered, accept(typed(form, entered))
        except BigDataViewerError as error:
            java_class("ij.IJ").showMessage(form.title, str(error))
        except AskAgain:
            pass
        current = entered
    raise Cancelled


def _resolve(value: str | None) -> str | None:
    """`&name` stands for the macro's variable of that name."""
    interpreter = java_class("ij.macro.Interpreter").getInstance()
    if value is None or not value.startswith("&") or interpreter is None:
        return value
    variable = interpreter.getVariableAsString(value[1:])
    return value if variable is None else str(variable)
