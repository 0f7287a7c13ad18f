"""Exports on a real cluster of two worker processes."""

import os
import threading
from functools import partial

import cloudpickle
import dask.array
import h5py
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from export_model import Planes, names_in, noise
from export_stores import FORMATS

import bigdataviewer as bdv
from bigdataviewer.exporter.inputs.datasets import StoredViews
from bigdataviewer.exporter.inputs.images import new_contents
from bigdataviewer.images import Options

STACK = noise((4, 1, 12, 20, 24))
PYRAMID = {"factors_xyz": [(1, 1, 1), (2, 2, 2)], "chunks_xyz": (8, 8, 4)}


class Interrupted(Exception):
    pass


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **options) as local,
        Client(local, set_as_default=False) as connected,
    ):
        yield connected


def assert_equals_a_local_export(xml, voxels=STACK, **options):
    (folder := xml.parent / "local").mkdir()
    bdv.export(voxels, folder / xml.name, **{"timepoints_per_partition": 1, **PYRAMID, **options})
    ours = [name for name in names_in(xml.parent) if name.startswith((".", xml.stem))]
    assert ours == names_in(folder)
    for name in ours:
        assert xml.with_name(name).read_bytes() == (folder / name).read_bytes(), name


def test_killing_a_worker_midway(client, tmp_path):
    def die_once(marker, count):
        if count == 1 and not marker.exists():
            marker.write_text(str(os.getpid()))
            psutil.Process().kill()

    image = Planes(STACK, before_read=partial(die_once, tmp_path / "victim"))
    out = bdv.export(image, tmp_path / "out.xml", client=client, timepoints_per_partition=2, **PYRAMID)
    assert int((tmp_path / "victim").read_text()) != os.getpid()
    assert_equals_a_local_export(out, timepoints_per_partition=2)


@pytest.mark.parametrize("kind", ["numpy", "dask", "h5py", "view"])
def test_inputs_reach_the_workers(kind, client, tmp_path):
    source = bdv.export(STACK, tmp_path / "source.xml")
    lazy = dask.array.from_array(STACK, chunks=(1, 1, 5, 20, 10))
    with h5py.File(tmp_path / "in.h5", "w") as file:
        file["stack"] = STACK
    with h5py.File(tmp_path / "in.h5", "r") as file, bdv.open(source) as ds:
        data = {
            "numpy": lambda: STACK,
            "dask": lambda: lazy + 0,
            "h5py": lambda: file["stack"],
            "view": ds.to_xarray,
        }[kind]()
        out = bdv.export(data, tmp_path / "out.xml", client=client, **PYRAMID)
        assert_equals_a_local_export(
            out, data if kind == "view" else STACK
        )  # a view brings its channel's name


def test_resaving_from_the_command_line(client, tmp_path, bdv_command):
    source = bdv.export(STACK // 2, tmp_path / "source.xml")
    flags = ["--factors", "1,1,1 2,2,2", "--chunks", "8,8,4", "--value-range", "auto"]
    assert (
        bdv_command("export", source, tmp_path / "out.xml", *flags, "--scheduler", client.scheduler.address)[
            0
        ]
        == 0
    )
    assert_equals_a_local_export(tmp_path / "out.xml", STACK // 2, value_range="auto")


def interrupt(client, out, **options):
    """Stop when all partitions are written, and give what tells each from a file written later."""

    def progress(report):
        if report.fraction == 1:
            raise Interrupted

    with pytest.raises(Interrupted):
        bdv.export(STACK, out, client=client, progress=progress, **options, **PYRAMID)
    assert [name[:4] + name[-7:] for name in names_in(out.parent)] == [".out.export"]
    for file in out.parent.rglob("parts/**/*"):
        os.utime(file, (0, 0))


def kept(folder):
    return [not file.stat().st_mtime for file in sorted(folder.glob("out-*.h5"))]


def test_a_rerun_keeps_the_partitions_whose_input_is_the_same(client, tmp_path):
    interrupt(client, out := tmp_path / "out.xml")
    changed = STACK.copy()
    changed[1, 0, 7, 7, 7] ^= 1
    os.truncate(next(tmp_path.rglob("out-03-00.h5/*.h5")), 100)
    bdv.export(changed, out, client=client, **PYRAMID)
    assert kept(tmp_path) == [True, False, True, False]
    assert_equals_a_local_export(out, changed)


@pytest.mark.parametrize("kind", ["n5", "xml-zarr2", "zarr3"])
def test_stores_are_written_by_the_workers_and_resumed(kind, client, tmp_path):
    name, options = FORMATS[kind]
    interrupt(client, out := tmp_path / name, **options)
    (changed := STACK.copy())[1, 0, 7, 7, 7] ^= 1
    bdv.export(changed, out, client=client, **options, **PYRAMID)
    (local := tmp_path / "local").mkdir()
    bdv.export(changed, local / name, **options, **PYRAMID)
    files = [path.relative_to(local) for path in local.rglob("*") if path.is_file()]
    assert [file for file in files if (tmp_path / file).read_bytes() != (local / file).read_bytes()] == []
    assert 0.5 < np.mean([not (tmp_path / file).stat().st_mtime for file in files if file.name.isdigit()]) < 1


def test_a_rerun_with_other_options_keeps_none(client, tmp_path):
    interrupt(client, out := tmp_path / "out.xml")
    bdv.export(STACK, out, client=client, labels=True, **PYRAMID)
    assert kept(tmp_path) == [False] * 4
    assert_equals_a_local_export(out, labels=True)


def test_a_local_rerun_clears_what_the_cluster_left(client, tmp_path):
    interrupt(client, out := tmp_path / "out.xml")
    bdv.export(STACK, out)
    assert names_in(tmp_path) == ["out.h5", "out.xml"]


def test_a_failure_on_a_worker_keeps_the_old_dataset(client, tmp_path):
    out = bdv.export(STACK, tmp_path / "out.xml")
    before = out.read_bytes(), out.with_suffix(".h5").read_bytes()
    with pytest.raises(bdv.BigDataViewerError, match="ZeroDivisionError"):
        bdv.export(Planes(STACK, before_read=lambda count: 1 / count), out, client=client, overwrite=True)
    assert (out.read_bytes(), out.with_suffix(".h5").read_bytes()) == before


def test_inputs_that_cannot_travel(client, tmp_path):
    with pytest.raises(bdv.BigDataViewerError, match="persisted"):
        bdv.export(client.persist(dask.array.ones((4, 4)) + 1), tmp_path / "out.xml", client=client)
    image = Planes(STACK)
    image.lock = threading.Lock()
    with pytest.raises(bdv.BigDataViewerError, match=r"Cannot send .* to the cluster"):
        bdv.export(image, tmp_path / "out.xml", client=client)
    assert names_in(tmp_path) == []


@pytest.mark.parametrize("wrap", [np.asarray, partial(dask.array.from_array, chunks=(1, 1, 12, 20, 24))])
def test_a_task_carries_only_its_own_voxels(wrap, tmp_path):
    volume = new_contents(wrap(STACK), tmp_path / "out.xml", Options()).volumes[2, 0]
    assert len(cloudpickle.dumps(volume)) < STACK.nbytes / 2


def test_a_task_notices_that_its_dataset_was_replaced(tmp_path):
    with bdv.open(bdv.export(STACK, tmp_path / "in.xml")) as ds:
        task = cloudpickle.dumps(StoredViews(ds).volume(0, 0, 0))
    bdv.export(STACK[::-1, :, 1:], tmp_path / "in.xml", overwrite=True)
    with pytest.raises(bdv.BigDataViewerError, match="h5 was replaced"):
        cloudpickle.loads(task).read((0, 0, 0), (1, 1, 1))
