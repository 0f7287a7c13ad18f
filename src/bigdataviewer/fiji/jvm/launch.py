"""Starting or joining ImageJ."""

import os
import sys
import threading
from pathlib import Path

import jpype

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.fiji.commands.menus import register_commands
from bigdataviewer.fiji.jvm.in_process import has_class
from bigdataviewer.fiji.jvm.java import JavaObject, is_headless, java_class
from bigdataviewer.fiji.setup import finding
from bigdataviewer.fiji.setup.jars import plain_imagej_jars

_IMGLYB = "net.imglib2:imglib2-imglyb"

_starting = threading.RLock()


def start(app: str | os.PathLike[str] | None = None, *, headless: bool | None = None) -> JavaObject | None:
    """Start ImageJ, or join the one that runs in this process, and register the commands.

    `app` is a Fiji folder or a Maven endpoint such as "sc.fiji:fiji", and defaults to `FIJI_HOME`. Then the
    result is pyimagej's gateway. With neither, this starts plain ImageJ, whose jars are downloaded on first use,
    and returns None. ImageJ's window opens unless `headless` is true; by default, where there is a display,
    except from the main thread on macOS.
    """
    with _starting:
        chosen = None if jpype.isJVMStarted() else finding.chosen_app(app)
        if not jpype.isJVMStarted():
            if headless is False and not finding.has_display():
                raise BigDataViewerError("ImageJ's window needs a display, and DISPLAY is not set")
            # On macOS a window needs the system's event loop, which a script's main thread does not run.
            no_event_loop = sys.platform == "darwin" and threading.current_thread() is threading.main_thread()
            if headless is False and no_event_loop:
                raise BigDataViewerError(
                    "On macOS, a script's main thread cannot open ImageJ's window. Use `bdv fiji`"
                )
            headless = (no_event_loop or not finding.has_display()) if headless is None else headless
            _start_java(chosen, headless)
        elif app and not has_class("net.imagej.ImageJ"):
            raise BigDataViewerError(
                f"Cannot start {app}: Java already runs without it, and starts only once"
            )
        gateway = _gateway()
        if headless is False:
            _show_window(gateway)
        register_commands()
        return gateway


def ensure_java() -> None:
    """Start ImageJ with the defaults, unless Java is running."""
    with _starting:
        if not jpype.isJVMStarted():
            start()


def _start_java(app: Path | str | None, headless: bool) -> None:
    import scyjava

    finding.let_jgo_read_any_version()
    java = finding.find_java(app if isinstance(app, Path) else None, finding.OLDEST_JAVA_IN_PROCESS)
    if java is not None and java.version >= finding.OLDEST_JAVA_IN_PROCESS:
        os.environ["JAVA_HOME"] = str(java.home)
        # Neither mode downloads a JDK now. pyimagej fails in the mode "never".
        scyjava.config.set_java_constraints(fetch="never" if app is None else "auto")
    try:
        if app is None:
            _start_plain(headless)
        else:
            _start_imagej2(app, headless)
    except BigDataViewerError:
        raise
    except Exception as error:
        cause = str(error).strip().partition("\n")[0] or repr(error)
        raise BigDataViewerError(f"Cannot start {app or 'ImageJ'}: {cause}. Try `bdv fiji doctor`") from error
    # ImageJ keeps idle threads that are not daemons, which would keep a finished script from exiting.
    jpype.config.destroy_jvm = False
    scyjava.when_jvm_stops(_stop_calling_python)


def _stop_calling_python() -> None:
    """JPype frees Python objects from a Java thread, which aborts the process if Python is finalizing."""
    java_class("org.jpype.ref.JPypeReferenceQueue").getInstance().stop()


def _start_plain(headless: bool) -> None:
    import scyjava

    scyjava.config.add_classpath(*map(str, plain_imagej_jars()))
    scyjava.config.endpoints[:] = _without_imglyb(scyjava.config.endpoints)
    if headless:
        scyjava.config.enable_headless_mode()
    try:
        scyjava.start_jvm()
    except TypeError:  # once pyimagej is imported, a start-up hook of imglyb's looks for its classes
        if not jpype.isJVMStarted():
            raise


def _start_imagej2(app: Path | str, headless: bool) -> None:
    import imagej
    import scyjava

    if isinstance(app, Path):
        jars = finding.jar_versions(app)
        for needed in ("imagej", "imagej-legacy"):
            if needed not in jars:
                raise BigDataViewerError(f"{app} is not a whole Fiji: it has no {needed} jar")
        if "imglib2-imglyb" in jars:
            scyjava.config.endpoints[:] = _without_imglyb(scyjava.config.endpoints)
        scyjava.config.add_option(f"-Dimagej.dir={app}")
    _remember(imagej.init(str(app), mode=_mode(headless)))


def _mode(headless: bool) -> str:
    """On macOS pyimagej refuses "interactive", not knowing that the main thread runs the event loop."""
    return "headless" if headless else "interactive:force" if sys.platform == "darwin" else "interactive"


def _without_imglyb(endpoints: list[str]) -> list[str]:
    return [endpoint for endpoint in endpoints if not endpoint.startswith(_IMGLYB)]


_gateways: list[JavaObject] = []


def _remember(gateway: JavaObject) -> None:
    if not gateway:
        raise BigDataViewerError("pyimagej found no ImageJ2 to start. Try `bdv fiji doctor`")
    _gateways.append(gateway)


def _gateway() -> JavaObject | None:
    """The gateway that runs, or a new one where Java has ImageJ2."""
    if not _gateways and has_class("net.imagej.ImageJ") and has_class("net.imagej.legacy.LegacyService"):
        import imagej

        legacy = java_class("net.imagej.legacy.LegacyService").getInstance()
        if legacy is None:
            _remember(imagej.init(mode=_mode(is_headless())))
        else:
            _remember(java_class("net.imagej.ImageJ")(legacy.getContext()))
    return _gateways[0] if _gateways else None


def _show_window(gateway: JavaObject | None) -> None:
    if is_headless():
        raise BigDataViewerError("ImageJ's window cannot open: Java was started headless")
    try:
        if gateway is not None:
            if not gateway.ui().isVisible():
                gateway.ui().showUI()
        elif java_class("ij.IJ").getInstance() is None:
            java_class("ij.ImageJ")().exitWhenQuitting(False)
    except java_class("java.awt.AWTError") as error:
        raise BigDataViewerError(f"ImageJ's window cannot open: {error.getMessage()}") from error
