"""The `bdv` command. Each subcommand is a module here with a function `command`, or a Typer group `app`."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import typer

from bigdataviewer.errors import BigDataViewerError

_COMMANDS = ("demo", "info", "view", "render", "export", "extract", "check", "serve", "fiji")


def _build(names: Sequence[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help="Browse, reslice, export and serve BigDataViewer datasets.")(lambda: None)
    for name in names:
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def _say(kind: str, message: object) -> None:
    print(f"bdv: {kind}:", " ".join(str(message).splitlines()), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code. A user's mistake gets one line on stderr."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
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
