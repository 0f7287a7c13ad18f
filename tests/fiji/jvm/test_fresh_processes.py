"""What only a new process shows: starting, exiting, the command line and the examples."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from imagej_data import noise, read_all
from imagej_process import environment, needs_fiji, run_python
from numpy.testing import assert_array_equal

import bigdataviewer as bdv
from bigdataviewer.fiji.setup.finding import find_java

EXAMPLES = Path(__file__).parents[3] / "examples"
BDV = ("-m", "bigdataviewer.cli")
PLAIN_AND_FIJI = pytest.mark.parametrize(
    "fiji", [False, pytest.param(True, marks=needs_fiji)], ids=["plain", "fiji"]
)

ROUND_TRIP = """
import sys, numpy, jpype
import bigdataviewer as bdv
from bigdataviewer import fiji
from bigdataviewer.fiji.inputs import adapt

assert adapt(object()) is None and not jpype.isJVMStarted()
import imagej  # as many scripts do, though it asks for jars that only SciJava's repository has

fiji.start(headless=True)
IJ = jpype.JClass("ij.IJ")
voxels = numpy.arange(4 * 5 * 6, dtype="uint16").reshape(4, 5, 6)
IJ.run(fiji.virtual_stack(voxels), "Export Current Image as XML/HDF5 (Python)", "export_path=./out.xml")
IJ.run("BigDataViewer... (Python)", "xml=out.xml open")
image = IJ.getImage()
jpype.JClass("ij.util.ThreadUtil").threadPoolExecutor.prestartAllCoreThreads()  # as a filter would
print(image.getTitle(), image.getStack().getProcessor(4).get(5, 4))
for _ in range(50_000):  # leave Java busy releasing Python's objects
    jpype.nio.convertToDirectBuffer(bytearray(1))
jpype.JClass("java.lang.System").gc()
"""

START_TWICE = """
import os, subprocess, sys, jpype
from bigdataviewer import fiji

fiji.start()
jars = [path for path in jpype.getClassPath().split(os.pathsep) if path.endswith(".jar")]
before = [os.stat(jar).st_ctime_ns for jar in jars]
subprocess.run([sys.executable, "-c", "from bigdataviewer import fiji; fiji.start()"], check=True)
assert len(jars) >= 5 and [os.stat(jar).st_ctime_ns for jar in jars] == before
"""

SHOW_A_JAVA_IMAGE = """
import numpy
import bigdataviewer as bdv
from bigdataviewer import fiji

voxels = numpy.random.default_rng(0).integers(0, 999, (5, 20, 30), "uint16")
pictures = []
for image in (voxels, fiji.imglib_image(voxels).copy()):
    viewer = bdv.show(image, block=False)
    pictures.append(bdv.render(viewer.sources, size=(60, 40)))
    viewer.close()
assert pictures[0][..., 0].any() and numpy.array_equal(*pictures)
"""

# The command waits by sleeping, which is where this steps in as the user.
QUIT_FROM_THE_MENU = """
import time, types
from bigdataviewer.cli import fiji, main
from imagej_driver import choosing, menu_items

def use_the_menus(seconds):
    print([str(item.getLabel()) for item in menu_items("Plugins>BigDataViewer")], flush=True)
    with choosing("File", "Quit"):
        time.sleep(100)
    raise AssertionError("Quit did not end the process")

fiji.time = types.SimpleNamespace(sleep=use_the_menus)
raise SystemExit(main(["fiji"]))
"""


@PLAIN_AND_FIJI
def test_a_headless_script_exports_imports_and_exits_by_itself(tmp_path, fiji):
    done = run_python("-c", ROUND_TRIP, cwd=tmp_path, env=environment(fiji=fiji))
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "out.xml 0 0 119"


@PLAIN_AND_FIJI
def test_the_batch_conversion_example(tmp_path, fiji):
    stacks = {"one": noise((2, 3, 2, 8, 10)), "t w]o": noise((1, 4, 1, 6, 6), seed=1)}
    for name, voxels in stacks.items():
        metadata = {"axes": "TZCYX", "spacing": 2.0, "unit": "um"}
        tifffile.imwrite(tmp_path / f"{name}.tif", voxels, imagej=True, resolution=(2, 2), metadata=metadata)
    done = run_python(
        *BDV, "fiji", "run", EXAMPLES / "fiji_batch_convert.ijm", tmp_path, env=environment(fiji=fiji)
    )
    assert done.returncode == 0, done.stderr
    for name, voxels in stacks.items():
        assert_array_equal(read_all(tmp_path / f"{name}.xml"), voxels.swapaxes(1, 2))
        with bdv.open(tmp_path / f"{name}.xml") as ds:
            assert ds.setups[0].voxel_size_xyz == (0.5, 0.5, 2)


@needs_fiji
def test_the_ops_example(tmp_path):
    voxels = noise((20, 40, 200), "uint8") // 16 + np.uint16(100)
    voxels[5:15, 10:30, 80:120] += 1000
    source = bdv.export(voxels, tmp_path / "data.xml", voxel_size_xyz=(0.5, 0.5, 2), unit="um")
    done = run_python(
        EXAMPLES / "fiji_ops_threshold.py", source, tmp_path / "mask.xml", env=environment(fiji=True)
    )
    assert done.returncode == 0, done.stderr
    with bdv.open(tmp_path / "mask.xml") as ds:
        mask = ds.view().values
        assert ds.registration(timepoint=0, setup=0)[0].tolist() == [0.5, 0, 0, 18]
    assert mask.shape == (20, 40, 128)
    assert mask[6:14, 11:29, 45:83].all()
    mask[3:17, 8:32, 42:86] = 0
    assert not mask.any()


def test_the_viewer_shows_an_imglib2_image(tmp_path):
    variables = environment() | {"QT_QPA_PLATFORM": "offscreen"}
    done = run_python("-c", SHOW_A_JAVA_IMAGE, cwd=tmp_path, env=variables)
    assert done.returncode == 0, done.stderr


def test_a_start_leaves_the_jars_of_a_running_imagej_alone():
    done = run_python("-c", START_TWICE)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="copies a Linux Java's layout")
def test_a_java_whose_version_has_a_suffix_as_condas_does(tmp_path):
    real = find_java(None, 11)
    for name in ("bin", "lib/server"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "lib/server/libjvm.so").symlink_to(real.home / "lib/server/libjvm.so")
    edits = f"""s|version "[^"]*"|version "17.0.2-internal"|; s|java.home = .*|java.home = {tmp_path}|"""
    (tmp_path / "bin/java").write_text(f"""#!/bin/sh\n'{real.command}' "$@" 2>&1 | sed '{edits}' >&2\n""")
    (tmp_path / "bin/java").chmod(0o755)
    script = "from bigdataviewer import fiji; fiji.start()"
    done = run_python("-c", script, env=environment() | {"JAVA_HOME": str(tmp_path)})
    assert done.returncode == 0, done.stderr


def test_a_failed_macro_gives_one_line_and_exit_code_1(tmp_path):
    (tmp_path / "m.ijm").write_text(
        'print("µ");\nrun("BigDataViewer...", "xml=absent.xml");', encoding="latin-1"
    )
    done = run_python(*BDV, "fiji", "run", "m.ijm", cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].startswith("bdv: error: The macro stopped in line 2: Cannot read")


@PLAIN_AND_FIJI
def test_bdv_fiji_opens_imagej_and_ends_when_that_quits(fiji):
    done = run_python(
        "-c",
        QUIT_FROM_THE_MENU,
        cwd=Path(__file__).parents[2] / "support",
        env=environment(display=True, fiji=fiji),
    )
    assert done.returncode == 0, done.stderr
    assert "Open XML/HDF5 (Python)" in done.stdout


def test_a_window_without_a_display_is_refused_in_one_line():
    for display, message in (({}, "DISPLAY is not set"), ({"DISPLAY": ":65000"}, "window cannot open")):
        done = run_python(*BDV, "fiji", env=environment() | display)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert message in done.stderr.splitlines()[-1]
