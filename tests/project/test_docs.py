"""The manual's snippets run, and its links lead somewhere."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from imagej_process import environment, run_python

import bigdataviewer as bdv

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# The pages share one Python, since starting it and loading the kernels cost more than their snippets do.
RUN_PAGES = """
import os, pathlib, runpy, sys, traceback
for script in map(pathlib.Path, sys.argv[1:]):
    os.chdir(script.parent)
    try:
        runpy.run_path(str(script), run_name="__main__")
        outcome = "ran"
    except Exception:
        outcome = traceback.format_exc()
    script.with_name("outcome").write_text(outcome, "utf-8")
"""


def snippets(page):
    found = re.findall(
        r"^(<!-- not run: .*-->\n)?```python\n((?s:.*?))^```", page.read_text("utf-8"), re.MULTILINE
    )
    return [code for excuse, code in found if not excuse]


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """Of the pages that were selected. Each runs in its own folder and namespace."""
    data = tmp_path_factory.mktemp("data")
    (data / "bdv-demo").mkdir()
    movie = np.random.default_rng(0).poisson(300, (2, 2, 32, 128, 128)).astype(np.uint16)
    for name in ("fly.xml", "bdv-demo/demo.xml"):
        bdv.export(
            movie, data / name, voxel_size_xyz=(0.5, 0.5, 2), unit="um", factors_xyz=[(1, 1, 1), (2, 2, 2)]
        )
    scripts = {}
    for item in request.session.items:
        if getattr(item, "function", None) is test_snippets_run:
            page = item.callspec.params["page"]
            folder = shutil.copytree(data, tmp_path_factory.mktemp(page.stem), dirs_exist_ok=True)
            scripts[page] = folder / "snippets.py"
            scripts[page].write_text("\n".join(snippets(page)), "utf-8")
    variables = environment() | {"QT_QPA_PLATFORM": "offscreen", "PYTHONUTF8": "1"}
    result = run_python("-c", RUN_PAGES, *scripts.values(), env=variables)
    assert result.returncode == 0, result.stderr
    return {page: script.with_name("outcome").read_text("utf-8") for page, script in scripts.items()}


@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=lambda page: page.name)
def test_snippets_run(page, outcomes):
    assert outcomes[page] == "ran", outcomes[page]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_manuals_loader_works_as_a_plugin(tmp_path):
    (tmp_path / "my_package.py").write_text(
        "import numpy as np, bigdataviewer as bdv\n" + snippets(ROOT / "docs/extending.md")[-1], "utf-8"
    )
    (tmp_path / "my_package-1.dist-info").mkdir()
    (tmp_path / "my_package-1.dist-info/METADATA").write_text("Name: my_package\nVersion: 1")
    (tmp_path / "my_package-1.dist-info/entry_points.txt").write_text(
        "[bigdataviewer.loaders]\nexample.npy = my_package:NpyLoader"
    )
    volume = np.arange(20 * 70 * 5, dtype=np.uint16).reshape(20, 70, 5)
    np.save(tmp_path / "t0-s0.npy", volume)
    xml = bdv.export(np.zeros_like(volume), tmp_path / "a.xml")
    loader = '<ImageLoader format="example.npy"><folder type="relative">.</folder></ImageLoader>'
    xml.write_text(re.sub(r"(?s)<ImageLoader.*</ImageLoader>", loader, xml.read_text("utf-8")), "utf-8")
    result = run_python(
        "-c", "import bigdataviewer as b; print(b.open('a.xml').view().values.sum())", cwd=tmp_path
    )
    assert result.stdout == f"{volume.sum()}\n", result.stderr
