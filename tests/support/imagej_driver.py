"""Using ImageJ's menus and dialogs as a person would, from within its process."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from jpype import JClass

from bigdataviewer import fiji


def line(label, options):
    escaped = str(options).replace("\\", "\\\\").replace('"', '\\"')
    return f'run("{label}", "{escaped}");'


def run(label, options, image=None):
    """Run a command in a macro, and give the current image."""
    if image is not None:
        JClass("ij.WindowManager").setTempCurrentImage(image)
    fiji.run_macro(line(label, options))
    return JClass("ij.WindowManager").getCurrentImage()


def error_of(macro):
    """Start a macro. Gives a function that waits for its error, but not for ever if a dialog stays open."""
    pool = ThreadPoolExecutor(1)
    running = pool.submit(fiji.run_macro, macro)
    pool.shutdown(wait=False)
    return lambda: str(running.exception(timeout=120))


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}; open windows: {list(_windows())}"
        time.sleep(0.02)
    return found


def on_event_thread(work):
    JClass("java.awt.EventQueue").invokeAndWait(work)


def _windows():
    titled = (JClass("java.awt.Dialog"), JClass("java.awt.Frame"))
    return {
        str(window.getTitle()): window
        for window in JClass("java.awt.Window").getWindows()
        if window.isShowing() and isinstance(window, titled)
    }


def _modal_dialogs_listen():
    """AWT shows a modal dialog before it starts to wait for it, and waits for ever if it is closed in between."""
    modal = [w for w in _windows().values() if isinstance(w, JClass("java.awt.Dialog")) and w.isModal()]
    stacks = JClass("java.lang.Thread").getAllStackTraces().values().toArray()
    return str(JClass("java.util.Arrays").deepToString(stacks)).count("WaitDispatchSupport.enter(") >= len(
        modal
    )


def _components(container):
    for component in container.getComponents():
        yield component
        if isinstance(component, JClass("java.awt.Container")):
            yield from _components(component)


def _post_action(source, label):
    event = JClass("java.awt.event.ActionEvent")(
        source, JClass("java.awt.event.ActionEvent").ACTION_PERFORMED, label
    )
    JClass("java.awt.Toolkit").getDefaultToolkit().getSystemEventQueue().postEvent(event)


def menu_items(path):
    """The items of a menu such as "File>Import", by label."""
    bar = JClass("ij.IJ").getInstance().getMenuBar()
    items = [bar.getMenu(index) for index in range(bar.getMenuCount())]
    for label in path.split(">"):
        (menu,) = [item for item in items if item.getLabel() == label]
        items = [menu.getItem(index) for index in range(menu.getItemCount())]
    return items


@contextmanager
def choosing(path, label):
    """Click a menu item, and after the block wait for its command to end."""
    (item,) = [item for item in menu_items(path) if item.getLabel() == label]
    _post_action(item, label)

    def threads():
        return [t for t in JClass("java.lang.Thread").getAllStackTraces().keySet() if t.getName() == label]

    on_event_thread(lambda: None)
    yield
    wait_for(lambda: not threads(), f"{label} to end")


class Dialog:
    """The dialog with a title, once it shows."""

    def __init__(self, title):
        self.window = wait_for(lambda: _windows().get(title), f"the dialog {title}")
        wait_for(_modal_dialogs_listen, f"the dialog {title} to listen")

    def __getitem__(self, label):
        components = list(_components(self.window))
        for index, component in enumerate(components):
            if isinstance(component, JClass("java.awt.Checkbox")) and component.getLabel() == label:
                return component
            if isinstance(component, JClass("java.awt.Label")) and str(component.getText()).strip() == label:
                return next(c for c in components[index + 1 :] if not isinstance(c, JClass("java.awt.Panel")))
        raise KeyError(label)

    def fill(self, answers):
        item_event = JClass("java.awt.event.ItemEvent")
        for label, answer in answers.items():
            widget = self[label]
            wait_for(widget.isEnabled, f"{label} to be enabled")
            if isinstance(widget, JClass("java.awt.TextField")):
                on_event_thread(lambda: widget.setText(str(answer)))  # noqa: B023
                continue
            (widget.setState if isinstance(answer, bool) else widget.select)(answer)
            event = item_event(widget, item_event.ITEM_STATE_CHANGED, label, item_event.SELECTED)
            on_event_thread(lambda: widget.dispatchEvent(event))  # noqa: B023
        return self

    def text(self):
        """All that the dialog says."""
        lines = []
        for component in _components(self.window):
            if isinstance(component, JClass("java.awt.Label")):
                lines.append(component.getText())
            elif isinstance(component, JClass("ij.gui.MultiLineLabel")):
                field = component.getClass().getDeclaredField("lines")
                field.setAccessible(True)
                lines += field.get(component)
        return "\n".join(map(str, lines))

    def press(self, label="OK"):
        self.click(label)
        wait_for(lambda: not self.window.isShowing(), "the dialog to close")

    def click(self, label):
        buttons = (c for c in _components(self.window) if isinstance(c, JClass("java.awt.Button")))
        _post_action(next(button for button in buttons if str(button.getLabel()).strip() == label), label)

    def choose_file(self, path):
        (chooser,) = [
            c for c in _components(self.window) if isinstance(c, JClass("javax.swing.JFileChooser"))
        ]
        file = JClass("java.io.File")(str(path))
        # In one go, since the chooser may change its selection once it has listed the folder.
        on_event_thread(lambda: (chooser.setSelectedFile(file), chooser.approveSelection()))


@contextmanager
def recording():
    """Open the Recorder. After the block, the list holds the lines that it recorded."""
    recorder = JClass("ij.plugin.frame.Recorder")()
    lines = []
    yield lines
    lines += str(recorder.getText()).splitlines()
    recorder.close()


def log():
    return str(JClass("ij.IJ").getLog() or "")
