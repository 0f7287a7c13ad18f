import os
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
from stored_datasets import CELLS, noise, read, write_hdf5

import bigdataviewer as bdv

DATA = noise((32, 8, 8), "i2") + 1


def map_halves(path, name, sources, inner="data"):
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[:16] = h5py.VirtualSource(sources[0], inner, DATA.shape)[:16]
    layout[16:] = h5py.VirtualSource(sources[1], inner, DATA.shape)[16:]
    with h5py.File(path, "a") as file:
        file.pop(name, None)
        file.create_virtual_dataset(name, layout)


def store(path, name="data", data=DATA):
    with h5py.File(path, "w") as file:
        file[name] = data


def nested(path):
    path.unlink()
    map_halves(path, "data", ["low.h5", "gone.h5"])


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (os.remove, r"high\.h5 does not exist"),
        (lambda path: store(path, "other"), "has no dataset data"),
        (lambda path: store(path, data=DATA[:20]), "is smaller"),
        (lambda path: os.truncate(path, 3000), "is truncated"),
        (nested, r"gone\.h5 does not exist"),
    ],
)
def test_a_virtual_dataset_whose_source_is_lost(tmp_path, harm, cause):
    xml = write_hdf5(tmp_path, DATA)
    for name in ("low.h5", "high.h5"):
        store(tmp_path / name)
    map_halves(tmp_path / "a.h5", CELLS, ["low.h5", "high.h5"])
    assert np.array_equal(read(xml), DATA) and bdv.check(xml, deep=True) == []
    harm(tmp_path / "high.h5")
    with bdv.open(xml) as ds:
        assert np.array_equal(ds.view()[:16], DATA[:16])
        with pytest.raises(bdv.BigDataViewerError, match=f"0, 0, 16: .*{cause}"):
            ds.view().load()
    assert [finding.kind for finding in bdv.check(xml)] == ["missing-source"]


def test_a_virtual_dataset_of_whole_planes_in_its_own_file(tmp_path):
    xml = write_hdf5(tmp_path, DATA)
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        for z, plane in enumerate(DATA):
            file[f"plane {z}"] = plane
            layout[z] = h5py.VirtualSource(".", f"plane {z}", plane.shape)
        del file[CELLS]
        file.create_virtual_dataset(CELLS, layout)
    assert np.array_equal(read(xml), DATA) and bdv.check(xml) == []


def test_raw_storage_that_is_cut_short(tmp_path):
    raw = tmp_path / "a.raw"
    raw.touch()
    xml = write_hdf5(tmp_path, DATA, external=[(raw, 10, h5py.h5f.UNLIMITED)])
    assert np.array_equal(read(xml), DATA) and bdv.check(xml) == []
    os.truncate(raw, 10 + DATA.nbytes - 1)
    with bdv.open(xml) as ds:
        assert np.array_equal(ds.view()[:16], DATA[:16])
        with pytest.raises(bdv.BigDataViewerError, match=r"a\.raw is too short"):
            ds.view().load()
    assert [finding.kind for finding in bdv.check(xml)] == ["missing-source"]


@pytest.mark.parametrize(
    ("options", "planes", "gap"),
    [
        ({}, 0, "no voxel was ever written"),
        ({"chunks": (4, 4, 4)}, 0, "no voxel was ever written"),
        ({"chunks": (4, 4, 4)}, 10, "planes 12 to 31 were never written"),
        ({"chunks": (4, 4, 4), "file_options": {"libver": "latest"}}, 8, "planes 8 to 31"),
    ],
)
def test_writing_that_stopped_early(tmp_path, options, planes, gap):
    xml = write_hdf5(tmp_path, shape=DATA.shape, dtype="i2", **options)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        if planes:
            file[CELLS][:planes] = DATA[:planes]
    with pytest.warns(bdv.BigDataViewerWarning, match=gap):
        assert np.array_equal(read(xml)[:planes], DATA[:planes])
    (finding,) = bdv.check(xml)
    assert finding.kind == "unfinished" and gap in finding.message


def test_a_sparse_volume_is_sound(tmp_path):
    xml = write_hdf5(tmp_path, shape=DATA.shape, dtype="i2", chunks=(4, 4, 4))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file[CELLS][9, 1, 1] = 5
    with warnings.catch_warnings(action="error"):
        assert read(xml).sum() == 5 and bdv.check(xml, deep=True) == []


WRITER = f"""
import h5py, os, sys
file = h5py.File(sys.argv[1], "r+", libver="latest")
file["{CELLS}"][:16] = 7
file.flush()
if sys.argv[2] == "crash":
    os._exit(0)
file.swmr_mode = True
print(flush=True)
sys.stdin.read()
"""


def test_a_file_that_is_written_for_readers_to_follow(tmp_path):
    xml = write_hdf5(
        tmp_path, shape=DATA.shape, dtype="i2", chunks=(4, 4, 4), file_options={"libver": "latest"}
    )
    command = [sys.executable, "-c", WRITER, tmp_path / "a.h5"]
    with subprocess.Popen([*command, "swmr"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with bdv.open(xml) as ds, warnings.catch_warnings(action="ignore"):
            assert (ds.view()[:16] == 7).all()
            with pytest.raises(bdv.BigDataViewerError, match="has not stored it yet"):
                ds.view().load()
    subprocess.run([*command, "crash"], check=True)
    if sys.platform == "win32":  # HDF5 leaves no mark there, so only the gap tells
        with pytest.warns(bdv.BigDataViewerWarning, match="what is absent reads as 0"):
            read(xml)
        return
    with pytest.raises(bdv.BigDataViewerError, match="is marked as open: another program is writing"):
        read(xml)
    (finding,) = bdv.check(xml)
    assert finding.mend.startswith("Wait")
