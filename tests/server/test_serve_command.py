import io
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import bigdataviewer as bdv
from bigdataviewer.cli import main
from bigdataviewer.server.names import named_datasets
from bigdataviewer.server.running import Server

VOXELS = np.arange(4 * 5 * 6, dtype=np.uint16).reshape(4, 5, 6)


@pytest.fixture
def fly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return bdv.export(VOXELS, "fly.xml")


@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl+C as a signal")
def test_it_serves_on_loopback_until_interrupted(fly):
    command = [
        sys.executable,
        "-m",
        "bigdataviewer.cli",
        "serve",
        "fly.xml",
        "--port",
        "0",
        "--cache-mb",
        "8",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("Serving at http://127.0.0.1:")
            with bdv.open(process.stdout.readline().strip()) as ds:
                np.testing.assert_array_equal(ds.view(), VOXELS)
                process.send_signal(signal.SIGINT)
                assert process.communicate(timeout=60)[1].strip() == ""
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to serve"),
        (["a=absent.xml"], "absent.xml"),
        (["a=fly.xml", "a=fly.xml"], "both named 'a'"),
        (["json=fly.xml"], "'json' is reserved"),
        (["manager=fly.xml"], "'manager' is reserved"),
        (["a/b=fly.xml"], "'a/b' cannot be"),
        (["..=fly.xml"], "'..' cannot be"),
        (["=fly.xml"], "'' cannot be"),
        (["fly.xml", "--grid", "2x1"], "fly.xml"),
        (["a="], "has no dataset"),
        (["--list", "absent.txt"], "absent.txt"),
        (["fly.xml", "--base-url", "lab.invalid"], "base URL"),
    ],
)
def test_a_mistake_gets_one_line(fly, bdv_command, arguments, message):
    code, out, err = bdv_command("serve", *arguments, "--port", 0)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err


def test_a_grid_places_the_tiles(tmp_path, bdv_command, monkeypatch):
    for tile in range(2):
        np.save(tmp_path / f"tile{tile}.npy", VOXELS + tile)
    wholes = []
    monkeypatch.setattr(Server, "run", lambda server: wholes.append(whole_of(server.site.datasets["d"])))
    assert bdv_command("serve", f"d={tmp_path}/tile{{tile}}.npy", "--grid", "2x1 0%", "--port", 0)[0] == 0
    np.testing.assert_array_equal(wholes, [np.concatenate([VOXELS, VOXELS + 1], axis=2)])


def whole_of(published):
    volume = published.offers.images["image.ome.zarr"].channels[0].pyramid.volume(0, 0)
    return volume.read((0, 0, 0), volume.shape)


def test_absent_pixels_and_a_taken_port_are_named(fly, bdv_command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = bdv_command("serve", fly, "--port", port)[2]
        assert f"Cannot listen on 127.0.0.1, port {port}" in message and "--port 0" in message
    os.remove("fly.h5")
    assert "fly.h5" in bdv_command("serve", fly, "--port", 0)[2]


def test_names_come_from_arguments_files_and_a_list(tmp_path):
    (odd := tmp_path / "t=1.xml").touch()
    (listed := tmp_path / "list.txt").write_bytes("\ufeffµ 1\tx y.xml\r\n\r\nno tab\r\n".encode())
    with pytest.warns(bdv.BigDataViewerWarning, match="line 3"):
        datasets = named_datasets(["a=b=c.xml", "d/e.xml", str(odd)], listed)
    assert datasets == {"a": "b=c.xml", "e": "d/e.xml", "t=1": str(odd), "µ 1": "x y.xml"}


def test_a_name_that_the_terminal_cannot_show_is_escaped(fly, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), "ascii", "surrogateescape"))
    assert main(["export", "fly.xml", "µ.xml"]) == 0
    out.flush()
    assert b"\\xb5.xml" in out.buffer.getvalue()


def test_the_list_of_commands_cuts_no_sentence_off(bdv_command):
    for arguments in ["-h"], ["fiji", "-h"]:
        listed = bdv_command(*arguments)[1].partition("Commands:")[2]
        assert listed and "..." not in listed
