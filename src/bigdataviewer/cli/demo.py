"""`bdv demo`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bigdataviewer.cli import values
from bigdataviewer.cli.progress import progress_bar


def command(
    folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("bdv-demo"),
    view: Annotated[bool, Option(help="Open the viewer where there is a display.")] = True,
) -> None:
    """Write a small multi-angle time-lapse, draw a fused slice of it, and browse it."""
    from bigdataviewer.demo import draw_demo, write_demo
    from bigdataviewer.viewer import show
    from bigdataviewer.viewer.qt.availability import why_no_display

    folder = Path(values.path(folder))
    path = folder / "demo.xml"
    if path.exists():
        print(f"Using {path}, which is already there")
    else:
        with progress_bar("Writing the demo") as progress:
            write_demo(folder, progress)
        print(f"Wrote {path}")
    print(f"Wrote {draw_demo(path)}", flush=True)
    if view:
        obstacle = why_no_display()
        if obstacle:
            print(obstacle.replace("bdv serve DATA", f"bdv serve {path}"))
        else:
            show(path)
