"""`bdv serve`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from bigdataviewer.cli import values
from bigdataviewer.errors import BigDataViewerError


def command(
    datasets: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=DATA", help="What to serve. Without NAME=, the file gives the name."),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8080,
    host: Annotated[
        str, typer.Option(help="The address to listen on. 0.0.0.0 lets other machines connect.")
    ] = "127.0.0.1",
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The address that clients use, behind a proxy.")
    ] = None,
    list_file: Annotated[
        Path | None,
        typer.Option("--list", metavar="FILE", help="More datasets, in lines of NAME, a tab and DATA."),
    ] = None,
    cache_mb: Annotated[
        int | None,
        typer.Option(min=1, help="Memory for chunks, in MiB. [default: a quarter of what is usable]"),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="Let web pages from this site read the datasets. May be repeated."),
    ] = None,
    grid: Annotated[
        str | None, values.text_option("LAYOUT", "Where each dataset's tiles lie, such as '3x2 10% snake'.")
    ] = None,
) -> None:
    """Serve datasets over HTTP: to a browser, to `bdv view`, to Java BigDataViewer, and as OME-Zarr."""
    from bigdataviewer.extras import has_extra, install_command

    if not has_extra("server"):
        raise BigDataViewerError(
            "bdv serve needs the 'server' extra, or 'web', which also has the viewer for the browser. "
            f"To add that, run: {install_command('web')}"
        )
    from bigdataviewer.server.names import named_datasets
    from bigdataviewer.server.page import main_url
    from bigdataviewer.server.running import prepared_server

    locations = named_datasets(datasets or (), list_file and Path(values.path(list_file)))
    cache_bytes = cache_mb and cache_mb * 2**20
    if sys.stderr.isatty():  # a plate takes a while
        print("Opening every view...", file=sys.stderr)
    with prepared_server(
        locations,
        host=host,
        port=port,
        base_url=base_url,
        cache_bytes=cache_bytes,
        origins=allow_origin or (),
        grid=grid,
    ) as server:
        url = server.site.public_url or server.site.own_url
        lines = [f"Serving at {server.site.own_url}/ until Ctrl+C"]
        lines += [f"  {main_url(url, name, dataset)}" for name, dataset in server.site.datasets.items()]
        if server.site.client_files:
            lines.append(
                "To look at them, or for their OME-Zarr addresses, open the first address in a browser."
            )
        else:
            lines.append(f"To look at them in a browser, add the 'web' extra: {install_command('web')}")
        if not server.site.loopback_only:
            lines.append("Anyone who can reach this port can read these datasets.")
        print("\n".join(lines), flush=True)
        logging.basicConfig(format="%(asctime)s bdv: %(message)s")
        # asyncio warns of each write to a client that has left.
        logging.getLogger("asyncio").setLevel(logging.ERROR)
        server.run()
