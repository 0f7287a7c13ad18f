import json
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from network_servers import Answer, network_xml

import bigdataviewer as bdv
from bigdataviewer.backends.network import http_client
from bigdataviewer.backends.network.remote import fetch_settings
from bigdataviewer.backends.network.remote_protocol import BATCH_HEADER


@pytest.fixture
def captures(samples, stub):
    """Java's replies by request. The stub answers these and nothing else."""
    folder = samples / "java" / "server"
    entries = json.loads((folder / "requests.json").read_text())
    replies = {entry["request"]: (folder / entry["file"]).read_bytes() for entry in entries}
    replies["/a/"] = re.sub(rb"http://[^/]+", stub.url.encode(), replies["/a/"])
    stub.answer = lambda path: replies.get(path, Answer(status=404))
    return replies


@pytest.fixture
def remote(stub, captures):
    with bdv.open(f"{stub.url}/a/") as ds:
        yield ds


def test_java_s_replies_read_as_the_local_dataset(samples, stub, captures, remote):
    assert stub.requests == ["/a/"]
    with bdv.open(samples / "java/a/a.xml") as local:
        assert remote.setups == local.setups
        for theirs, ours in zip(remote.levels(), local.levels(), strict=True):
            np.testing.assert_array_equal(theirs.transform, ours.transform)
            assert (theirs.volume.shape, theirs.volume.chunk_shape) == (
                ours.volume.shape,
                ours.volume.chunk_shape,
            )
        for level, box in ((0, np.s_[:8, :16, :32]), (1, np.s_[16:, 16:, 256:])):
            expected = local.view(level=level)[box].values
            np.testing.assert_array_equal(remote.view(level=level)[box].values, expected, strict=True)
    assert fetch_settings(f"{stub.url}/a/") == fetch_settings(f"{stub.url}/a") == captures["/a/settings"]


def test_settings_may_be_absent_but_a_failure_is_an_error(stub):
    assert fetch_settings(f"{stub.url}/b/") is None
    assert fetch_settings(f"{stub.url}/b.xml") is None
    assert stub.requests == ["/b/settings", "/b.settings.xml"]
    stub.answer = lambda path: Answer(status=403)
    with pytest.raises(bdv.BigDataViewerError, match="403"):
        fetch_settings(f"{stub.url}/b/")


def test_an_older_server_gives_no_block_size(captures, remote):
    captures["/a/?p=init"] = re.sub(rb'"blockSize":[^"]+', b"", captures["/a/?p=init"])
    assert [level.volume.chunk_shape for level in remote.levels()] == [(8, 16, 32), (16,) * 3, (16,) * 3]


def test_a_server_that_no_longer_takes_batches_is_asked_cell_by_cell(samples, stub, captures, remote):
    captures["/a/?p=init"] = Answer(captures["/a/?p=init"], headers={BATCH_HEADER: 256})
    np.testing.assert_array_equal(
        remote.view()[:8, :16, :32], np.load(samples / "java/a/input.npy")[:8, :16, :32]
    )
    assert remote.view(level=1)[16:, 16:, 256:].values.any()
    assert "/a/?p=cells/0/0/0/531/37/19/32/16/8/0" in stub.requests


@pytest.mark.parametrize("size", [0, 8190, 8194, None])
def test_a_bad_cell_is_an_error_and_is_not_kept(samples, captures, remote, size):
    request = "/a/?p=cell/0/0/0/0/32/16/8/0/0/0"
    good, corner = captures[request], remote.view()[:8, :16, :32]
    captures[request] = Answer(status=404) if size is None else bytes(size)
    with pytest.raises(bdv.BigDataViewerError, match="p=cell/0/0/0/0/32"):
        np.asarray(corner)
    captures[request] = good
    np.testing.assert_array_equal(corner, np.load(samples / "java/a/input.npy")[:8, :16, :32])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"}]]}", b"", "not JSON"),
        (b"dimsAndExistence", b"other", "lacks the entry 'dimsAndExistence'"),
        (b"[531,37,19]", b"[531,-37,19]", "not positive"),
        (b"[531,37,19]", b"[531,37.5,19]", "whole numbers"),
        (b"[531,37,19]", b"[531,37,1e999]", "expected 3 numbers"),
        (b"[32,16,8]", b"[99999,99999,99999]", "limit"),
        (b'"level":2', b'"level":7', "not understood"),
        (b"[2.0,0.0,0.0,0.5", b"[2.0,1.0,0.0,0.5", "not a scaling"),
        (b'"maxLevel"', b'"dataType":"float32","maxLevel"', "float32"),
        (b"true", b"false", "no pixels for timepoint 0, setup 0"),
    ],
)
def test_bad_metadata_is_named(captures, remote, old, new, message):
    good = captures["/a/?p=init"]
    captures["/a/?p=init"] = good.replace(old, new)
    with pytest.raises(bdv.BigDataViewerError, match=message):
        remote.levels()


def test_metadata_that_failed_is_asked_for_again(captures, remote):
    good, captures["/a/?p=init"] = captures["/a/?p=init"], b"{"
    with pytest.raises(bdv.BigDataViewerError):
        remote.levels()
    captures["/a/?p=init"] = good
    assert len(remote.levels()) == 3


@pytest.mark.parametrize("format_name", ["bdv.hdf5", "bdv.remote"])
def test_xml_from_a_server_cannot_point_at_local_files(samples, stub, format_name):
    folder = samples / "java/a"
    stub.answer = lambda path: network_xml(format_name, hdf5=folder / "a.h5", baseUrl=folder.as_uri())
    with pytest.raises(bdv.BigDataViewerError, match=r"local files|not an http"), bdv.open(stub.url) as ds:
        ds.levels()


def test_a_web_page_is_not_taken_for_a_dataset(stub):
    stub.answer = lambda path: b"<!DOCTYPE html><p>Hello"
    with pytest.raises(bdv.BigDataViewerError, match="is a web page"):
        bdv.open(stub.url)


@pytest.mark.parametrize("stalled_at", ["init", "cell"])
def test_closing_does_not_wait_for_a_stalled_server(stub, captures, remote, monkeypatch, stalled_at):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 100)
    stub.answer = lambda path: stub.stall() if stalled_at in path else captures[path]
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(lambda: remote.view().values)
        assert stub.stalled.wait(60)
        try:
            pool.submit(remote.close).result(30)
        finally:
            stub.resume.set()
        assert "closed" in str(reading.exception(30))
