"""The released routes of `bdv serve` answer as they did."""

import http.client
import io
import json
import shutil
import subprocess
import sysconfig
from contextlib import closing
from urllib.parse import urlsplit
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import bigdataviewer as bdv

VOXELS = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6) * 300


@pytest.fixture(scope="module")
def server(samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    for name in ("plain.xml", "plain.h5", "plain.settings.xml"):
        shutil.copyfile(samples / "released/24264d5" / name, folder / name)
    pyramid = {"factors_xyz": [(1, 1, 1)], "chunks_xyz": [(4, 4, 4)]}
    bdv.export(VOXELS, folder / "a.xml", **pyramid)
    bdv.export(-VOXELS.astype(np.int16), folder / "signed.xml", **pyramid)
    (folder / "list.txt").write_text("signed\tsigned.xml\n", "utf-8")
    command = [shutil.which("bdv", path=sysconfig.get_path("scripts")), "serve", "fly=a.xml", "plain.xml"]
    command += ["--list", "list.txt", "--host", "127.0.0.1", "--port", "0", "--cache-mb", "8"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Serving at http://127.0.0.1:")
            yield line.split()[2]
        finally:
            process.kill()


def get(server, route, status=200, **headers):
    with closing(http.client.HTTPConnection(urlsplit(server).netloc, timeout=60)) as connection:
        connection.request("GET", route, headers=headers)
        reply = connection.getresponse()
        assert reply.status == status
        return reply.read(), reply.headers


def test_the_index_and_the_list(server):
    assert b"fly" in get(server, "/")[0]
    listed = json.loads(get(server, "/json/")[0])
    assert set(listed) == {"fly", "plain", "signed"}
    assert {"id", "description", "thumbnailUrl", "datasetUrl"} <= set(listed["fly"])
    assert listed["fly"]["datasetUrl"] == f"{server}fly/"
    assert listed["fly"]["thumbnailUrl"] == f"{server}fly/png"


def test_the_xml_names_the_server(server):
    loader = ElementTree.fromstring(get(server, "/fly/")[0]).find("SequenceDescription/ImageLoader")
    assert (loader.get("format"), loader.findtext("baseUrl")) == ("bdv.remote", f"{server}fly/")
    with bdv.open(f"{server}fly/") as ds:
        assert_array_equal(ds.view(), VOXELS)


def test_init(server):
    body, headers = get(server, "/fly/?p=init")
    init = json.loads(body)
    assert int(headers["X-BDV-Max-Cells"]) > 1
    assert (init["maxNumTimepoints"], init["maxNumSetups"], init["maxNumLevels"]) == (1, 1, 1)
    levels = init["perSetupMipmapInfo"]["0"]
    assert (levels["resolutions"], levels["subdivisions"], levels["maxLevel"]) == (
        [[1, 1, 1]],
        [[4, 4, 4]],
        0,
    )
    assert levels["transforms"] == [np.eye(4)[:3].ravel().tolist()]
    ((view, size),) = init["dimsAndExistence"]
    assert view == {"timepointId": 0, "setupId": 0, "level": 0}
    assert (size["dimensions"], size["blockSize"], size["exists"]) == ([6, 5, 4], [4, 4, 4], True)
    assert json.loads(get(server, "/signed/?p=init")[0])["perSetupMipmapInfo"]["0"]["dataType"] == "int16"


@pytest.mark.parametrize("place", ["/2/4/4/4/0/0", ""])
def test_a_cell_is_big_endian_and_cut_at_the_edge(server, place):
    assert get(server, f"/fly/?p=cell/1/0/0/0{place}")[0] == VOXELS[:, :4, 4:].astype(">u2").tobytes()


def test_cells_are_little_endian_and_in_the_order_asked(server):
    cells = [VOXELS[:, 4:, 4:], VOXELS[:, :4, :4]]
    body, _ = get(server, "/fly/?p=cells/0/0/0/6/5/4/4/4/4/3,0")
    assert body == b"".join(cell.astype("<u2").tobytes() for cell in cells)


def test_settings_and_thumbnail(server):
    settings = ElementTree.fromstring(get(server, "/plain/settings")[0])
    assert settings.findtext("ViewerState/CurrentTimePoint") == "1"
    assert settings.findtext(".//ConverterSetup/color") == "-32768"
    picture = Image.open(io.BytesIO(get(server, "/plain/png")[0]))
    assert (picture.format, picture.size) == ("PNG", (100, 100))


@pytest.mark.parametrize(
    ("route", "status"),
    [
        ("/absent/", 404),
        ("/fly/settings", 404),
        ("/fly/?p=cell/4/0/0/0", 404),
        ("/fly/?p=cell/0/9/0/0", 404),
        ("/fly/?p=cell/0/0/0/9", 404),
        ("/fly/?p=cell/x", 400),
        ("/fly/?p=cell/1/0/0/0/4/4/4/4/0/0", 400),
    ],
)
def test_refusals(server, route, status):
    get(server, route, status)


def test_a_foreign_host_name_is_refused(server):
    get(server, "/fly/", 403, Host="lab.invalid")
