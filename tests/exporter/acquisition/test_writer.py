import os
import pkgutil
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import pytest
from export_model import assert_levels_equal, names_in, noise, pyramid, voted
from export_stores import FORMATS, levels_in

import bigdataviewer as bdv
from bigdataviewer import files, geometry
from bigdataviewer.exporter.acquisition.pipeline import Pipeline
from bigdataviewer.exporter.pyramid.streaming import PlaneStream
from bigdataviewer.exporter.staging.xml_stage import XmlStage

KINDS = [kind for kind, (name, _) in FORMATS.items() if name.endswith(".xml")]
STACK = noise((3, 2, 19, 20, 27))
FACTORS = [(1, 1, 1), (2, 2, 1), (4, 4, 2), (8, 8, 4)]
PYRAMID = {"factors_xyz": FACTORS, "chunks_xyz": (8, 6, 4)}


@pytest.fixture
def xml(tmp_path):
    return tmp_path / "out.xml"


def write(writer, timepoint, setup, **fields):
    writer.add_view(STACK.shape[2:], "uint16", timepoint=timepoint, setup=setup, **fields).append(
        STACK[timepoint, setup]
    )


def whole_views(xml):
    """Each must have all its voxels."""
    with bdv.open(xml) as ds:
        views = [(t, s) for t in ds.timepoints for s in ds.setups if (t, s) not in ds.missing_views]
        for view in views:
            assert np.array_equal(ds.view(timepoint=view[0], setup=view[1]).values, STACK[view])
    return views


@pytest.mark.parametrize("kind", KINDS)
def test_interleaved_planes_from_one_buffer_give_the_pyramid_of_an_export(kind, xml):
    camera = np.empty(STACK.shape[3:], ">u2")
    with bdv.Writer(
        xml,
        voxel_size_xyz=(0.5, 0.5, 2),
        unit="um",
        time_step=30,
        queue_bytes=0,
        **FORMATS[kind][1],
        **PYRAMID,
    ) as writer:
        for timepoint in range(2):
            stacks = [writer.add_view(STACK.shape[2:], "u2", timepoint=timepoint, setup=s) for s in range(2)]
            for z in range(10):
                for setup, stack in enumerate(stacks):
                    camera[:] = STACK[timepoint, setup, z]
                    stack.append(camera)
            for setup, stack in enumerate(stacks):
                stack.append(STACK[timepoint, setup, 10:])
    for view in np.ndindex(2, 2):
        assert_levels_equal(levels_in(xml, kind, *view), pyramid(STACK[view], FACTORS))
    with bdv.open(xml) as ds:
        assert ds.setups[1] == bdv.Setup(
            1, "channel 2", (27, 20, 19), (0.5, 0.5, 2), "um", {"channel": bdv.Attribute(2, "2")}
        )
        assert (ds.time_step, ds.registration(timepoint=1, setup=1)[2, 2]) == (30, 2)
    assert not bdv.check(xml)
    assert not [name for name in names_in(xml.parent) if name.startswith(".")]
    assert not [
        thread for thread in threading.enumerate() if thread.name.startswith(("bdv-writer", "bdv-export"))
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_view_that_is_ended_early_keeps_its_planes(kind, xml):
    depths = [1, 4, 7, 16]
    with pytest.raises(KeyboardInterrupt), bdv.Writer(xml, **FORMATS[kind][1], **PYRAMID) as writer:
        stacks = [writer.add_view(STACK.shape[2:], "u2", setup=setup) for setup in range(5)]
        for stack, depth in zip(stacks, depths, strict=False):
            stack.append(STACK[0, 0, :depth])
        stacks[1].close()
        raise KeyboardInterrupt
    for setup, depth in enumerate(depths):
        assert_levels_equal(levels_in(xml, kind, 0, setup), pyramid(STACK[0, 0, :depth], FACTORS))
    with bdv.open(xml) as ds:
        assert [setup.size_xyz[2] for setup in ds.setups.values()] == depths


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_writer_continues_in_the_same_format_and_keeps_edits(kind, xml):
    with bdv.Writer(xml, **FORMATS[kind][1], **PYRAMID) as writer:
        write(writer, 0, 0, attributes={"channel": "GFP"}, voxel_size_xyz=(1, 1, 3))
    with bdv.Writer(xml) as writer:
        with bdv.open(xml) as ds:
            ds.rename_setup("edited", setup=0)
            ds.save()
        with pytest.raises(bdv.BigDataViewerError, match="already has timepoint 0 of setup 0"):
            write(writer, 0, 0)
        with pytest.raises(bdv.BigDataViewerError, match="Setup 0 is uint16"):
            writer.add_view((2, 2), "u1", timepoint=1)
        write(writer, 2, 0)
        write(writer, 2, 1, attributes={"channel": "RFP"}, registration=geometry.translation((5, 0, 0)))
    assert whole_views(xml) == [(0, 0), (2, 0), (2, 1)]
    assert_levels_equal(levels_in(xml, kind, 2), pyramid(STACK[2, 0], FACTORS))
    with bdv.open(xml) as ds:
        assert [setup.attributes["channel"] for setup in ds.setups.values()] == [
            bdv.Attribute(0, "GFP"),
            bdv.Attribute(1, "RFP"),
        ]
        assert (ds.setups[0].name, ds.registration(timepoint=2, setup=0)[2, 2]) == ("edited", 3)
        assert ds.setups[1].voxel_size_xyz == (1, 1, 3)
        assert ds.registration(timepoint=0, setup=1)[0, 3] == 5  # Java needs one for a missing view
    with pytest.raises(bdv.BigDataViewerError, match="cannot be continued"):
        bdv.Writer(xml, format="n5" if kind == "hdf5" else "hdf5")


@pytest.mark.parametrize("kind", KINDS)
def test_a_reader_sees_only_finished_views(kind, xml):
    with bdv.Writer(xml, **FORMATS[kind][1], **PYRAMID) as writer:
        late = writer.add_view(STACK.shape[2:], "u2", timepoint=1, setup=0)
        late.append(STACK[1, 0, :-1])
        writer.flush()
        assert not xml.exists()
        write(writer, 0, 0)
        writer.flush()
        with bdv.open(xml) as early:
            write(writer, 1, 1)
            writer.flush()
            assert whole_views(xml) == [(0, 0), (1, 1)]
            late.append(STACK[1, 0, -1])
            writer.flush()
            assert whole_views(xml) == [(0, 0), (1, 0), (1, 1)]
            assert np.array_equal(early.view().values, STACK[0, 0])
            assert (early.timepoints, early.refresh(), early.refresh()) == ((0,), [(1, 0), (1, 1)], [])
            assert np.array_equal(early.view(timepoint=1, setup=1).values, STACK[1, 1])


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_reader_follows_a_running_writer(kind, xml):
    def acquire():
        for timepoint in range(1, 12):
            writer.add_view(STACK.shape[2:], "u2", timepoint=timepoint).append(STACK[0, 0] + timepoint)
            writer.flush()

    with bdv.Writer(xml, **FORMATS[kind][1]) as writer, ThreadPoolExecutor(1) as microscope:
        write(writer, 0, 0)
        writer.flush()
        with bdv.open(xml) as ds:
            running, done = microscope.submit(acquire), False
            while not done:
                done = running.done()
                for timepoint, _ in ds.refresh():
                    assert np.array_equal(ds.view(timepoint=timepoint).values, STACK[0, 0] + timepoint)
                wait([running], 0.005)
            assert (running.result(), ds.timepoints) == (None, tuple(range(12)))


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_reader_waits_for_files_that_are_being_replaced_as_on_windows(kind, xml, monkeypatch):
    def refusing(opener):
        refused = set()

        def opened(path, *arguments, **options):
            if str(path).endswith((".xml", "out.h5", ".json", ".zarray")) and path not in refused:
                refused.add(path)
                raise PermissionError(13, "Permission denied")
            return opener(path, *arguments, **options)

        return opened

    with bdv.Writer(xml, **FORMATS[kind][1]) as writer:
        writer.add_view(STACK.shape[2:], "u2").append(STACK[0, 0])
    monkeypatch.setattr(files, "_PAUSES", [0])
    for opener in ("builtins.open", "io.open", "os.open", "h5py.File"):
        monkeypatch.setattr(opener, refusing(pkgutil.resolve_name(opener)))
    with bdv.open(xml) as ds:
        assert np.array_equal(ds.view().values, STACK[0, 0])


def test_labels_and_single_planes(xml):
    ids = STACK[0, 0, :1] % 3 * 100
    with bdv.Writer(xml, labels=True, **PYRAMID) as writer:
        writer.add_view(ids.shape[1:], "u2").append(ids[0])
    assert_levels_equal(levels_in(xml, "hdf5"), pyramid(ids, FACTORS, voted))
    with bdv.open(xml) as ds:
        assert ds.setups[0].labels


def test_mistakes_are_refused_at_once_and_cost_nothing(xml):
    voxels = STACK[0, 0]
    with bdv.Writer(xml, unit="um") as writer:
        stack = writer.add_view(voxels.shape, "u2", name="left")
        stack.append(voxels[:3])
        for mistake, message in [
            (lambda: stack.append(voxels[0].T), r"shape \(20, 27\), not \(27, 20\)"),
            (lambda: stack.append(voxels[0].astype("u1")), "type uint16, not uint8"),
            (lambda: stack.append(voxels), "has 3 of its 19 planes"),
            (lambda: writer.add_view((1, 2, 3, 4), "u2", setup=1), "shape of a view"),
            (lambda: writer.add_view((0, 4), "u2", setup=1), "shape of a view"),
            (lambda: writer.add_view((4, 4), "c8", setup=1), "complex"),
            (lambda: writer.add_view((4, 4), "nothing", setup=1), "cannot have the type"),
            (lambda: writer.add_view((4, 4), "u2", timepoint=-1), "timepoint id"),
            (lambda: writer.add_view((4, 4), "u2", timepoint=1, name="right"), "differ in name"),
            (lambda: writer.add_view((4, 4), "u2", setup=1, unit="nm"), "in one unit"),
            (lambda: bdv.Writer(xml), "Another export is writing"),
        ]:
            with pytest.raises(bdv.BigDataViewerError, match=message):
                mistake()
        stack.append(voxels[3:])
        with pytest.raises(bdv.BigDataViewerError, match="too many"):
            stack.append(voxels[0])
    with pytest.raises(bdv.BigDataViewerError, match="is closed"):
        write(writer, 1, 0)
    assert whole_views(xml) == [(0, 0)]


def test_another_dataset_needs_overwrite_and_stays_until_the_first_view(xml):
    bdv.export(STACK, xml, timepoints_per_partition=1)
    with pytest.raises(bdv.BigDataViewerError, match="exists"):
        bdv.Writer(xml)
    with bdv.Writer(xml, overwrite=True) as writer:
        assert len(whole_views(xml)) == 6
        write(writer, 1, 0)
    assert (whole_views(xml), names_in(xml.parent)) == ([(1, 0)], ["out-01-00.h5", "out.h5", "out.xml"])
    xml.with_name("out-02-00.h5").write_text("notes")
    with bdv.Writer(xml) as writer, pytest.raises(bdv.BigDataViewerError, match="in the way"):
        write(writer, 2, 0)


def test_append_waits_only_when_the_queue_is_full(xml, monkeypatch):
    go, push = threading.Event(), PlaneStream.push
    monkeypatch.setattr(PlaneStream, "push", lambda *given: go.wait(60) and push(*given))
    with bdv.Writer(xml, queue_bytes=3 * (2**16 + STACK[0, 0, :4].nbytes), **PYRAMID) as writer:
        stack = writer.add_view(STACK.shape[2:], "u2")
        stack.append(STACK[0, 0, :15])
        (camera := threading.Thread(target=stack.append, args=[STACK[0, 0, 15:]])).start()
        camera.join(0.3)
        waited = camera.is_alive()
        go.set()
        camera.join()
    assert (waited, whole_views(xml)) == (True, [(0, 0)])


def test_a_failure_in_the_background_is_raised_by_the_next_call(xml, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    writer = bdv.Writer(xml, **PYRAMID)
    write(writer, 0, 0)
    writer.flush()
    stack = writer.add_view(STACK.shape[2:], "u2", timepoint=1)
    monkeypatch.setattr(PlaneStream, "push", fail)
    stack.append(STACK[1, 0, :4])
    writer._pipeline.flush()
    for call in (lambda: stack.append(STACK[1, 0, 4]), lambda: write(writer, 2, 0), writer.flush):
        with pytest.raises(bdv.BigDataViewerError, match=r"out\.xml: No space left"):
            call()
    writer.close()
    assert (whole_views(xml), names_in(xml.parent)) == ([(0, 0)], ["out-00-00.h5", "out.h5", "out.xml"])


def test_a_master_file_that_is_held_as_on_windows_only_delays_a_view(xml, monkeypatch):
    refused, replace = threading.Event(), files.replace

    def held(source, target):
        if target.name == "out.h5" and not refused.is_set():
            refused.set()
            raise PermissionError
        replace(source, target)

    with bdv.Writer(xml) as writer:
        write(writer, 0, 0)
        writer.flush()
        monkeypatch.setattr(files, "replace", held)
        write(writer, 1, 0)
        assert refused.wait(60)
        write(writer, 2, 0)
    assert whole_views(xml) == [(0, 0), (1, 0), (2, 0)]


@pytest.mark.parametrize(("kind", "held"), [("hdf5", "out.h5"), ("n5", "out.xml")])
def test_files_that_are_held_to_the_end_cost_no_view(kind, held, xml, monkeypatch):
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == held:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    writer = bdv.Writer(xml, format=kind)
    write(writer, 0, 0)
    writer.flush()
    monkeypatch.setattr(os, "replace", refusing)
    write(writer, 1, 0)
    with pytest.raises(bdv.BigDataViewerError, match="denied; the new views are kept"):
        writer.flush()
    write(writer, 2, 1)
    with pytest.raises(bdv.BigDataViewerError, match="all views are in out-rescued"):
        writer.close()
    (rescued,) = xml.parent.glob("out-rescued-*.xml")
    assert (whole_views(xml), whole_views(rescued)) == ([(0, 0)], [(0, 0), (1, 0), (2, 1)])


def test_on_a_full_disk_open_views_make_room_for_the_finished_ones(xml, monkeypatch):
    publish = XmlStage.publish

    def needs_room(stage, data):
        if (stage.drafts / "out-02-00.h5").exists():
            raise OSError(28, "No space left on device")
        publish(stage, data)

    monkeypatch.setattr(XmlStage, "publish", needs_room)
    with pytest.raises(bdv.BigDataViewerError, match="No space"), bdv.Writer(xml, **PYRAMID) as writer:
        writer.add_view(STACK.shape[2:], "u2", timepoint=2).append(STACK[2, 0, :8])
        for timepoint in range(2):
            write(writer, timepoint, 0)
            writer.flush()
    assert whole_views(xml) == [(0, 0), (1, 0)]


def test_a_viewer_of_the_old_dataset_does_not_end_the_run_that_replaces_it(xml):
    bdv.export(STACK, xml)
    with bdv.Writer(xml, overwrite=True) as writer, bdv.open(xml):
        for timepoint in (1, 2):
            write(writer, timepoint, 0)
            writer.flush()
    assert whole_views(xml) == [(1, 0), (2, 0)]


def test_an_xml_that_java_saves_meanwhile_keeps_its_edits_and_a_damaged_one_is_mended(xml):
    with bdv.Writer(xml, time_step=3) as writer:
        for timepoint, edit in enumerate([lambda text: text[:99], lambda text: text.replace(">a<", ">b<")]):
            write(writer, timepoint, 0, name=" a ")
            writer.flush()
            xml.write_text(re.sub(r' run="\w+"', "", edit(xml.read_text())))
        write(writer, 2, 0)
    with bdv.open(xml) as ds:
        assert (ds.setups[0].name, ds.timepoints) == ("b", (0, 1, 2))
    with pytest.raises(bdv.BigDataViewerError, match="time step 9"):
        bdv.Writer(xml, time_step=9)


def test_a_setup_has_the_size_of_its_largest_view(xml):
    with bdv.Writer(xml) as writer:
        for timepoint, depth in enumerate([1, 19, 7]):
            with writer.add_view(STACK.shape[2:], "u2", timepoint=timepoint) as stack:
                stack.append(STACK[0, 0, :depth])
            writer.flush()
    with bdv.open(xml) as ds:
        assert ds.setups[0].size_xyz == (27, 20, 19)


@pytest.mark.skipif(
    (3, 12) <= sys.version_info < (3, 12, 3), reason="these start no thread once a script has ended"
)
def test_the_example_runs_and_a_script_that_never_closes_loses_nothing(xml):
    example = Path(__file__).parents[3] / "examples/simulated_microscope.py"
    code = (
        f"import runpy, numpy, bigdataviewer as bdv; runpy.run_path({str(example)!r}, run_name='__main__');"
        f"bdv.Writer({str(xml)!r}).add_view((9, 8, 8), 'u2', timepoint=1).append(numpy.ones((5, 8, 8), 'u2'))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code, xml, "--timepoints", "1", "--no-viewer"], capture_output=True
    )
    assert (result.returncode, result.stderr) == (0, b"")
    with bdv.open(xml) as ds:
        assert (ds.setups[1].name, ds.view(setup=1).values.max() > 500) == ("cytoplasm", True)
        assert ds.view(timepoint=1, setup=0).values.sum() == 5 * 8 * 8


@pytest.mark.parametrize("goes_on", [False, True])
def test_ctrl_c_just_as_planes_are_queued_loses_none(goes_on, xml, monkeypatch):
    def put(*arguments):
        monkeypatch.undo()
        Pipeline.put(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Pipeline, "put", put)
    with bdv.Writer(xml, **PYRAMID) as writer:
        stack = writer.add_view(STACK.shape[2:], "u2")
        with pytest.raises(KeyboardInterrupt):
            stack.append(STACK[0, 0, :4])
        if goes_on:
            stack.append(STACK[0, 0, 4:])
    assert_levels_equal(levels_in(xml, "hdf5"), pyramid(STACK[0, 0, : None if goes_on else 4], FACTORS))
