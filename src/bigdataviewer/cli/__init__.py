"""The `bdv` command. Each subcommand is a module here with a function `command`, or a Typer group `app`."""

import glob
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from bigdataviewer.errors import BigDataViewerError

_COMMANDS = (
    "demo",
    "info",
    "view",
    "render",
    "export",
    "extract",
    "fuse",
    "project",
    "check",
    "serve",
    "fiji",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bigdataviewer {version('bigdataviewer')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Browse, convert, fuse and serve microscopy images and BigDataViewer datasets."""


def _build(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in names:
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            # Left to itself, the list of commands would cut the sentence off.
            app.command(name, short_help=(module.command.__doc__ or "").partition("\n")[0])(module.command)
    return app


def _say(kind: str, message: object) -> None:
    print(f"bdv: {kind}:", " ".join(str(message).splitlines()), file=sys.stderr)


def _expanded(arguments: Sequence[str]) -> list[str]:
    """Windows' shells leave wildcards to the program. A pattern with fields is for `open`, and stays."""
    expanded = []
    for word in arguments:
        wild = ("*" in word or "?" in word) and "{" not in word
        found = glob.glob(os.path.expanduser(word).replace("[", "[[]")) if wild else []
        expanded += sorted(found, key=str.lower) or [word]
    return expanded


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code. A user's mistake gets one line on stderr."""
    if arguments is None:
        arguments = _expanded(sys.argv[1:]) if os.name == "nt" else sys.argv[1:]
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows, like an old terminal, has a code page that cannot show every name.
        if isinstance(stream, io.TextIOWrapper) and (stream.errors == "strict" or stream.encoding != "utf-8"):
            stream.reconfigure(errors="backslashreplace")
    arguments = list(arguments) or ["--help"]
    app = _build(arguments[:1] if arguments[0] in _COMMANDS else _COMMANDS)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            code = app(arguments, prog_name="bdv", standalone_mode=False)
        except BrokenPipeError:  # as in `bdv info | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (BigDataViewerError, OSError, MemoryError) as error:
            _say("error", str(error) or "out of memory")
            return 1
        except (KeyboardInterrupt, typer.Abort):
            return 130
        except Exception as error:
            if not hasattr(error, "format_message"):  # typer does not export the base of its usage errors
                raise
            _say("error", error.format_message())
            return 2
    return code if isinstance(code, int) else 0
