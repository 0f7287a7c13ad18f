import itertools
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
from network_servers import Answer

from bigdataviewer import BigDataViewerError
from bigdataviewer.backends.network import http_client


@pytest.fixture
def client():
    with closing(http_client.HttpClient()) as opened:
        yield opened


def test_one_connection_serves_replies_and_refusals(stub, client):
    stub.answer = lambda path: b"abc" if path == "/here" else Answer(b"gone", 404)
    for _ in range(5):
        assert client.get(f"{stub.url}/here", 3, exact=True).body == b"abc"
        with pytest.raises(http_client.StatusError, match="404") as caught:
            client.get(f"{stub.url}/gone", 3)
        assert caught.value.absent
    assert (len(stub.connections), len(stub.requests)) == (1, 10)


FAULTS = {
    "short": (Answer(b"ab"), "2 bytes instead of 4", False),
    "empty": (Answer(b""), "0 bytes instead of 4", False),
    "cut": (Answer(b"ab", headers={"Content-Length": 4}), "cut short", False),
    "cut without a length": (Answer(b"ab", headers={"Content-Length": None}), "2 bytes instead", False),
    "long": (Answer(b"abcde"), "more than the 4", False),
    "claims to be huge": (Answer(b"abcd", headers={"Content-Length": 2**40}), "more than the 4", False),
    "long without a length": (Answer(b"x" * 99, headers={"Content-Length": None}), "more than the 4", False),
    "failed": (Answer(b"abcd", 500), "500", False),
    "unavailable": (Answer(b"abcd", 503, {"Retry-After": 3600}), "503", True),
    "hung up": (None, "closed the connection", True),
}


@pytest.mark.parametrize(("answer", "message", "outage"), FAULTS.values(), ids=FAULTS)
def test_a_lasting_fault_is_an_error_after_three_tries_and_a_passing_one_is_not(
    stub, client, answer, message, outage
):
    stub.answer = lambda path: answer if len(stub.requests) <= 4 else b"good"
    with pytest.raises(BigDataViewerError, match=f"{stub.url}/x: .*{message}") as caught:
        client.get(f"{stub.url}/x", 4, exact=True)
    assert len(stub.requests) == 3
    assert isinstance(caught.value.__cause__, ConnectionError) == outage
    assert client.get(f"{stub.url}/x", 4, exact=True).body == b"good"


def test_a_refused_connection_is_named(client):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(BigDataViewerError, match="no connection to the server"):
            client.get(f"http://127.0.0.1:{taken.getsockname()[1]}/", 1)


def test_silence_times_out_and_is_not_waited_for_twice(stub, client, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 0.2)
    stub.answer = stub.stall
    with pytest.raises(BigDataViewerError, match=r"silent for 0\.2 s"):
        client.get(stub.url, 1)
    assert stub.stalled.wait(60)
    assert len(stub.requests) == 1


def test_a_reply_that_trickles_is_given_up(stub, client, monkeypatch):
    clock = itertools.count(step=30)
    monkeypatch.setattr(http_client, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    stub.answer = lambda path: b"abcd"
    with pytest.raises(BigDataViewerError, match="too slowly"):
        client.get(stub.url, 4)


def test_closing_interrupts_a_request_that_waits(stub, client, monkeypatch):
    monkeypatch.setattr(http_client, "TIMEOUT_SECONDS", 100)
    stub.answer = stub.stall
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.get, stub.url, 1)
        assert stub.stalled.wait(60)
        client.close()
        assert "was closed" in str(waiting.exception(60))


def test_redirects_are_followed_but_not_for_ever_and_not_to_files(stub, client, tmp_path):
    (tmp_path / "secret").write_bytes(b"secret")
    targets = {"/old": "/new", "/loop": "/loop", "/file": (tmp_path / "secret").as_uri()}
    stub.answer = lambda path: (
        Answer(b"moved", 302, {"Location": targets[path]}) if path in targets else b"new"
    )
    assert client.get(f"{stub.url}/old", 9).body == b"new"
    for path, message in (("/loop", "too many redirects"), ("/file", "No host")):
        with pytest.raises(BigDataViewerError, match=message):
            client.get(stub.url + path, 9)
    assert stub.requests.count("/loop") == 6


@pytest.mark.parametrize("url", ["file:///a", "a/b", "", "http://", "http://[", "http://127.0.0.1:port/"])
def test_what_is_no_web_address_is_refused(client, url):
    with pytest.raises(BigDataViewerError, match="Cannot read"):
        client.get(url, 1)


def test_a_proxy_is_used_except_for_loopback(stub, client, monkeypatch):
    monkeypatch.setattr(http_client, "getproxies", lambda: {"http": stub.url})
    monkeypatch.setattr(http_client, "proxy_bypass", lambda host: False)
    stub.answer = lambda path: path.encode()
    assert client.get(f"{stub.url}/x", 99).body == b"/x"
    monkeypatch.setattr(http_client, "is_loopback", lambda host: False)
    with closing(http_client.HttpClient()) as other:
        assert other.get(f"{stub.url}/x", 99).body == f"{stub.url}/x".encode()
