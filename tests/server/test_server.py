import asyncio
import io
import json
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import h5py
import lxml.html
import numpy as np
import pytest
import tifffile
from lxml import etree
from memory_volume import MemoryVolume
from network_servers import get, serving
from PIL import Image

import bigdataviewer as bdv
from bigdataviewer.cache import CachedVolume, CellCache
from bigdataviewer.server import published
from bigdataviewer.server.pinning import Pinner
from bigdataviewer.server.volumes import survey

ODD_NAME = '<img src=x> & "µ" 5% #1?'
ZARR_DOCUMENTS = "/d/image.ome.zarr/.zmetadata", "/d/setup0.ome.zarr/.zattrs", "/d/v/neuroglancer/image.json"
VOXELS = np.random.default_rng(0).integers(0, 2**16, (20, 40, 70), np.uint16)


def export(folder, voxels=VOXELS, chunk=(16, 8, 4), name="data"):
    return bdv.export(voxels, folder / f"{name}.xml", factors_xyz=[(1, 1, 1)], chunks_xyz=[chunk])


def content(xml):
    return [(e.tag, dict(e.attrib), (e.text or "").strip()) for e in etree.fromstring(xml).iter()]


@pytest.fixture(scope="module")
def url(samples, tmp_path_factory):
    """Serves Java's samples. `a` has the settings that Java's server had."""
    java, folder = samples / "java", tmp_path_factory.mktemp("secret")
    with bdv.open(java / "a/a.xml") as ds:
        ds.save(folder / "a.xml")
    (folder / "a.settings.xml").write_bytes((java / "server/settings.xml").read_bytes())
    named = {"a": folder / "a.xml", **{name: java / name / f"{name}.xml" for name in "bce"}}
    with serving({**named, ODD_NAME: java / "c/c.xml"}) as address:
        yield address


def test_replies_equal_java_s(samples, url):
    folder = samples / "java/server"
    readers = {
        "xml": content,
        "json": json.loads,
        "bin": bytes,
        "png": lambda png: np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).tolist(),
    }
    for entry in json.loads((folder / "requests.json").read_text()):
        reply, read = get(url, entry["request"]), readers[entry["file"].split(".")[1]]
        expected = (folder / entry["file"]).read_bytes().replace(b"http://127.0.0.1:35095", url.encode())
        assert (reply.status, reply.headers["content-type"]) == (200, entry["headers"]["Content-Type"])
        assert read(reply.body) == read(expected), entry["request"]


def test_a_cell_needs_only_its_first_four_numbers(samples, url):
    assert get(url, "/a/?p=cell/67/0/0/1").body == (samples / "java/server/cell_border.bin").read_bytes()


@pytest.mark.parametrize("name", "abce")
def test_the_client_reads_every_view_and_level(samples, url, name):
    with bdv.open(f"{url}/{name}") as remote, bdv.open(samples / "java" / name / f"{name}.xml") as local:
        assert (remote.setups, remote.missing_views) == (local.setups, local.missing_views)
        for timepoint, setup in {
            (t, s) for t in local.timepoints for s in local.setups
        } - local.missing_views:
            view = {"timepoint": timepoint, "setup": setup}
            np.testing.assert_array_equal(remote.registration(**view), local.registration(**view))
            for level in range(len(local.levels(**view))):
                assert remote.view(**view, level=level).load().identical(local.view(**view, level=level))


def test_a_missing_view_has_entries_for_java_s_client(url):
    entries = json.loads(get(url, "/c/?p=init").body)["dimsAndExistence"]
    absent = [(key["timepointId"], key["setupId"], entry) for key, entry in entries if not entry["exists"]]
    assert absent == [(1, 1, {"dimensions": [1, 1, 1], "exists": False})] * (len(entries) // 6)


def test_the_list_and_the_page_lead_to_every_dataset_and_keep_names_as_text(url):
    listing = json.loads(get(url, "/json/").body)
    assert json.loads(get(url, "//json/").body) == listing
    assert listing["a"] == {
        "id": "a",
        "description": "NotImplemented",
        "thumbnailUrl": f"{url}/a/png",
        "datasetUrl": f"{url}/a/",
    }
    page = lxml.html.fromstring(get(url, "/").body.decode())
    assert [heading.text_content() for heading in page.iter("h2")] == list(listing) == [*"abce", ODD_NAME]
    for image in page.iter("img"):
        assert Image.open(io.BytesIO(get(url, image.get("src")[1:]).body)).size == (100, 100)
    with bdv.open(listing[ODD_NAME]["datasetUrl"]) as ds:
        assert ds.view().values.any()


GRID = "/a/?p=cells/0/0/0/531/37/19/32/16/8"
BAD_REQUESTS = {
    400: [
        *(f"/a/?p={query}" for query in ("", "other", "init/", "cell", "cell/0/0/0", "cell/-1/0/0/0")),
        *(f"/a/?p=cell/{index}/0/0/0" for index in ("x", "1.5", "%D9%A1", "%00", "9" * 5000)),
        "/a/?p=cell/0/0/0/0/99999/99999/99999/0/0/0",
        "/a/?p=cell/0/0/0/0/32/16/8/32/0/0",
        "/a/?p=cells/0/0/0/531/37/20/32/16/8/0",
        f"{GRID}/",
        f"{GRID}/1,1",
        f"{GRID}/{','.join(map(str, range(513)))}",
    ],
    404: [
        *(f"/a/?p=cell/{numbers}" for numbers in ("153/0/0/0", "0/1/0/0", "0/0/1/0", "0/0/0/3")),
        f"/a/?p=cell/{'9' * 18}/0/0/0",
        f"{GRID}/0,153",
        "/c/?p=cell/0/1/1/0",
        *("/b/settings", "/d/", "/manager/", "/a.xml", "/a/a.xml", "/a/../a.xml", "/a/%2e%2e%2fa.xml"),
    ],
}


def test_bad_requests_get_a_4xx(url):
    for status, targets in BAD_REQUESTS.items():
        assert {target: get(url, target).status for target in targets} == dict.fromkeys(targets, status)
    assert get(url, "/a/", "POST").status == 405


def test_addresses_follow_the_name_that_the_client_used(url):
    assert b"<baseUrl>http://localhost:99/a/<" in get(url, "/a/", Host="localhost:99").body
    assert get(url, "/a/", Host="<b>").status == 400
    for target in ("/", "/json/", "/a/", "/a/?p=cell/0/0/0/0", "/a/png", "/a/settings"):
        assert get(url, target, Host="other.invalid").status == 403


def test_behind_a_proxy_addresses_start_with_the_base_url(tmp_path):
    with serving({"d": export(tmp_path)}, base_url="https://lab.invalid/a&b/") as url:
        assert b"<baseUrl>https://lab.invalid/a&amp;b/d/<" in get(url, "/d/", Host="lab.invalid").body


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16"])
def test_values_survive_in_16_bits(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(published, "_thumbnail", lambda dataset: b"")  # would compile kernels for each type
    voxels = VOXELS.astype(dtype)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bdv.BigDataViewerWarning)
        with serving({"d": export(tmp_path, voxels)}) as url, bdv.open(f"{url}/d/") as ds:
            wide = voxels.astype(f"{voxels.dtype.kind}2")
            np.testing.assert_array_equal(ds.view().values, wide, strict=True)
            assert get(url, "/d/?p=cell/0/0/0/0").body == wide[:4, :8, :16].byteswap().tobytes()
    assert any("Java clients will see" in str(w.message) for w in caught) == (dtype != "uint8")


@pytest.mark.parametrize("dtype", ["float32", "uint32"])
def test_other_types_stay_out_of_the_protocol(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(published, "_thumbnail", lambda dataset: b"")
    path, warning = export(tmp_path, VOXELS.astype(dtype)), f"data.h5.* has {dtype} voxels.*only as OME-Zarr"
    with pytest.warns(bdv.BigDataViewerWarning, match=warning), serving({"d": path}) as url:
        assert json.loads(get(url, "/json/").body) == {}
        assert [get(url, f"/d/{query}").status for query in ("", "?p=init", "?p=cell/0/0/0/0")] == [404] * 3
        assert f"{url}/d/image.ome.zarr".encode() in get(url, "/").body


def test_a_plain_tiff_is_served(tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", VOXELS, imagej=True, metadata={"axes": "ZYX"})
    with serving({"d": tmp_path / "stack.tif"}) as url, bdv.open(f"{url}/d/") as ds:
        np.testing.assert_array_equal(ds.view(), VOXELS)
        assert tmp_path.name.encode() not in get(url, "/d/").body


def test_timepoints_with_other_chunks_are_cut_like_the_first_and_lacking_ones_are_absent(tmp_path):
    path = export(tmp_path, np.stack([VOXELS] * 3)[:, None])
    with h5py.File(tmp_path / "data.h5", "r+") as file:
        del file["t00001/s00/0/cells"], file["t00002"]
        file.create_dataset("t00001/s00/0/cells", data=VOXELS[2:].view(np.int16), chunks=(3, 5, 7))
    with pytest.warns(bdv.BigDataViewerWarning, match="served as absent: 1"), serving({"d": path}) as url:
        assert get(url, "/d/?p=cell/1/1/0/0").body == VOXELS[2:6, :8, 16:32].astype(">u2").tobytes()
        with bdv.open(f"{url}/d/") as ds:
            np.testing.assert_array_equal(ds.view(timepoint=1), VOXELS[2:])
            with pytest.raises(bdv.MissingViewError):
                ds.view(timepoint=2)


def test_no_reply_reveals_a_path(samples, tmp_path):
    path = export(tmp_path)
    leak = f"<!-- {tmp_path} --><Extra><file>{tmp_path}/x</file></Extra>"
    path.write_text(
        path.read_text().replace("</SpimData>", f"{leak}</SpimData>").replace("channel 1", f"{path}")
    )
    settings = (samples / "java/server/settings.xml").read_text().replace("group 2", str(path))
    settings = settings.replace("</Settings>", f"{leak}</Settings><!-- {tmp_path} -->")
    (tmp_path / "data.settings.xml").write_text(settings)
    with serving({"d": path}) as url:
        for target in ("/", "/json/", "/d/", "/d/?p=init", "/d/settings", *ZARR_DOCUMENTS):
            reply = get(url, target)
            assert reply.status == 200
            assert tmp_path.name.encode() not in reply.body


@pytest.mark.parametrize("cache_bytes", [2**12, 2**28], ids=["amid a reply", "before a reply"])
def test_a_damaged_chunk_fails_alone_and_only_the_log_names_the_file(tmp_path, caplog, cache_bytes):
    path = export(tmp_path)
    with h5py.File(tmp_path / "data.h5", "r+") as file:
        file["t00000/s00/0/cells"].id.write_direct_chunk((0, 0, 32), b"damaged")
    with serving({"d": path}, cache_bytes=cache_bytes) as url, bdv.open(f"{url}/d/") as ds:
        reply = get(url, "/d/?p=cell/2/0/0/0")
        assert reply.status == 500
        assert b"data.h5" not in reply.body
        assert "data.h5" in caplog.text
        with pytest.raises(bdv.BigDataViewerError, match=r"cut short|500"):
            np.asarray(ds.view()[:4])
        np.testing.assert_array_equal(ds.view()[:4, 8:], VOXELS[:4, 8:])


def test_32_clients_get_their_cells_from_a_tiny_cache_while_another_has_stopped_reading(tmp_path):
    voxels = np.random.default_rng(1).integers(0, 2**16, (256, 128, 256), np.uint16)

    def read(index):
        expected = voxels[index].astype(">u2").tobytes()
        return get(url, f"/d/?p=cell/{index}/0/0/0").body == expected

    with (
        serving({"d": export(tmp_path, voxels, (256, 128, 1))}, cache_bytes=2**19) as url,
        socket.create_connection(("127.0.0.1", urlsplit(url).port)) as idle,
        ThreadPoolExecutor(32) as pool,
    ):
        everything = ",".join(map(str, range(256)))
        idle.sendall(f"GET /d/?p=cells/0/0/0/256/128/256/256/128/1/{everything} HTTP/1.0\r\n\r\n".encode())
        assert idle.recv(12) == b"HTTP/1.1 200"
        assert all(pool.map(read, [*range(256)] * 2))


def test_unread_replies_hold_a_quarter_of_the_cache_and_then_one_cell_each():
    volume = CachedVolume(MemoryVolume(VOXELS, (4, 8, 16)), CellCache(40 * 2**10))

    async def held(pinner):
        async with AsyncExitStack() as replies:
            return [
                len(await replies.enter_async_context(pinner.leading(volume, range(6)))) for _ in range(4)
            ]

    with closing(Pinner()) as pinner:
        assert asyncio.run(held(pinner)) == asyncio.run(held(pinner)) == [6, 4, 1, 1]


def test_timepoints_with_other_levels_are_not_carried():
    def levels(timepoint):
        volume = CachedVolume(MemoryVolume(VOXELS, (4, 8, 16)), CellCache(2**20))
        return [bdv.Level(volume, (1.0, 1.0, 1.0 + timepoint))]

    source = SimpleNamespace(levels=levels, is_present=lambda timepoint: True)
    with pytest.raises(bdv.BigDataViewerError, match=r"setup 3 changes its levels .* at timepoint 1"):
        survey(SimpleNamespace(sources={3: source}, timepoints=(0, 1), location="data.xml"))
