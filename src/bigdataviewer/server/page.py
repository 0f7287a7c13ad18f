"""The index page."""

from collections.abc import Mapping, Sequence
from html import escape
from urllib.parse import quote

from bigdataviewer.server.client import FOLDER
from bigdataviewer.server.offers import DRAWABLE, WHOLE
from bigdataviewer.server.published import Published

POLICY = "default-src 'none'; img-src 'self'; style-src 'unsafe-inline'"

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Datasets</title>
<style>
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
section { display: flex; gap: 1.25rem; padding: 1rem 0; border-top: 1px solid #8884; overflow-wrap: anywhere }
img { flex: none; border-radius: 6px }
h2 { margin: 0; font-size: 1.15rem }
section p { margin: .2rem 0 }
dl { display: grid; grid-template-columns: max-content auto; gap: 0 1rem; margin: 0; font-size: .9rem }
dd { margin: 0 }
section code { user-select: all }
</style>
<h1>Datasets</h1>
"""
_WITHOUT_CLIENT = "<p>With the <code>web</code> extra on the server, these open in the browser.</p>\n"
_SCENES = {"image": "Open in Neuroglancer", "setups": "Open with a layer for each setup"}


def dataset_url(base_url: str, name: str) -> str:
    return f"{base_url}/{quote(name, safe='')}/"


def main_url(base_url: str, name: str, dataset: Published) -> str:
    """The address to give to `bdv.open`."""
    return dataset_url(base_url, name) + ("" if dataset.is_carried else next(iter(dataset.offers.images)))


def index_page(datasets: Mapping[str, Published], base_url: str, has_client: bool) -> str:
    entries = (_entry(name, dataset, base_url, has_client) for name, dataset in datasets.items())
    return _HEAD + ("" if has_client else _WITHOUT_CLIENT) + "".join(entries) + "</html>\n"


def folder_page(entries: Sequence[str]) -> str:
    """Fiji's N5 readers and fsspec list a folder by the links on its page."""
    links = (f'<li><a href="{quote(entry)}">{escape(entry)}</a></li>\n' for entry in entries)
    return f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>OME-Zarr</title>\n<ul>\n{"".join(links)}</ul>\n'


def _entry(name: str, dataset: Published, base_url: str, has_client: bool) -> str:
    link, url, images = dataset_url(".", name), dataset_url(base_url, name), dataset.offers.images
    scenes = [
        f'<a href="{link}{FOLDER}#!{escape(url)}{FOLDER}{scene}.json">{_SCENES[scene]}</a>'
        for scene in (dataset.offers.scenes if has_client else ())
    ]
    addresses = {"BigDataViewer": url} if dataset.is_carried else {}
    if WHOLE in images:
        addresses["OME-Zarr"] = url + WHOLE
    singles = [folder for folder in images if folder != WHOLE and DRAWABLE not in folder]
    if singles and (len(singles) > 1 or list(dataset.offers.scenes) != ["image"]):
        addresses["One setup, as stored"] = url + singles[0]
    rows = "".join(f"<dt>{kind}</dt><dd><code>{escape(each)}</code></dd>" for kind, each in addresses.items())
    title = f'<a href="{link}">{escape(name)}</a>' if dataset.is_carried else escape(name)
    return (
        f'<section><img src="{link}png" width="100" height="100" alt=""><div>'
        f"<h2>{title}</h2><p>{dataset.summary}</p><p>{' · '.join(scenes)}</p><dl>{rows}</dl></div></section>\n"
    )
