"""Programs copied from a released manual still run. The copies in `releases/` are never edited."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bigdataviewer as bdv

RELEASES = Path(__file__).parent / "releases"


def each(pattern):
    return pytest.mark.parametrize(
        "program", sorted(RELEASES.glob(pattern)), ids=lambda path: path.relative_to(RELEASES).as_posix()
    )


def run(code, folder):
    """In a fresh Python without a display. ImageJ keeps its preferences away from the user's."""
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "FIJI_HOME")
    variables = {name: value for name, value in os.environ.items() if name not in hidden} | {
        "QT_QPA_PLATFORM": "offscreen",
        "PYTHONUTF8": "1",
        "JAVA_TOOL_OPTIONS": f"-Duser.home={folder} -Dimagej.updater.disableAutocheck=true "
        "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xmx1g",
    }
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=variables,
        capture_output=True,
        encoding="utf-8",
        timeout=240,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


PAGES = """
import os, runpy
for folder, page in {!r}:
    os.chdir(folder)
    runpy.run_path(page, run_name="__main__")
"""


def run_pages(pages, tmp_path):
    """Each page has its own folder and namespace. They share a Python, which takes seconds to start."""
    assert pages
    movie = np.random.default_rng(0).poisson(300, (2, 2, 32, 128, 128)).astype(np.uint16)
    factors = [(1, 1, 1), (2, 2, 2)]
    for page in pages:
        (folder := tmp_path / page.stem).mkdir()
        bdv.export(movie, folder / "fly.xml", voxel_size_xyz=(0.5, 0.5, 2), unit="um", factors_xyz=factors)
    run(PAGES.format([(str(tmp_path / page.stem), str(page)) for page in pages]), tmp_path)


@each("*/manual")
def test_the_snippets_run(program, tmp_path):
    run_pages([page for page in sorted(program.iterdir()) if not page.name.startswith("fiji")], tmp_path)


@each("*/manual/fiji*.txt")
def test_the_snippets_for_imagej_run(program, tmp_path):
    run_pages([program], tmp_path)


@each("*/loader_plugin.txt")
def test_the_loader_works_as_a_plugin(program, tmp_path):
    (tmp_path / "my_package.py").write_bytes(program.read_bytes())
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
    printed = run("import bigdataviewer as b; print(b.open('a.xml').view().values.sum())", tmp_path)
    assert printed == f"{volume.sum()}\n"
