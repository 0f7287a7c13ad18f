"""The index page."""

from collections.abc import Mapping
from html import escape
from urllib.parse import quote

from bigdataviewer.server.published import Published

POLICY = "default-src 'none'; img-src 'self'; style-src 'unsafe-inline'"

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Datasets</title>
<style>
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 46rem; margin: 2rem auto; padding: 0 1rem }
section { display: flex; gap: 1.25rem; padding: 1rem 0; border-top: 1px solid #8884; overflow-wrap: anywhere }
img { flex: none; border-radius: 6px }
h2 { margin: 0; font-size: 1.15rem }
section p { margin: .2rem 0 }
section code { user-select: all }
</style>
<h1>Datasets</h1>
<p>Open an address with <code>bdv view</code>, <code>bdv.open</code> or Java BigDataViewer.</p>
"""


def dataset_url(base_url: str, name: str) -> str:
    return f"{base_url}/{quote(name, safe='')}/"


def index_page(datasets: Mapping[str, Published], base_url: str) -> str:
    return (
        _HEAD + "".join(_entry(name, dataset, base_url) for name, dataset in datasets.items()) + "</html>\n"
    )


def _entry(name: str, dataset: Published, base_url: str) -> str:
    link = dataset_url(".", name)
    depth, height, width = next(iter(dataset.volumes.values())).shape
    counts = {"setup": len(dataset.metadata.pyramids), "timepoint": len(dataset.timepoints)}
    summary = ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in counts.items())
    return (
        f'<section><img src="{link}png" width="100" height="100" alt=""><div>'
        f'<h2><a href="{link}">{escape(name)}</a></h2>'
        f"<p>{summary}; the first view has {width} × {height} × {depth} voxels</p>"
        f"<p><code>{escape(dataset_url(base_url, name))}</code></p></div></section>\n"
    )
