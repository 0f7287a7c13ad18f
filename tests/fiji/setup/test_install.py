"""`bdv fiji install`, `uninstall` and `doctor`, and the installed scripts in a real ImageJ2."""

import json
import os
import sys
import zipfile
from pathlib import Path

import pytest
from imagej_data import read_all, write_fly
from imagej_process import FIJI_HOME, needs_fiji, run_python
from numpy.testing import assert_array_equal

JAR = "plugins/bigdataviewer_python.jar"
SCRIPTS = "scripts/Plugins/BigDataViewer/Scripts"

# ImageJ2 as Fiji's launcher starts it: nothing of ours is imported until a script runs.
LAUNCHER = """
import sys, imagej, scyjava
app, python, macro = sys.argv[1:]
scyjava.config.get_repositories().clear()
scyjava.config.set_java_constraints(fetch="auto")
scyjava.config.endpoints.clear()
scyjava.config.add_options(["-Dimagej.dir=" + app, "-Dimagej2.dir=" + app])
if python == "off":
    scyjava.enable_python_scripting = None
if python == "without the package":
    sys.modules["bigdataviewer"] = None
ij = imagej.init(app, "headless")
IJ = scyjava.jimport("ij.IJ")
table = scyjava.jimport("ij.Menus").getCommands()
table.put("Open XML/HDF5", "bdv.ij.BigDataViewerPlugIn")
IJ.log("result: %s" % IJ.runMacro(macro))
IJ.log("held by: " + str(table.get("Open XML/HDF5")))
"""


@pytest.fixture
def empty_fiji(tmp_path):
    (tmp_path / "Fiji µ" / "jars").mkdir(parents=True)
    (tmp_path / "Fiji µ" / "scripts").mkdir()
    return tmp_path / "Fiji µ"


@pytest.fixture
def real_fiji(empty_fiji):
    """A folder of links to the jars in FIJI_HOME, so that the user's Fiji is not written to."""
    for jar in Path(FIJI_HOME, "jars").rglob("*.jar"):
        (empty_fiji / "jars" / jar.name).symlink_to(jar)
    return empty_fiji


def contents(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def launch(app, macro, python="on"):
    done = run_python("-c", LAUNCHER, app, python, macro)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_install_can_be_repeated_and_undone(bdv_command, empty_fiji):
    before = contents(empty_fiji)
    for _ in range(2):
        code, out, _ = bdv_command("fiji", "install", empty_fiji)
        assert code == 0 and "Edit > Options > Python" in out and "bigdataviewer[viewer] @ " in out
    with zipfile.ZipFile(empty_fiji / JAR) as jar:
        entries = [line.split(", ") for line in jar.read("plugins.config").decode().splitlines()]
    assert ["File>Import", '"BigDataViewer... (Python)"'] in [entry[:2] for entry in entries]
    for _, _, script in entries:
        assert (empty_fiji / "scripts" / script.removeprefix("script:")).is_file()
    assert bdv_command("fiji", "uninstall", empty_fiji)[0] == 0
    assert contents(empty_fiji) == before
    assert "Nothing of ours" in bdv_command("fiji", "uninstall", empty_fiji)[1]


def test_beside_the_java_commands_every_menu_item_ends_in_python(bdv_command, empty_fiji):
    (empty_fiji / "jars" / "bigdataviewer_fiji-6.4.1.jar").touch()
    bdv_command("fiji", "install", empty_fiji)
    with zipfile.ZipFile(empty_fiji / JAR) as jar:
        assert [' (Python)", ' in line for line in jar.read("plugins.config").decode().splitlines()] == [
            True
        ] * 4


def test_the_users_files_are_left_alone(bdv_command, empty_fiji):
    bdv_command("fiji", "install", empty_fiji)
    (empty_fiji / SCRIPTS / "Mine_.py").write_text("mine")
    bdv_command("fiji", "uninstall", empty_fiji)
    assert [path.name for path in empty_fiji.rglob("*.*")] == ["Mine_.py"]

    (empty_fiji / SCRIPTS / "BDV_Open_(Python).py").write_text("mine")
    code, _, err = bdv_command("fiji", "install", empty_fiji)
    assert code == 1 and "is not ours" in err and not (empty_fiji / JAR).exists()


def test_a_tampered_list_deletes_nothing_outside_the_folder(bdv_command, empty_fiji, tmp_path):
    (outside := tmp_path / "precious.txt").touch()
    (empty_fiji / "plugins").mkdir()
    with zipfile.ZipFile(empty_fiji / JAR, "w") as jar:
        jar.writestr("bigdataviewer-installed.json", json.dumps(["../precious.txt", str(outside)]))
    assert bdv_command("fiji", "uninstall", empty_fiji)[0] == 0
    assert outside.exists()


def test_a_folder_that_is_no_fiji_is_refused(bdv_command, tmp_path):
    for arguments, message in [
        (["install", tmp_path], "is not a Fiji folder"),
        (["install", tmp_path / "absent"], "does not exist"),
        (["--app", tmp_path], "is not a Fiji folder"),
    ]:
        code, _, err = bdv_command("fiji", *arguments)
        assert code == 1 and message in err and err.count("\n") == 1
    assert contents(tmp_path) == []


def test_doctor_passes_a_working_set_up():
    done = run_python("-m", "bigdataviewer.cli", "fiji", "doctor")
    assert done.returncode == 0 and "starts, and reads a virtual stack" in done.stdout


def test_doctor_names_a_missing_java(bdv_command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    code, out, _ = bdv_command("fiji", "doctor")
    assert code == 1 and "problem No Java was found" in out


@pytest.mark.skipif(sys.platform == "win32", reason="the old Java is a shell script")
def test_doctor_names_an_old_java_and_prefers_a_newer_one_in_fiji(
    bdv_command, monkeypatch, empty_fiji, tmp_path
):
    def fake_java(folder, version):
        folder.mkdir(parents=True)
        (folder / "java").write_text(f"#!/bin/sh\necho ' java.specification.version = {version}' >&2")
        (folder / "java").chmod(0o755)

    fake_java(tmp_path / "old" / "bin", "1.8")
    monkeypatch.setenv("PATH", os.fspath(tmp_path / "old" / "bin"))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    assert f"Java 8 in {tmp_path / 'old'} is too old" in bdv_command("fiji", "doctor", "--app", empty_fiji)[1]
    fake_java(empty_fiji / "java" / "linux64" / "zulu21" / "bin", "21")
    assert "ok      Java 21" in bdv_command("fiji", "doctor", "--app", empty_fiji)[1]


def test_doctor_names_missing_old_and_doubled_jars_and_stale_scripts(bdv_command, empty_fiji):
    assert "holds no jars" in bdv_command("fiji", "doctor", "--app", empty_fiji)[1]
    for name in [
        "ij-1.53t",
        "imagej-2.17.0",
        "imagej-legacy-2.0.2",
        "imglib2-7.1.4",
        "imglib2-8.0.0",
        "javassist-3.30.2-GA",
    ]:
        (empty_fiji / "jars" / f"{name}.jar").touch()
    bdv_command("fiji", "install", empty_fiji)
    (empty_fiji / SCRIPTS / "BDV_Open_(Python).py").write_text("# of an older version")
    code, out, _ = bdv_command("fiji", "doctor", "--app", empty_fiji)
    assert code == 1
    assert [line[8:].split(". ")[0] for line in out.splitlines() if line.startswith("problem")] == [
        "ij 1.53t is older than 1.54",
        "There are several imglib2 jars: 7.1.4, 8.0.0",
        "There is no scijava-common jar",
        "The installed scripts are not this version's",
    ]


@needs_fiji
def test_the_installed_scripts_run_in_python_mode(bdv_command, real_fiji, tmp_path):
    voxels = write_fly(tmp_path / "fly.xml")
    bdv_command("fiji", "install", real_fiji)
    macro = f"""
        run("BigDataViewer... (Python)", "xml={tmp_path}/fly.xml timepoint=1 setup=1 open");
        run("BDV Export (Python)", "export_path={tmp_path}/view.xml");
        run("BDV Resave (Python)", "select={tmp_path}/fly.xml export_path={tmp_path}/copy.xml");
        run("BDV Open (Python)", "xml={tmp_path}/fly.xml");
        print("carried " + "on");
    """
    out = launch(real_fiji, macro)
    assert_array_equal(read_all(tmp_path / "view.xml"), voxels[1:2, 1:])
    assert_array_equal(read_all(tmp_path / "copy.xml"), voxels)
    assert "needs a display" in out and "result: [aborted]" in out and "carried on" not in out
    assert "held by: bdv.ij.BigDataViewerPlugIn" in out


@needs_fiji
def test_the_bare_labels_are_taken_over_if_asked(bdv_command, real_fiji):
    bdv_command("fiji", "install", real_fiji, "--take-over-labels")
    assert 'held by: ij.plugin.BdvCommand("open")' in launch(real_fiji, 'run("BDV Labels (Python)");')


@needs_fiji
@pytest.mark.parametrize(
    ("python", "advice"), [("off", "needs Fiji's Python mode"), ("without the package", "cannot import")]
)
def test_a_script_says_how_to_get_python(bdv_command, real_fiji, python, advice):
    bdv_command("fiji", "install", real_fiji)
    out = launch(real_fiji, 'run("Open XML/HDF5 (Python)"); print("carried " + "on");', python)
    assert advice in out and "Edit > Options > Python" in out and "carried on" not in out
