"""A form as one of ImageJ's dialogs."""

from collections.abc import Callable
from pathlib import Path

from bigdataviewer.fiji.commands.asking.forms import Field, Form, Values
from bigdataviewer.fiji.jvm.java import JavaObject, bridge, callback, java_class

_TEXT_COLUMNS = 45
_NUMBER_COLUMNS = 8


def show_dialog(form: Form, current: Values) -> Values | None:
    """What the user entered, or None on Cancel.

    The widgets are read directly, since `GenericDialog`'s own getters record, and cannot quote every value.
    """
    dialog = java_class("ij.gui.GenericDialog")(form.title)
    listeners = _Listeners()
    widgets = {field.key: _add(dialog, field, current[field.key], listeners) for field in form.fields}
    if form.status is not None:
        dialog.addMessage(" " * 3 * _TEXT_COLUMNS)

    def read() -> Values:
        return {field.key: _read(field, widgets[field.key]) for field in form.fields}

    def follow() -> None:
        values = read()
        for field in form.fields:
            enabled = bool(field.enabled(values))
            widgets[field.key].setEnabled(enabled)
            if field.resets and not enabled and values[field.key] != field.entered_default:
                widgets[field.key].setText(field.entered_default)
        if form.status is not None:
            dialog.getMessage().setText(form.status(values))

    follow()
    dialog.addDialogListener(listeners.add("ij.gui.DialogListener", "dialogItemChanged", follow, answer=True))
    try:
        dialog.showDialog()
    finally:
        listeners.actions.clear()
    return None if dialog.wasCanceled() else read()


class _Listeners:
    """A dialog and its listeners refer to each other, and no collector sees a cycle through both languages."""

    def __init__(self) -> None:
        self.actions: dict[int, Callable[[], None]] = {}

    def add(
        self, interface: str, method: str, action: Callable[[], None], answer: object = None
    ) -> JavaObject:
        self.actions[key := len(self.actions)] = action

        def listen(*_: object) -> object:
            self.actions.get(key, lambda: None)()
            return answer

        return callback(interface, method, listen)


def _add(dialog: JavaObject, field: Field, value: bool | str, listeners: _Listeners) -> JavaObject:
    if field.is_checkbox:
        dialog.addCheckbox(field.label, value)
        checkbox = dialog.getCheckboxes().lastElement()
        checkbox.setLabel(field.label)  # ImageJ shows underscores as spaces
        return checkbox
    if field.choices:
        dialog.addChoice(field.label, bridge().array("java.lang.String", field.choices), value)
        return dialog.getChoices().lastElement()
    if not isinstance(field.default, str):
        dialog.addNumericField(field.label, 0.0, 0, _NUMBER_COLUMNS, None)
        number = dialog.getNumericFields().lastElement()
        number.setText(value)
        return number
    (dialog.addFileField if field.browse else dialog.addStringField)(field.label, value, _TEXT_COLUMNS)
    text = dialog.getStringFields().lastElement()
    if field.browse:  # ImageJ's own button can only choose a file that exists
        button = text.getParent().getComponent(1)
        button.removeActionListener(button.getActionListeners()[0])
        button.addActionListener(
            listeners.add(
                "java.awt.event.ActionListener", "actionPerformed", lambda: _browse(dialog, field, text)
            )
        )
    if field.browse == "open":
        button = java_class("java.awt.Button")("Folder")
        button.addActionListener(
            listeners.add(
                "java.awt.event.ActionListener", "actionPerformed", lambda: _browse_folders(field, text)
            )
        )
        text.getParent().add(button)
    return text


def _read(field: Field, widget: JavaObject) -> bool | str:
    if field.is_checkbox:
        return bool(widget.getState())
    return str(widget.getSelectedItem() if field.choices else widget.getText())


def _browse(dialog: JavaObject, field: Field, text: JavaObject) -> None:
    chooser_class = java_class("java.awt.FileDialog")
    chooser = chooser_class(
        dialog, field.label, chooser_class.SAVE if field.browse == "save" else chooser_class.LOAD
    )
    if entered := str(text.getText()):
        chooser.setDirectory(str(Path(entered).parent))
        chooser.setFile(Path(entered).name)
    chooser.setVisible(True)
    if chooser.getFile() is not None:
        text.setText(str(Path(str(chooser.getDirectory()), str(chooser.getFile()))))
    chooser.dispose()


def _browse_folders(field: Field, text: JavaObject) -> None:
    """No system's own chooser takes both files and folders."""
    if (folder := java_class("ij.io.DirectoryChooser")(field.label).getDirectory()) is not None:
        text.setText(str(Path(str(folder))))
