"""`bdv fiji` and its subcommands."""

import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from bigdataviewer.errors import BigDataViewerError

app = typer.Typer(rich_markup_mode=None)

App = Annotated[
    str | None,
    typer.Option(
        "--app",
        metavar="FIJI",
        help="A Fiji folder or Maven endpoint. Default: FIJI_HOME, else plain ImageJ.",
    ),
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of Fiji or ImageJ.")]


@app.callback(invoke_without_command=True)
def open_imagej(context: typer.Context, fiji_app: App = None) -> None:
    """Open ImageJ or Fiji with the BigDataViewer commands in its menus."""
    context.obj = fiji_app
    if context.invoked_subcommand is None:
        _with_windows(partial(_run_until_quit, fiji_app))


def _with_windows(work: Callable[[], None]) -> None:
    """On macOS, AWT needs the system's event loop on the main thread, so there the work gets another."""
    if sys.platform != "darwin":
        work()
        return
    try:
        event_loop = import_module("PyObjCTools.AppHelper")
    except ImportError as error:
        raise BigDataViewerError(
            "On macOS, ImageJ's window needs: pip install pyobjc-framework-Cocoa"
        ) from error

    def work_and_exit() -> None:
        """Once AWT has taken the loop over, it never returns."""
        try:
            work()
        except BaseException as error:
            print("bdv: error:", error, file=sys.stderr)
            os._exit(1)
        sys.stdout.flush()
        os._exit(0)

    threading.Thread(target=work_and_exit, daemon=True).start()
    event_loop.runConsoleEventLoop(installInterrupt=True)


def _run_until_quit(fiji_app: str | None) -> None:
    from bigdataviewer import fiji
    from bigdataviewer.fiji.jvm.java import java_class

    fiji.start(fiji_app, headless=False)
    java_class("ij.IJ").getInstance().exitWhenQuitting(True)  # File > Quit ends the process
    while True:
        time.sleep(1)


@app.command()
def run(
    context: typer.Context,
    macro: Annotated[Path, typer.Argument(help="An ImageJ macro file.")],
    argument: Annotated[str, typer.Argument(help="What the macro's getArgument() gives.")] = "",
    fiji_app: App = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Open no window, even with a display.")
    ] = False,
) -> None:
    """Run a macro with the commands registered. The exit code is 1 if an error stops it."""
    from bigdataviewer import fiji

    content = macro.expanduser().read_bytes()
    try:
        code = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # ImageJ's editor saves in the system's encoding
        code = content.decode("latin-1")

    def work() -> None:
        fiji.start(fiji_app or context.obj, headless=headless or None)
        if result := fiji.run_macro(code, argument=argument):
            print(result)

    work() if headless else _with_windows(work)


@app.command()
def install(
    folder: Folder,
    take_over_labels: Annotated[
        bool,
        typer.Option("--take-over-labels", help="Let the Java commands' labels run ours, in macros too."),
    ] = False,
) -> None:
    """Add our commands to the menus of a Fiji or ImageJ."""
    from bigdataviewer.extras import require_extra
    from bigdataviewer.fiji.setup import finding, install, warming

    folder = finding.fiji_folder(folder)
    jar, *scripts = install.install(folder, take_over_labels=take_over_labels)
    print(f"Wrote {jar}" + (f", and {len(scripts)} scripts in {scripts[0].parent}" if scripts else ""))
    print("Compiling kernels, which takes a minute the first time...", flush=True)
    warming.warm_kernels()
    try:
        require_extra("viewer", "The viewer")
    except BigDataViewerError as error:
        print(error)
    print("Restart Fiji. The commands are under Plugins > BigDataViewer and File > Import.")


@app.command()
def uninstall(folder: Folder) -> None:
    """Undo `install`."""
    from bigdataviewer.fiji.setup import finding, install

    removed = install.uninstall(finding.fiji_folder(folder))
    print("\n".join(f"Removed {path}" for path in removed) or f"Nothing of ours is installed in {folder}")


@app.command()
def doctor(
    context: typer.Context,
    folder: Annotated[
        str | None, typer.Argument(metavar="[DIR]", help="The Fiji folder, as for --app.")
    ] = None,
    fiji_app: App = None,
) -> None:
    """Name what is wrong with the set-up. The exit code is 1 if there is a problem."""
    from bigdataviewer.fiji.setup.doctor import diagnose

    failed = False
    for diagnosis in diagnose(folder or fiji_app or context.obj):
        print(f"{diagnosis.verdict:<8}{diagnosis.text}", flush=True)
        failed |= diagnosis.verdict == "problem"
    raise typer.Exit(int(failed))
