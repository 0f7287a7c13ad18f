"""A dataset at a glance: as JSON-ready values, as text and as HTML."""

import base64
import html
from collections.abc import Sequence
from typing import Any, TypeAlias

from bigdataviewer.spimdata import SpimData, list_ids

Summary: TypeAlias = dict[str, Any]

BRIEF = 20
"""How many setups a dataset shows when it prints itself."""


def summarize(data: SpimData) -> Summary:
    """What the XML says. Touches no file."""
    return {
        "location": str(data.location),
        "format": data.loader_format,
        "timepoints": list(data.timepoints),
        "setups": [
            {
                "id": setup.id,
                "name": setup.name,
                "size_xyz": setup.size_xyz,
                "voxel_size_xyz": setup.voxel_size_xyz,
                "unit": setup.unit,
                "attributes": {
                    key: {"id": value.id, "name": value.name} for key, value in setup.attributes.items()
                },
            }
            for setup in data.setups.values()
        ],
        "missing_views": [{"timepoint": t, "setup": s} for t, s in sorted(data.missing_views)],
    }


def as_text(summary: Summary, *, max_setups: int | None = None) -> str:
    facts = table_lines([(f"{label}:", value) for label, value in _facts(summary)], indent=2)
    setups = table_lines(_table(summary["setups"], max_setups), indent=2)
    return "\n".join([_printable(summary["location"]), *facts, "", *setups])


def table_lines(rows: Sequence[Sequence[str]], *, indent: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [_printable(" " * indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def as_html(summary: Summary, png: bytes | None = None) -> str:
    header, *rows = _table(summary["setups"], BRIEF)
    facts = "".join(f"<br>{label}: {html.escape(value)}" for label, value in _facts(summary))
    body = "".join(_html_row("td", row) for row in rows)
    picture = f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}" alt="">' if png else ""
    return (
        f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:flex-start">{picture}'
        f"<div><p><strong>{html.escape(summary['location'])}</strong>{facts}</p>"
        f"<table><thead>{_html_row('th', header)}</thead><tbody>{body}</tbody></table></div></div>"
    )


def triple(values: Sequence[float] | None) -> str:
    return "x".join(f"{value:.6g}" if isinstance(value, float) else str(value) for value in values or ())


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return (
        "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells) + "</tr>"
    )


def _facts(summary: Summary) -> list[tuple[str, str]]:
    timepoints, missing = summary["timepoints"], summary["missing_views"]
    facts = [
        ("format", summary["format"] or "none"),
        ("timepoints", f"{len(timepoints)} (ids {list_ids(timepoints)})"),
        ("setups", str(len(summary["setups"]))),
    ]
    if missing:
        shown = [f"timepoint {view['timepoint']} of setup {view['setup']}" for view in missing[:3]]
        facts.append(("missing", f"{len(missing)} ({', '.join(shown + ['…'] * (len(missing) > 3))})"))
    return facts


def _table(setups: Sequence[Summary], limit: int | None) -> list[list[str]]:
    """A header and a row per setup, without the columns that are empty."""
    rows = [_row(setup) for setup in setups[:limit]]
    columns = [
        key for key in dict.fromkeys(key for row in rows for key in row) if any(row.get(key) for row in rows)
    ]
    table = [[key.strip() for key in columns], *([row.get(key, "") for key in columns] for row in rows)]
    if len(rows) < len(setups):
        table.append([f"+{len(setups) - len(rows)}", *[""] * (len(columns) - 1)])
    return table


def _row(setup: Summary) -> dict[str, str]:
    voxel = setup["voxel_size_xyz"]
    return {
        "setup": str(setup["id"]),
        "name": setup["name"] or "",
        "size (x, y, z)": triple(setup["size_xyz"]),
        "voxel size": f"{triple(voxel)} {setup['unit'] or ''}".strip() if voxel else "",
        # The space keeps an attribute that is called "name" apart from that column.
        **{f"{key} ": value["name"] for key, value in setup["attributes"].items()},
    }


def _printable(text: str) -> str:
    """Names come from a file, and must not drive the terminal."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)
