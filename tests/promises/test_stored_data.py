"""What a released version stored opens whole."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bigdataviewer as bdv

RELEASES = sorted(path.name for path in Path(__file__).parent.glob("releases/*"))
KILLED = "interrupted/killed.xml"


def writable_copy(source, target):
    shutil.copytree(source, target)
    for path in [target, *target.rglob("*")]:
        path.chmod(0o700)
    return target


@pytest.fixture(params=RELEASES)
def folder(request, samples, tmp_path):
    return writable_copy(samples / "released" / request.param, tmp_path / "copy")


def expected(folder):
    return json.loads((folder / "expected.json").read_text("utf-8"))


def assert_whole(path, views):
    with bdv.open(path) as ds:
        present = {(t, s) for t in ds.timepoints for s in ds.setups} - set(ds.missing_views)
        assert present == {(view["timepoint"], view["setup"]) for view in views}, path
        for view in views:
            ids = {"timepoint": view["timepoint"], "setup": view["setup"]}
            assert ds.setups[view["setup"]].name == view["name"], (path, ids)
            assert np.ravel(ds.registration(**ids)[:3]).tolist() == view["registration"], (path, ids)
            arrays = [ds.view(**ids, level=level).values for level in range(len(ds.levels(**ids)))]
            assert view["levels"] == [
                {"shape": list(a.shape), "dtype": a.dtype.name, "sha1": hashlib.sha1(a.tobytes()).hexdigest()}
                for a in arrays
            ], (path, ids)


def test_every_view_of_every_release_opens_whole(samples, tmp_path):
    found = sorted(samples.glob("released/*/expected.json"))
    assert set(RELEASES) <= {path.parent.name for path in found}
    for path in found:
        folder = writable_copy(path.parent, tmp_path / path.parent.name)
        for name, views in expected(folder).items():
            assert_whole(folder / name, views)


def test_saving_loses_nothing(folder):
    for name, views in expected(folder).items():
        with bdv.open(folder / name) as ds:
            ds.save()
        assert_whole(folder / name, views)


def test_a_refused_export_finishes_the_interrupted_one(folder):
    with pytest.raises(bdv.BigDataViewerError):
        bdv.export(np.ones((2, 3, 4), np.uint16), folder / KILLED)
    assert_whole(folder / KILLED, expected(folder)[KILLED])
    assert sorted(os.listdir(folder / "interrupted")) == ["killed.h5", "killed.xml"]


def test_an_export_replaces_the_interrupted_one(folder):
    voxels = np.arange(24, dtype=np.uint16).reshape(2, 3, 4)
    with bdv.open(bdv.export(voxels, folder / KILLED, overwrite=True)) as ds:
        assert_array_equal(ds.view(), voxels)
    assert sorted(os.listdir(folder / "interrupted")) == ["killed.h5", "killed.xml"]


SHOW = """
import numpy as np, bigdataviewer as bdv
viewer = bdv.show("plain.xml", block=False)
assert viewer.timepoint == 1
picture = viewer.screenshot()
with bdv.open("plain.xml") as ds:
    wanted = bdv.render(
        ds, viewer.transform, size=picture.shape[1::-1], timepoint=1, setups=[0],
        ranges=[(100, 50000)], colors=["#ff8000"],
    )[..., :3]
viewer.close()
lit = wanted.any(axis=-1)
assert lit.any() and (picture == wanted).all(axis=-1)[lit].mean() > 0.8  # overlays cover the rest
"""


def test_the_settings_file_gives_the_viewer_its_timepoint_colour_and_range(folder):
    variables = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    result = subprocess.run(
        [sys.executable, "-c", SHOW], cwd=folder, env=variables, capture_output=True, text=True, timeout=240
    )
    assert result.returncode == 0, result.stderr
