import json
import os
import socket
import subprocess
import sys

import pytest
from xml_builder import noise, write_dataset, write_xml


def test_text(bdv_command, samples):
    code, out, err = bdv_command("info", samples / "java/b/b.xml")
    lines = [line.split() for line in out.splitlines()]
    assert (code, err) == (0, "")
    assert ["1", "channel", "2", "37x29x11", "0.4x0.4x1", "um", "2"] in lines
    assert ["setups", "0-1:", "uint16"] in lines and ["2", "7x5x4", "6x6x3", "8x8x8"] in lines


def test_json(bdv_command, tmp_path):
    xml = write_dataset(
        tmp_path / "a.xml", {(1, 4): noise()}, timepoints=[0, 1], missing=[(0, 4)], chunks=(2, 3, 4)
    )
    assert json.loads(bdv_command("info", "--json", xml)[1]) == {
        "location": str(xml),
        "format": "bdv.hdf5",
        "timepoints": [0, 1],
        "missing_views": [{"timepoint": 0, "setup": 4}],
        "problem": None,
        "setups": [
            {
                "id": 4,
                "name": None,
                "size_xyz": None,
                "voxel_size_xyz": [0.5, 0.5, 2],
                "unit": "µm",
                "attributes": {},
                "dtype": "uint16",
                "levels": [{"size_xyz": [11, 10, 9], "factors_xyz": [1, 1, 1], "chunks_xyz": [4, 3, 2]}],
            }
        ],
    }


def test_absent_pixels_are_reported_beside_the_metadata(bdv_command, tmp_path):
    code, out, _ = bdv_command("info", write_xml(tmp_path / "a.xml"))
    assert code == 0 and "timepoints:  1" in out and "a.h5" in out.splitlines()[-1]


def test_a_named_server_is_not_contacted(bdv_command, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a/"
        for loader in (
            f'<ImageLoader format="bdv.remote"><baseUrl>{url}</baseUrl></ImageLoader>',
            f'<ImageLoader format="bdv.n5"><n5 type="absolute">{url}</n5></ImageLoader>',
        ):
            code, out, _ = bdv_command("info", write_xml(tmp_path / "a.xml", loader=loader))
            assert code == 0 and "not in local files" in out
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_mistake_is_one_line(bdv_command, tmp_path):
    (xml := tmp_path / "a.xml").write_text("<SpimData>")
    code, out, err = bdv_command("info", xml)
    assert (code, out, err.count("\n")) == (1, "", 1) and "a.xml is not well-formed" in err


def test_it_imports_nothing_heavy_and_suits_an_ascii_terminal(tmp_path):
    xml = write_dataset(tmp_path / "a.xml", {(0, 0): noise()})
    script = (
        "import sys; from bigdataviewer.cli import main; main(sys.argv[1:]);"
        "print({'numba', 'xarray', 'dask', 'urllib3', 'tifffile', 'jpype', 'email', 'socket'} & sys.modules.keys())"
    )
    environment = {**os.environ, "PYTHONIOENCODING": "ascii:surrogateescape"}  # as in the C locale
    out = subprocess.check_output([sys.executable, "-c", script, "info", xml], env=environment, text=True)
    assert "0.5x0.5x2 \\xb5m" in out and "uint16" in out
    assert out.splitlines()[-1] == ("{'socket'}" if sys.platform == "win32" else "set()")  # h5py's doing
