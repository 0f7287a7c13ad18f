import gzip
import pickle
from contextlib import closing

import pytest
from chunked_stores import serving_files
from network_servers import Answer

from bigdataviewer import BigDataViewerError
from bigdataviewer.backends.network import logins
from bigdataviewer.backends.network.hosts import host_of
from bigdataviewer.backends.network.http_client import HttpClient


@pytest.mark.parametrize(
    ("given", "shown", "login"),
    [
        ("https://me:p%40ss@h.invalid/a", "https://h.invalid/a", "me:p@ss"),
        ("https://me@lab:p@ss@h.invalid:8/a@2", "https://h.invalid:8/a@2", "me@lab:p@ss"),
        ("https://me:a/b#c@h.invalid/a", "https://h.invalid/a", "me:a/b#c"),
        ("https://token@h.invalid", "https://h.invalid", "token:"),
        ("https://h.invalid:80/a@2", "https://h.invalid:80/a@2", None),
        ("http://[::1]:80/a@2", "http://[::1]:80/a@2", None),
        ("/data/me:x@y", "/data/me:x@y", None),
    ],
)
def test_a_login_is_taken_out_of_a_url(given, shown, login):
    assert logins.without_login(given) == shown
    assert logins.user_and_password(shown) == login
    assert logins.with_login(shown) == given


def test_a_login_stays_with_its_server_and_folder():
    logins.without_login("https://a:1@h.invalid/first/d.xml")
    logins.without_login("https://b:2@h.invalid/second/d.xml")
    assert logins.user_and_password("https://h.invalid/first/d.n5/0") == "a:1"
    assert logins.user_and_password("https://h.invalid/third") == "b:2"
    for other in (
        "http://h.invalid/first/",
        "https://h.invalid:8/first/",
        "https://h.invalid.invalid/first/",
    ):
        assert logins.user_and_password(other) is None


def test_a_login_is_sent_and_not_shown_nor_redirected(tmp_path, stub):
    (tmp_path / "a").write_bytes(b"abc")
    with serving_files(tmp_path) as site, closing(HttpClient()) as client:
        stub.answer = lambda path: Answer(status=302, headers={"Location": f"{site.url}/a"})
        assert client.get(stub.url.replace("//", "//me:secret@"), 9).body == b"abc"
        assert "Authorization" not in site.requests[-1][1]
        with pytest.raises(BigDataViewerError, match="404") as caught:
            client.get(site.url.replace("//", "//me:secret@") + "/b", 9)
        assert site.requests[-1][1]["Authorization"] == "Basic bWU6c2VjcmV0"
        assert "secret" not in str(caught.value)


def test_a_login_reaches_a_worker(tmp_path):
    (tmp_path / "a").write_bytes(b"abc")
    with serving_files(
        tmp_path, refuse=lambda request: "Authorization" not in request.headers and 401
    ) as site:
        host, key = host_of(site.url.replace("//", "//me:secret@") + "/a")
        assert "secret" not in repr(host) + host.url(key)
        sent = pickle.dumps(host)
        logins._known.clear()
        assert pickle.loads(sent).get(key, 9, {}).body == b"abc"


def test_a_refusal_tells_how_to_log_in(stub):
    stub.answer = lambda path: Answer(status=401)
    with closing(HttpClient()) as client:
        with pytest.raises(BigDataViewerError, match=r"401.*put USER:PASSWORD@ before"):
            client.get(stub.url, 9)
        with pytest.raises(BigDataViewerError, match=r"401.*the login is wrong"):
            client.get(stub.url.replace("//", "//me:secret@"), 9)


def test_gzip_is_undone_within_the_limit(stub):
    packed = gzip.compress(bytes(1000))
    stub.answer = lambda path: Answer(packed[: int(path[1:])], headers={"Content-Encoding": "gzip"})
    with closing(HttpClient()) as client:
        assert client.get(f"{stub.url}/99", 1000, exact=True).body == bytes(1000)
        with pytest.raises(BigDataViewerError, match="more than the 999 bytes"):
            client.get(f"{stub.url}/99", 999)
        with pytest.raises(BigDataViewerError, match="gzip encoding is damaged"):
            client.get(f"{stub.url}/20", 1000, pauses=())
