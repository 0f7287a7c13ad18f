import json
import multiprocessing
import os
import pickle
import re
import shutil
import threading
import time
import zipfile

import numpy as np
import pytest
from chunked_stores import serving_files, write_array, write_json
from stored_datasets import noise

from bigdataviewer import BigDataViewerError
from bigdataviewer.backends.chunked.nodes import node_at
from bigdataviewer.backends.chunked.stores import place_at, server

DATA = noise((5, 9, 14))
CHUNKS, SHARDS = (2, 4, 4), (4, 8, 8)
CHANGED = "after it was opened"


@pytest.fixture(params=[None, SHARDS], ids=["chunks", "shards"])
def array(request, tmp_path):
    return write_array(tmp_path / "a b.zarr", DATA, CHUNKS, 3, shards=request.param)


def pack(folder, method):
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w", method) as archive:
        for path in folder.rglob("*"):
            archive.write(path, path.relative_to(folder.parent))
    return folder.with_suffix(".zip")


def first_and_rest(volume):
    """Read a corner now; the function that is returned reads everything."""
    assert np.array_equal(volume.read((0, 0, 0), (1, 1, 1)), DATA[:1, :1, :1])
    time.sleep(0.03)  # the clock of files is coarse
    return lambda: volume.read((0, 0, 0), volume.shape)


@pytest.mark.parametrize("options", [{}, {"ranges": False}, {"gzip": True}])
def test_over_http(tmp_path, array, read_array, options):
    array[4:] = 0
    with serving_files(tmp_path, **options) as site:
        assert np.array_equal(read_array(f"{site.url}/a b.zarr/?token=1"), array[...])
    assert all(path.startswith("/a%20b.zarr/") and path.endswith("?token=1") for path, _ in site.requests)
    if array.shards and options == {"ranges": False}:
        assert len([path for path, _ in site.requests if "/c/0/0/0" in path]) == 1


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_in_a_zip_file(tmp_path, array, read_array, method):
    packed = pack(tmp_path / "a b.zarr", method)
    assert np.array_equal(read_array(packed / "a b.zarr"), DATA)
    with serving_files(tmp_path) as site:
        assert np.array_equal(read_array(f"{site.url}/a%20b.zip/a%20b.zarr"), DATA)
    packed.write_bytes(packed.read_bytes()[:-30])
    with pytest.raises(BigDataViewerError, match="not a sound zip file"):
        read_array(packed / "a b.zarr")


def test_many_requests_are_in_flight(tmp_path, read_array):
    write_array(tmp_path, DATA[:4, :4, :2], (1, 1, 1))
    meeting = threading.Barrier(16, timeout=15)
    with serving_files(
        tmp_path, refuse=lambda request: request.path[1].isdigit() and meeting.wait() < 0
    ) as site:
        assert np.array_equal(read_array(site.url), DATA[:4, :4, :2])


def test_a_simple_server_gets_few_requests_at_once(tmp_path, array, volume_at):
    def as_http_1_0(request):
        request.protocol_version, request.close_connection = "HTTP/1.0", True

    with serving_files(tmp_path, refuse=as_http_1_0) as site:
        volume = volume_at(f"{site.url}/a b.zarr")
        assert volume.volume.threads == 4
        assert np.array_equal(volume.read((0, 0, 0), volume.shape), DATA)


@pytest.mark.parametrize(("status", "tries"), [(403, 1), (401, 1), (500, 3), (503, 3)])
def test_a_refused_chunk_is_not_an_empty_one(tmp_path, array, volume_at, status, tries):
    with serving_files(tmp_path, refuse=lambda request: "/c/0/0/0" in request.path and status) as site:
        volume = volume_at(f"{site.url}/a b.zarr")
        with pytest.raises(BigDataViewerError, match=f"c/0/0/0: the server answered {status}"):
            volume.read((0, 0, 0), (1, 1, 1))
    assert sum("/c/" in path for path, _ in site.requests) == tries


def test_a_server_that_answers_403_for_what_it_lacks(tmp_path, array, read_array):
    with serving_files(tmp_path, absent=403) as site:
        assert np.array_equal(read_array(f"{site.url}/a b.zarr"), DATA)
        with pytest.raises(BigDataViewerError, match="403"):
            read_array(f"{site.url}/other.zarr")


@pytest.mark.parametrize("how", ["in place", "emptied", "deleted", "swapped"])
def test_a_folder_that_changes_is_refused(tmp_path, array, volume_at, how):
    folder = tmp_path / "a b.zarr"
    write_array(tmp_path / "new", DATA + 1, CHUNKS, 3, shards=array.shards)
    rest = first_and_rest(volume := volume_at(folder))
    sent = pickle.dumps(volume.volume)
    if how in ("in place", "emptied"):
        array[...] = DATA + 1 if how == "in place" else 0
    else:
        folder.rename(tmp_path / "old")
        if how == "swapped":
            (tmp_path / "new").rename(folder)
    with pytest.raises(BigDataViewerError, match=CHANGED):
        rest()
    with pytest.raises(BigDataViewerError, match=CHANGED):
        pickle.loads(sent).load([(2, 2, 2)], [np.empty(CHUNKS, DATA.dtype)])


def test_an_array_that_was_not_yet_touched_is_guarded_too(tmp_path, array, read_array):
    root = place_at(tmp_path)
    time.sleep(0.03)
    array[...] = DATA + 1
    with pytest.raises(BigDataViewerError, match=CHANGED):
        read_array(root / "a b.zarr")


def test_a_zip_file_that_is_replaced_is_refused(tmp_path, array, volume_at):
    rest = first_and_rest(volume_at(pack(tmp_path / "a b.zarr", zipfile.ZIP_STORED) / "a b.zarr"))
    pack(tmp_path / "a b.zarr", zipfile.ZIP_DEFLATED)
    with pytest.raises(BigDataViewerError, match=CHANGED):
        rest()


@pytest.mark.parametrize("how", ["in place", "deleted"])
def test_a_store_that_changes_on_a_server_is_refused(tmp_path, array, volume_at, monkeypatch, how):
    monkeypatch.setattr(server, "_CONFIRM_SECONDS", 0)
    with serving_files(tmp_path) as site:
        rest = first_and_rest(volume_at(f"{site.url}/a b.zarr"))
        site.ahead = 20
        for path in (tmp_path / "a b.zarr/c").rglob("*"):
            os.utime(path, (time.time() + 10,) * 2)
        if how == "deleted":
            shutil.rmtree(tmp_path / "a b.zarr")
        with pytest.raises(BigDataViewerError, match=CHANGED):
            rest()


def test_files_from_the_future_are_read(tmp_path, array, read_array):
    for path in tmp_path.rglob("*"):
        os.utime(path, (time.time() + 3600,) * 2)
    assert np.array_equal(read_array(tmp_path / "a b.zarr"), DATA)
    with serving_files(tmp_path) as site:
        assert np.array_equal(read_array(f"{site.url}/a b.zarr"), DATA)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
@pytest.mark.parametrize("name", ["c/0/0/0", "c/0"])
def test_a_dead_link_is_not_an_empty_chunk(tmp_path, array, read_array, name):
    (tmp_path / "a b.zarr" / name).rename(tmp_path / "moved")
    (tmp_path / "a b.zarr" / name).symlink_to(tmp_path / "nowhere")
    with pytest.raises(BigDataViewerError, match="link to something that does not exist"):
        read_array(tmp_path / "a b.zarr")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("remote", [False, True])
def test_forked_children_read_while_the_parent_does(tmp_path, array, volume_at, remote):
    def read_often(times=5):
        cell = np.empty(CHUNKS, DATA.dtype)
        for z, y, x in list(np.ndindex(2, 2, 3)) * times:
            volume.load([(z, y, x)], [cell])
            assert np.array_equal(cell, DATA[2 * z :, 4 * y :, 4 * x :][:2, :4, :4])

    with serving_files(tmp_path) as site:
        volume = volume_at(f"{site.url}/a b.zarr" if remote else tmp_path / "a b.zarr").volume
        read_often(1)
        children = [
            multiprocessing.get_context("fork").Process(target=read_often, daemon=True) for _ in range(2)
        ]
        for child in children:
            child.start()
        read_often()
        for child in children:
            child.join(60)
    assert [child.exitcode for child in children] == [0, 0]


@pytest.mark.parametrize("answer", [400, 416, "whole", "too large"])
def test_a_server_without_ranges_from_the_end(tmp_path, read_array, monkeypatch, answer):
    def refuse(request):
        if request.headers.get("Range", "").startswith("bytes=-"):
            del request.headers["Range"]
            return isinstance(answer, int) and answer
        return None

    write_array(tmp_path / "a", DATA, CHUNKS, 3, shards=SHARDS)
    pack(tmp_path / "a", zipfile.ZIP_STORED)
    if answer == "too large":
        monkeypatch.setattr(server, "_WHOLE_BYTES", 8)
    with serving_files(tmp_path, refuse=refuse) as site:
        assert np.array_equal(read_array(f"{site.url}/a.zip/a"), DATA)
        array = node_at(place_at(f"{site.url}/a")).array()
        list(array.contents([(0, 0, 0)]))
        site.requests.clear()
        assert np.array_equal(read_array(array.place), DATA)
    others = [headers.get("Range", "") for path, headers in site.requests if "/c/1/" in path]
    assert others
    assert all(re.fullmatch(r"bytes=\d+-\d+", span) for span in others)


@pytest.mark.parametrize("separator", "./")
def test_chunks_whose_separator_is_not_declared(tmp_path, read_array, separator):
    array = write_array(tmp_path, DATA, CHUNKS, chunk_key_encoding={"name": "v2", "separator": separator})
    array[:2] = 0
    expected, metadata = array[...], json.loads((tmp_path / ".zarray").read_text())
    del metadata["dimension_separator"]
    write_json(tmp_path / ".zarray", metadata)
    assert np.array_equal(read_array(tmp_path), expected)
    with serving_files(tmp_path) as site:
        assert np.array_equal(read_array(site.url), expected)
