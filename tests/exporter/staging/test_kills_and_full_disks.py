"""At whatever step an export or a `Writer` is stopped, in every format, the path holds one whole dataset."""

import json
import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from export_model import names_in, noise
from export_stores import FORMATS

import bigdataviewer as bdv
from bigdataviewer import units

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")

OLD, NEW = noise((3, 1, 5, 20, 20), seed=1), noise((2, 1, 12, 20, 20), seed=2)
CHUNKS = {"chunks_xyz": (20, 20, 8)}
OUTPUTS = {
    **{kind: (name, options | CHUNKS) for kind, (name, options) in FORMATS.items()},
    "partitions": ("out.xml", {"timepoints_per_partition": 1, **CHUNKS}),
    "tiff": ("out.tif", {}),
}


class Cancelled(Exception):
    pass


def cancel(_):
    raise Cancelled


def state(out):
    """None, "old", or the number of new timepoints. The metadata and every voxel must be of the same dataset."""
    if not out.exists():
        return None
    with bdv.open(out) as ds:
        assert list(ds.setups) == [0]
        voxels = np.array([[ds.view(timepoint=timepoint).values] for timepoint in ds.timepoints])
        is_old = units.symbol(ds.setups[0].unit) == "mm"
    assert np.array_equal(voxels, OLD if is_old else NEW[: len(voxels)])
    return "old" if is_old else len(voxels)


def tree(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture(scope="module")
def process():
    command = [sys.executable, "-Wignore::DeprecationWarning", Path(__file__).with_name("doomed_exports.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, bufsize=1, **pipes) as started:
        yield started


@pytest.fixture
def doomed(process, tmp_path):
    def attempts(how, old, new, **more):
        """The output of each, and what was printed."""
        template, work, (name, options) = tmp_path / "template", tmp_path / "work", OUTPUTS[new]
        template.mkdir()
        np.save(tmp_path / "new.npy", NEW)
        if old:
            bdv.export(OLD, template / name, unit="mm", **OUTPUTS[old][1])
        print(json.dumps([how, str(template), str(work), name, options | more]), file=process.stdin)
        lines = [line.strip() for line in takewhile(str.strip, process.stdout)]
        assert [line for line in lines if not re.fullmatch(r"\w+ \d|Cannot write .*", line)] == []
        return [
            folder / name for folder in sorted(work.iterdir(), key=lambda folder: int(folder.name))
        ], lines

    return attempts


def assert_the_next_export_tidies_up(outs, states, tmp_path):
    names = {None: [], "old": names_in(tmp_path / "template"), 2: names_in(outs[-1].parent)}
    assert not [name for name in names[2] if name.startswith(".")]
    for out, left in zip(outs, states, strict=True):
        with pytest.raises(Cancelled):  # even one that comes to nothing
            bdv.export(NEW, out, overwrite=left is not None, progress=cancel)
        assert (state(out), names_in(out.parent)) == (left, names[left])


@pytest.mark.parametrize(
    ("how", "old", "new"),
    [
        *[("kill", kind, kind) for kind in OUTPUTS if kind not in ("xml-zarr3", "hdf5")],
        ("kill", None, "partitions"),
        ("kill", None, "xml-zarr3"),
        ("kill without links", "partitions", "hdf5"),
        ("kill without links", "hdf5", "n5"),
        ("full", "n5", "n5"),
        ("full", "zarr3", "zarr2"),
    ],
)
def test_an_export_is_stopped_at_every_step(how, old, new, doomed, tmp_path):
    outs, _ = doomed(how, old, new)
    states = list(map(state, outs))
    switch = states.index(2)
    assert states == [old and "old"] * switch + [2] * (len(states) - switch)
    assert switch > 1
    assert_the_next_export_tidies_up(outs, states, tmp_path)


def test_where_folders_cannot_be_swapped_the_next_export_brings_the_old_one_back(doomed, tmp_path):
    outs, _ = doomed("kill without swaps", "zarr3", "zarr3")
    states = list(map(state, outs))
    gap = states.index(None)
    assert states == ["old"] * gap + [None] + [2] * (len(states) - gap - 1)
    assert_the_next_export_tidies_up(outs, [left or "old" for left in states], tmp_path)


@pytest.mark.parametrize("kind", OUTPUTS)
def test_an_export_runs_out_of_space_at_any_size(kind, doomed, tmp_path):
    outs, messages = doomed("quota", kind, kind)
    assert len(outs) > 3
    assert messages == [f"Cannot write {out}: File too large" for out in outs[:-1]]
    for out in outs[:-1]:
        assert tree(out.parent) == tree(tmp_path / "template")
    assert state(outs[-1]) == 2


@pytest.mark.parametrize(
    ("how", "old", "kind"),
    [
        ("kill", "partitions", "hdf5"),
        ("kill", None, "n5"),
        ("kill", None, "xml-zarr3"),
        ("quota", None, "hdf5"),
        ("full", None, "n5"),
        ("full", None, "xml-zarr2"),
    ],
)
def test_a_writer_is_stopped_at_every_step_and_another_goes_on(how, old, kind, doomed):
    outs, lines = doomed(how, old, kind, writer=True)
    flushed = {words[0]: int(words[1]) + 1 for words in map(str.split, lines) if len(words) == 2}
    states = list(map(state, outs))
    assert set(states) >= {old and "old", 2} | ({1} if how != "quota" else set())
    for out, left in zip(outs, states, strict=True):
        kept = left if isinstance(left, int) else 0
        assert kept >= flushed.get(out.parent.name, 0)
        with bdv.Writer(out, unit="nm", overwrite=left == "old", **OUTPUTS[kind][1]) as writer:
            for timepoint in range(kept, 2):
                writer.add_view(NEW.shape[2:], NEW.dtype, timepoint=timepoint).append(NEW[timepoint, 0])
        assert (state(out), names_in(out.parent)) == (2, names_in(outs[-1].parent))
