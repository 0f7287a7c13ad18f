"""`bdv fiji install` and `uninstall`."""

import json
import re
import subprocess
import zipfile

import pytest
from imagej_data import read_all, write_fly
from imagej_process import copy_of_fiji, installed, needs_fiji, plain_imagej, run_python
from numpy.testing import assert_array_equal

from bigdataviewer.fiji.setup import building, finding, warming
from bigdataviewer.fiji.setup.plugin import JAR

SCRIPTS = "scripts/Plugins/BigDataViewer/Scripts"

# ImageJ2 as Fiji's Python mode starts it: nothing of ours is imported until a command runs.
LAUNCHER = """
import os, sys, imagej, psutil, scyjava
app, python, macro = sys.argv[1:]
scyjava.config.get_repositories().clear()
scyjava.config.set_java_constraints(fetch="auto")
scyjava.config.endpoints.clear()
scyjava.config.add_options(["-Dimagej.dir=" + app, "-Dimagej2.dir=" + app])
if python == "without the package":
    sys.modules["bigdataviewer"] = None
ij = imagej.init(app, "headless")
scyjava.jimport("ij.IJ").runMacro(macro)
print("workers:", len(psutil.Process().children()), flush=True)
os._exit(0)
"""


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setattr(building, "plain_imagej_jars", None)


@pytest.fixture
def unwarmed(monkeypatch):
    monkeypatch.setattr(warming, "warm_kernels", lambda: None)


def contents(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def menu_labels(folder):
    with zipfile.ZipFile(folder / JAR) as jar:
        return re.findall(', "(.*?)", ', jar.read("plugins.config").decode())


def test_install_replaces_the_releases_and_can_be_undone(bdv_command, tmp_path):
    folder = plain_imagej(tmp_path / "Image J µ")
    before, script = contents(folder), f"{SCRIPTS}/BDV_Labels_(Python).py"
    (folder / SCRIPTS).mkdir(parents=True)
    (folder / script).write_text("fiji.start()")
    with zipfile.ZipFile(folder / JAR, "w") as jar:
        made = ["scripts", "scripts/Plugins", "scripts/Plugins/BigDataViewer", SCRIPTS, script]
        jar.writestr("bigdataviewer-installed.json", json.dumps(made))
    code, out, _ = bdv_command("fiji", "install", folder)
    assert code == 0 and "Restart Fiji" in out and "pip" not in out
    assert contents(folder) == sorted([*before, JAR])
    assert {"BigDataViewer... (Python)", "As HDF5"} <= set(menu_labels(folder))
    assert bdv_command("fiji", "uninstall", folder)[0] == 0
    assert contents(folder) == before
    assert "Nothing of ours" in bdv_command("fiji", "uninstall", folder)[1]


def test_the_classes_are_for_java_8():
    with zipfile.ZipFile(installed() / JAR) as jar:
        versions = {jar.read(name)[7] for name in jar.namelist() if name.endswith(".class")}
    assert max(versions) == 52


def test_without_javassist_javas_own_compiler_serves(bdv_command, tmp_path, unwarmed):
    java = finding.find_java(None, 8).command
    if subprocess.run([java, "com.sun.tools.javac.Main", "-version"], capture_output=True).returncode:
        pytest.skip("this Java has no compiler")
    folder = plain_imagej(tmp_path, javassist=False)
    assert bdv_command("fiji", "install", folder)[0] == 0
    with zipfile.ZipFile(folder / JAR) as compiled, zipfile.ZipFile(installed() / JAR) as assisted:
        assert sorted(compiled.namelist()) == sorted(assisted.namelist())


def test_in_plain_imagej_another_plugin_keeps_its_label_unless_it_is_taken_over(
    bdv_command, tmp_path, unwarmed
):
    folder = plain_imagej(tmp_path)
    with zipfile.ZipFile(folder / "plugins" / "Other_.jar", "w") as jar:
        jar.writestr("plugins.config", 'Plugins, "As HDF5", other.Resave\n')
    bdv_command("fiji", "install", folder)
    assert "As HDF5" not in menu_labels(folder) and "As HDF5 ..." in menu_labels(folder)
    bdv_command("fiji", "install", folder, "--take-over-labels")
    assert "As HDF5" in menu_labels(folder)


def test_the_users_files_are_left_alone(bdv_command, tmp_path):
    (tmp_path / "jars").mkdir()
    (tmp_path / "jars" / "imagej-legacy-2.0.2.jar").touch()
    (tmp_path / SCRIPTS).mkdir(parents=True)
    (tmp_path / SCRIPTS / "BDV_Open_(Python).py").write_text("mine")
    code, _, err = bdv_command("fiji", "install", tmp_path)
    assert code == 1 and "is not ours" in err and not (tmp_path / JAR).exists()


def test_a_tampered_list_deletes_nothing_outside_the_folder(bdv_command, tmp_path):
    (outside := tmp_path / "precious.txt").touch()
    (tmp_path / "Fiji" / "plugins").mkdir(parents=True)
    with zipfile.ZipFile(tmp_path / "Fiji" / JAR, "w") as jar:
        jar.writestr("bigdataviewer-installed.json", json.dumps(["../precious.txt", str(outside)]))
    assert bdv_command("fiji", "uninstall", tmp_path / "Fiji")[0] == 0
    assert outside.exists()


def test_a_folder_that_is_no_fiji_is_refused(bdv_command, tmp_path):
    (tmp_path / "hollow" / "plugins").mkdir(parents=True)
    before = contents(tmp_path)
    for arguments, message in [
        (["install", tmp_path], "is not a Fiji folder"),
        (["install", tmp_path / "absent"], "does not exist"),
        (["install", tmp_path / "hollow"], "holds no ImageJ"),
        (["--app", tmp_path], "is not a Fiji folder"),
    ]:
        code, _, err = bdv_command("fiji", *arguments)
        assert code == 1 and message in err and err.count("\n") == 1
    assert contents(tmp_path) == before


def test_the_bundle_on_macos_leads_to_its_folder(tmp_path):
    for name in ("Fiji/jars", "Fiji/Fiji.app/Contents", "Fiji/Old.app/jars"):
        (tmp_path / name).mkdir(parents=True)
    assert finding.fiji_folder(tmp_path / "Fiji" / "Fiji.app") == tmp_path / "Fiji"
    assert finding.fiji_folder(tmp_path / "Fiji" / "Old.app") == tmp_path / "Fiji" / "Old.app"


@needs_fiji
@pytest.mark.parametrize(("python", "workers"), [("with the package", 0), ("without the package", 1)])
def test_python_mode_stays_in_process_if_its_python_has_us(bdv_command, tmp_path, unwarmed, python, workers):
    voxels = write_fly(tmp_path / "fly.xml")
    bdv_command("fiji", "install", folder := copy_of_fiji(tmp_path / "Fiji"))
    macro = f"""
        run("BigDataViewer... (Python)", "xml={tmp_path}/fly.xml timepoint=1 setup=1 open");
        run("BDV Export (Python)", "export_path={tmp_path}/view.xml");
    """
    done = run_python("-c", LAUNCHER, folder, python, macro)
    assert f"workers: {workers}" in done.stdout, done.stderr
    assert_array_equal(read_all(tmp_path / "view.xml"), voxels[1:2, 1:])
