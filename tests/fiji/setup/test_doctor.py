"""`bdv fiji doctor`."""

import os
import shutil
import sys
import zipfile

import pytest
from imagej_process import environment, installed, needs_fiji, run_python

from bigdataviewer.fiji.setup import finding, trials
from bigdataviewer.fiji.setup.plugin import JAR

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")


@pytest.fixture
def empty_fiji(tmp_path):
    (tmp_path / "Fiji µ" / "jars").mkdir(parents=True)
    return tmp_path / "Fiji µ"


@pytest.fixture
def doctor(bdv_command, monkeypatch):
    for name, value in environment().items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("FIJI_HOME", raising=False)
    return lambda *arguments: bdv_command("fiji", "doctor", *arguments)[:2]


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"#!/bin/sh\n" + text)
    path.chmod(0o755)


def problems(out):
    return [line[8:].split(". ")[0] for line in out.splitlines() if line.startswith("problem")]


def test_without_a_folder_it_tries_the_imagej_of_bdv_fiji():
    done = run_python("-m", "bigdataviewer.cli", "fiji", "doctor")
    assert done.returncode == 0 and "starts, and reads a virtual stack" in done.stdout


@pytest.mark.parametrize("fiji", [False, pytest.param(True, marks=needs_fiji)], ids=["plain", "fiji"])
def test_it_starts_an_installed_folder_as_java(doctor, fiji):
    code, out = doctor(installed(fiji=fiji))
    assert code == 0 and "starts as its icon would, and imports a stack" in out


def test_it_finds_a_plugin_that_looks_right_and_does_not_work(doctor, tmp_path):
    folder = shutil.copytree(installed(), tmp_path / "ImageJ")
    with zipfile.ZipFile(installed() / JAR) as old, zipfile.ZipFile(folder / JAR, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"=bigdataviewer.fiji.worker", b"=broken_package"))
    code, out = doctor(folder)
    assert code == 1 and "cannot import a stack" in out and "No module named broken_package" in out


@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's launcher")
def test_fijis_launcher_is_used_where_there_is_one(empty_fiji):
    (empty_fiji / "jars" / "imagej-legacy-2.0.2.jar").touch()
    script(empty_fiji / "ImageJ-linux64", b"")
    assert trials.headless_command(empty_fiji, finding.find_java(None, 8))[0] == str(
        empty_fiji / "ImageJ-linux64"
    )


def test_it_names_a_missing_java(doctor, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    code, out = doctor()
    assert code == 1 and "problem No Java was found" in out


@posix_only
def test_it_names_an_old_java_and_fijis_own_comes_first(doctor, monkeypatch, empty_fiji, tmp_path):
    def fake_java(home, version):  # which prints its home as Windows does for a user Müller
        script(
            home / "bin" / "java",
            b"echo ' java.home = M\xfcller\n java.specification.version = %b' >&2" % version,
        )

    monkeypatch.setenv("PATH", os.fspath(tmp_path / "system" / "bin"))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    fake_java(tmp_path / "system", b"1.7")
    assert f"Java 7 in {tmp_path / 'system'} is too old" in doctor("--app", empty_fiji)[1]
    fake_java(tmp_path / "system", b"25")
    fake_java(empty_fiji / "java" / "linux-amd64" / "zulu8", b"1.8")
    fake_java(own := empty_fiji / "java" / "linux64" / "zulu21", b"21")
    assert f"ok      Java 21 in {own}" in doctor("--app", empty_fiji)[1]


def test_it_names_missing_old_and_doubled_jars_and_an_absent_or_stale_plugin(doctor, empty_fiji):
    assert "holds no jars" in doctor(empty_fiji)[1]
    for name in [
        "ij-1.53t",
        "imagej-2.17.0",
        "imagej-legacy-2.0.2",
        "imglib2-7.1.4",
        "imglib2-8.0.0",
        "javassist-3.30.2-GA",
    ]:
        (empty_fiji / "jars" / f"{name}.jar").touch()
    code, out = doctor(empty_fiji)
    assert code == 1 and f'bdv fiji install "{empty_fiji}"' in out
    assert problems(out) == [
        "ij 1.53t is older than 1.54",
        "There are several imglib2 jars: 7.1.4, 8.0.0",
        "There is no scijava-common jar",
        "Our plugin is not installed, so its icon starts without our commands",
    ]
    (empty_fiji / "plugins").mkdir()
    zipfile.ZipFile(empty_fiji / JAR, "w").close()
    assert problems(doctor(empty_fiji)[1])[-1] == "The installed plugin is not this version's"
