"""Whatever stops an export, one whole dataset remains, and other people's files stay."""

import os
import shutil
import subprocess
import sys
import threading
import time

import h5py
import numpy as np
import pytest
from export_model import Planes, names_in, noise

import bigdataviewer as bdv
from bigdataviewer.exporter.formats import encoding
from bigdataviewer.exporter.formats.hdf5 import file as hdf5_file
from bigdataviewer.exporter.inputs import boxes as tiling
from bigdataviewer.exporter.staging import xml_stage
from bigdataviewer.threads import stop_if_interrupted

OLD, NEW = noise((3, 1, 9, 20, 20), seed=1), noise((2, 1, 12, 20, 20), seed=2)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


class Cancelled(OSError):
    pass


def cancel(_):
    raise Cancelled


def state(folder):
    """Which dataset the folder holds. Its XML and every voxel must be of the same one."""
    if not (folder / "out.xml").exists():
        return None
    with bdv.open(folder / "out.xml") as ds:
        unit = ds.setups[0].unit
        assert np.array_equal(ds.to_xarray().values, {"old": OLD, "new": NEW}[unit])
    return unit


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def file_names(partitions):
    return [*(f"out-{i:02d}-00.h5" for i in range(partitions)), "out.h5", "out.xml"]


@pytest.fixture
def out(tmp_path):
    """An older dataset, in three partitions."""
    return bdv.export(OLD, tmp_path / "out.xml", unit="old", timepoints_per_partition=1)


def stop_after_the_switch(out, monkeypatch):
    """Leaves the new dataset in the working folder, as a kill can."""

    def fail(*_):
        raise OSError("no room")

    with monkeypatch.context() as patch:
        patch.setattr(xml_stage.XmlStage, "_duplicate", fail)
        with pytest.raises(bdv.BigDataViewerError, match=r"is complete, but .* must be kept: no room"):
            bdv.export(NEW, out, unit="new", overwrite=True)
    assert state(out.parent) == "new"


def test_edits_after_a_kill_survive_the_clearing(out, monkeypatch):
    stop_after_the_switch(out, monkeypatch)
    out.with_name(".out.export").joinpath("journal").unlink()  # the XML alone must protect its pixels
    with bdv.open(out) as ds:
        ds.rename_setup("edited", setup=0)
        ds.save()
    with pytest.raises(bdv.BigDataViewerError, match="exists"):
        bdv.export(OLD, out)
    assert (state(out.parent), names_in(out.parent)) == ("new", file_names(0))
    assert "edited" in out.read_text()


def test_an_xml_that_was_renamed_after_a_kill_keeps_its_pixels(out, monkeypatch):
    stop_after_the_switch(out, monkeypatch)
    kept = out.rename(out.with_name("kept.xml"))
    with pytest.raises(bdv.BigDataViewerError, match=r"pixels of kept\.xml"):
        bdv.export(OLD, out)
    with bdv.open(kept) as ds:
        assert np.array_equal(ds.to_xarray().values, NEW)


def test_a_file_that_arrived_after_a_kill_stays(out, monkeypatch):
    stop_after_the_switch(out, monkeypatch)
    out.with_suffix(".h5").write_text("mine")
    with pytest.raises(bdv.BigDataViewerError, match="in the way"):
        bdv.export(OLD, out, overwrite=True)
    assert (state(out.parent), out.with_suffix(".h5").read_text()) == ("new", "mine")


@pytest.mark.parametrize("failing_read", [0, 1, 3])
def test_an_input_that_fails_midway(failing_read, out, monkeypatch):
    def before_read(count):
        if count == failing_read:
            raise ValueError("the camera is gone")

    monkeypatch.setattr(tiling, "_SMALL_BOX_BYTES", 1)
    before = contents(out.parent)
    with pytest.raises(bdv.BigDataViewerError, match=r"Cannot read planes .* setup 0\).*the camera is gone"):
        bdv.export(Planes(NEW, before_read=before_read), out, chunks_xyz=(8, 8, 8), overwrite=True)
    assert contents(out.parent) == before


def test_an_error_in_a_worker_thread_reaches_the_caller(out, monkeypatch):
    caller, failed = threading.current_thread(), threading.Event()

    def compress(cells, scratch):
        if threading.current_thread() is caller:
            failed.wait(60)
            return hdf5_file.plain(cells, scratch)
        failed.set()
        raise MemoryError("in a worker")

    monkeypatch.setattr(hdf5_file, "deflated", compress)
    monkeypatch.setattr(encoding, "_TASK_BYTES", (1, 1))
    monkeypatch.setattr(encoding, "for_each", lambda work, items, run=encoding.for_each: run(work, items, 2))
    with pytest.raises(MemoryError, match="in a worker"):
        bdv.export(NEW, out, chunks_xyz=(8, 8, 8), overwrite=True)
    assert (state(out.parent), names_in(out.parent)) == ("old", file_names(3))


@pytest.mark.parametrize("error", [KeyboardInterrupt, Cancelled])
@pytest.mark.parametrize("fraction", [0.3, 1.0])
def test_cancelling_leaves_nothing_behind(error, fraction, out):
    def progress(report):
        assert threading.current_thread() is caller
        if report.fraction >= fraction:
            raise error

    before, caller = contents(out.parent), threading.current_thread()
    with pytest.raises(error):
        bdv.export(NEW, out, overwrite=True, progress=progress)
    assert contents(out.parent) == before
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("bdv-export")]


def test_a_second_export_to_the_same_path_is_refused(out):
    np.save(source := out.with_name("in.npy"), OLD)
    refusals = []

    def progress(report):
        if report.step == "timepoint" and report.index == 1:
            command = [sys.executable, "-m", "bigdataviewer.cli", "export", source, out, "--overwrite"]
            refusals.append(subprocess.run(command, capture_output=True, text=True).stderr)
            with pytest.raises(bdv.BigDataViewerError, match="Another export"):
                bdv.export(OLD, out, overwrite=True)

    bdv.export(NEW, out, unit="new", overwrite=True, progress=progress)
    assert refusals == [f"bdv: error: Another export is writing {out}\n"]
    assert state(out.parent) == "new"


def assert_refused(folder, message, data=NEW, name="out.xml", **options):
    before = contents(folder)
    with pytest.raises(bdv.BigDataViewerError, match=message):
        bdv.export(data, folder / name, **{"overwrite": True, **options})
    assert contents(folder) == before


def test_replacing_needs_overwrite(out):
    assert_refused(out.parent, r"out\.xml exists", overwrite=False)


def test_an_open_dataset_is_not_replaced(out):
    with bdv.open(out) as ds:
        assert_refused(out.parent, "is open")
        assert_refused(out.parent, "is open", ds.view())
    bdv.export(NEW, out, unit="new", overwrite=True)
    assert state(out.parent) == "new"


def test_a_dataset_that_is_opened_during_the_export_is_not_replaced(out):
    opened = []
    assert_refused(out.parent, "is open", progress=lambda _: opened or opened.append(bdv.open(out)))
    opened[0].close()


def test_a_file_that_another_program_reads_is_not_replaced(out):
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r', locking=True); print(flush=True); input()"
    command = [sys.executable, "-c", hold, out.with_name("out-02-00.h5")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        assert_refused(out.parent, r"out-02-00\.h5 while it is open")
        reader.communicate(b"\n")


def test_the_source_is_not_replaced(tmp_path):
    bdv.export(OLD, tmp_path / "out.xml")
    with h5py.File(tmp_path / "out.h5", "r", locking=False) as file:
        assert_refused(tmp_path, "while it is open", file["t00000/s00/0/cells"])
    assert_refused(tmp_path, "own source", f"{tmp_path / 'out.h5'}:/t00000/s00/0/cells")


def test_other_peoples_files_are_not_replaced(out):
    with h5py.File(out.with_name("results.h5"), "w") as file:
        file["measurements"] = [1, 2, 3]
    assert_refused(out.parent, "not part of the dataset", name="results.xml")
    out.with_name("out-00-01.h5").write_text("notes")
    assert_refused(out.parent, "not part of the dataset", [NEW, NEW], setups_per_partition=1)
    assert_refused(out.parent, r"also holds the pixels of out\.xml", name="out-01-00.xml")


def test_pixels_that_another_xml_uses_are_not_replaced(out):
    with bdv.open(out) as ds:
        ds.save(out.with_name("registered.xml"))
    assert_refused(out.parent, r"also holds the pixels of registered\.xml")


def test_only_the_old_datasets_own_files_are_deleted(out):
    others = ["out-07-00.h5", "out.settings.xml", "outer.h5"]
    for name in others:
        shutil.copy(out.with_suffix(".h5"), out.with_name(name))
    bdv.export(NEW, out, unit="new", overwrite=True)
    assert (state(out.parent), names_in(out.parent)) == ("new", sorted([*others, *file_names(0)]))


def test_pixels_of_another_name_outlive_their_xml(tmp_path):
    bdv.export(OLD, tmp_path / "raw.xml").rename(tmp_path / "out.xml")
    bdv.export(NEW, tmp_path / "out.xml", overwrite=True)
    assert names_in(tmp_path) == ["out.h5", "out.xml", "raw.h5"]


def test_a_dataset_with_a_ruined_xml_can_be_replaced(out):
    out.write_text("<SpimData")
    bdv.export(NEW, out, unit="new", overwrite=True, timepoints_per_partition=1)
    assert state(out.parent) == "new"


@posix_only
def test_odd_names_and_linked_folders(tmp_path):
    (folder := tmp_path / "µ #1 [%20]").mkdir()
    os.symlink(folder, tmp_path / "link")
    for voxels in (OLD, NEW):
        xml = bdv.export(voxels, tmp_path / "link/a.b (é)%.xml", overwrite=True, timepoints_per_partition=2)
    assert names_in(folder) == ["a.b (é)%-00-00.h5", "a.b (é)%.h5", "a.b (é)%.xml"]
    with bdv.open(folder.rename(tmp_path / "moved") / xml.name) as ds:
        assert np.array_equal(ds.to_xarray().values, NEW)


def test_cancelling_ends_a_long_read_ahead(out, monkeypatch):
    reading, outlasted = threading.Event(), []

    def before_read(count):
        deadline = time.monotonic() + 60
        while count == 1 and time.monotonic() < deadline:
            reading.set()
            stop_if_interrupted()
            time.sleep(0.01)
        outlasted.append(count == 1)

    def progress(report):
        if report.fraction:
            assert reading.wait(60)
            raise KeyboardInterrupt

    monkeypatch.setattr(tiling, "_SMALL_BOX_BYTES", 1)
    with pytest.raises(KeyboardInterrupt):
        bdv.export(
            Planes(NEW, None, before_read), out, chunks_xyz=(8, 8, 8), overwrite=True, progress=progress
        )
    assert (outlasted, state(out.parent)) == ([False], "old")
