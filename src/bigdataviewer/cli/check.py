"""`bdv check`."""

import json
from dataclasses import asdict
from itertools import groupby
from typing import Annotated

import typer

from bigdataviewer.cli import values
from bigdataviewer.cli.progress import progress_bar


def command(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A dataset's XML or URL, or images.")],
    deep: Annotated[bool, typer.Option("--deep", help="Also decode every chunk.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Find what is wrong with a dataset, and say how to mend it. Exits with 1 if anything is."""
    from bigdataviewer.checker import check

    data = values.path(data)
    with progress_bar("Checking") as progress:
        findings = check(data, deep=deep, progress=progress)
    if as_json:
        report = {"ok": not findings, "deep": deep, "findings": [asdict(finding) for finding in findings]}
        print(json.dumps(report, indent=2))
    else:
        for mend, alike in groupby(findings, lambda finding: finding.mend):
            print(*alike, f"  To mend: {mend}", sep="\n")
        count = f"{len(findings) or 'no'} finding{'s' * (len(findings) != 1)}"
        print(f"{data}: {count}{'' if deep else '; --deep also decodes the chunks'}")
    if findings:
        raise typer.Exit(1)
