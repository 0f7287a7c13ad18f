"""Real ImageJ as an ordinary Java program, with no Python on its PATH, and the worker that it starts."""

import shutil
import socket
import subprocess
import sys
import zipfile

import numpy as np
import psutil
import pytest
from imagej_data import read_all, write_fly
from imagej_driver import line, wait_for
from imagej_process import copy_of_fiji, environment, installed, needs_fiji, plain_imagej
from numpy.testing import assert_array_equal

from bigdataviewer.fiji.setup import finding, plugin, trials
from bigdataviewer.fiji.setup.install import install

IMPORT, EXPORT = "BigDataViewer... (Python)", "Export Current Image as XML/HDF5 (Python)"
HEADLESS = 'call("bdvpython.BdvPlugin.claimLabels");'
posix_only = pytest.mark.skipif(
    sys.platform == "win32", reason="needs symbolic links and a backslash in a name"
)


@pytest.fixture
def start(tmp_path):
    """Start a folder's ImageJ on a macro, in batch mode."""
    processes = []

    def start(folder, macro, *, display=False, locale="C.UTF-8"):
        (tmp_path / "macro.ijm").write_text(macro, encoding="utf-8")
        command = trials.headless_command(folder, finding.find_java(None, 8))
        if display:
            command.remove("-Djava.awt.headless=true")
        variables = environment(display=display) | {
            "PATH": str(tmp_path),
            "LC_ALL": locale,
            "PYTHONHOME": "/none",
        }
        process = subprocess.Popen(
            [*command, "-batch", str(tmp_path / "macro.ijm")],
            env=variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def said(process):
    return process.communicate(timeout=240)[0]


def worker_of(process):
    def found():
        assert process.poll() is None, said(process)
        return [
            c for c in psutil.Process(process.pid).children() if "bigdataviewer.fiji.worker" in c.cmdline()
        ]

    return wait_for(found, "the worker")[0]


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def linked_python(monkeypatch, link):
    link.symlink_to(sys.prefix)
    monkeypatch.setattr(sys, "executable", str(link / "bin" / "python"))


@posix_only
def test_a_recorded_import_and_export_replay_from_awkward_folders(start, tmp_path, monkeypatch):
    voxels = write_fly(tmp_path / "fly µ.xml")
    linked_python(monkeypatch, tmp_path / "Müller's \\new env")
    install(folder := plain_imagej(tmp_path / "Image J 画像"), take_over_labels=False)
    macro = f"""
        run("{IMPORT}", "xml=[{tmp_path}/fly " + fromCharCode(181) + ".xml] timepoint=2 setup=1 resolution=0 open");
        run("{EXPORT}", "subsampling_factors=[{{ {{1,1,1}} }}] hdf5_chunk_sizes=[{{ {{32,16,8}} }}] \
value_range=[Keep the pixel type] min=0 max=65535 timepoints_per_partition=0 setups_per_partition=0 \
use_deflate_compression export_path={tmp_path}/view.xml");
        run("As HDF5", "select={tmp_path}/view.xml export_path={tmp_path}/copy.xml");
    """
    imagej = start(folder, macro, display=True)
    worker = worker_of(imagej)
    assert "Saved xml" in said(imagej) and imagej.returncode == 0
    for name in ("view", "copy"):
        assert_array_equal(read_all(tmp_path / f"{name}.xml"), voxels[2:, 1:])
    wait_for(lambda: has_ended(worker), "the worker to end with ImageJ")


@posix_only
def test_python_starts_without_a_locale_and_once_it_has_moved_the_message_says_what_to_run(
    start, tmp_path, monkeypatch
):
    write_fly(tmp_path / "fly.xml")
    linked_python(monkeypatch, tmp_path / "Müller")
    install(folder := plain_imagej(tmp_path / "Image J"), take_over_labels=False)
    macro = HEADLESS + line(IMPORT, f"xml={tmp_path}/fly.xml open") + 'print("slices: " + nSlices);'
    assert "slices: 8" in said(start(folder, macro, locale="C"))
    (tmp_path / "Müller").unlink()
    out = said(start(folder, macro))
    assert f'bdv fiji install "{folder}"' in out and "Müller" in out and "slices: " not in out


def test_a_plugin_of_another_version_is_told_to_be_installed_again(start, tmp_path):
    folder = shutil.copytree(installed(), tmp_path / "ImageJ")
    with zipfile.ZipFile(installed() / plugin.JAR) as old, zipfile.ZipFile(folder / plugin.JAR, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(plugin.fingerprint().encode(), b"earlier"))
    out = said(start(folder, HEADLESS + line(IMPORT, "xml=any.xml")))
    assert "another version" in out and f'bdv fiji install "{folder}"' in out


def long_export(start, tmp_path, target):
    """It cannot finish, since ImageJ blocks once nobody reads its report."""
    np.save(tmp_path / "long.npy", np.zeros((1500, 1, 1, 4, 4), "uint8"))
    macro = line(IMPORT, f"xml={tmp_path}/long.npy hyperstack") + line(EXPORT, f"export_path={target}")
    imagej = start(installed(), f'{HEADLESS} {macro} print("carried " + "on");')
    worker = worker_of(imagej)
    next(text for text in imagej.stdout if "proccessing timepoint 2 " in text)
    return imagej, worker


def test_strangers_are_refused_and_killing_imagej_cancels_an_export_cleanly(start, tmp_path):
    (data := tmp_path / "data").mkdir()
    old = write_fly(data / "out.xml")
    imagej, worker = long_export(start, tmp_path, data / "out.xml")
    assert len(list(data.iterdir())) > 2

    for process, request in (
        (worker, b"c\nt\naccept\nsimport\ne\n"),
        (imagej, b"r\nu\njava.lang.System\nrj\ne\n"),
    ):
        (address,) = [c.laddr for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"]
        assert address.ip.removeprefix("::ffff:") == "127.0.0.1"
        for greeting in (b"", b"A\nguess\ne\n"):
            with socket.create_connection(("127.0.0.1", address.port), timeout=60) as stranger:
                stranger.sendall(greeting + request)
                try:
                    answer = stranger.recv(4096)
                except ConnectionResetError:
                    answer = b""
                assert not answer.startswith(b"!y")
    assert not any(len(word) >= 64 and word.isalnum() for word in worker.cmdline())

    imagej.kill()
    wait_for(lambda: has_ended(worker), "the worker to end")
    assert sorted(file.name for file in data.iterdir()) == ["out.h5", "out.xml"]
    assert_array_equal(read_all(data / "out.xml"), old)


def test_a_worker_that_dies_during_a_command_stops_the_macro(start, tmp_path):
    imagej, worker = long_export(start, tmp_path, tmp_path / "out.xml")
    worker.kill()
    out = said(imagej)
    assert "ended during this command" in out and "carried on" not in out and "Exception" not in out
    assert not (tmp_path / "out.xml").exists()


@needs_fiji
@pytest.mark.parametrize("take_over", [False, True])
def test_in_fiji_labels_and_scripts_work_from_start_up(start, tmp_path, take_over):
    voxels = write_fly(tmp_path / "fly.xml")
    install(folder := copy_of_fiji(tmp_path / "Fiji µ"), take_over_labels=take_over)
    macro = f"""
        List.setCommands; print("held by " + List.get("Open XML/HDF5"));
        run("As HDF5", "select={tmp_path}/fly.xml export_path={tmp_path}/copy.xml");
        run("BDV Labels (Python)");
        run("{IMPORT}", "xml={tmp_path}/copy.xml timepoint=1 setup=1 open");
        run("BDV Export (Python)", "export_path={tmp_path}/view.xml");
        run("BDV Import (Python)", "xml=absent.xml");
        print("carried " + "on");
    """
    out = said(start(folder, macro))
    assert_array_equal(read_all(tmp_path / "view.xml"), voxels[1:2, 1:])
    free = "bigdataviewer_fiji" not in finding.jar_versions(folder)
    assert ("held by bdvpython." in out) == (take_over or free)
    assert "absent.xml" in out and "carried on" not in out
