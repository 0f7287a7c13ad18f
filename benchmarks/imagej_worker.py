"""An ordinary ImageJ with our plugin: a plane through the worker, the first import, and memory over a long session."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np
import psutil
from harness import Result, seconds

import bigdataviewer as bdv
from bigdataviewer.fiji.setup import finding, trials
from bigdataviewer.fiji.setup.install import install
from bigdataviewer.fiji.setup.jars import plain_imagej_jars
from bigdataviewer.fiji.setup.warming import warm_kernels

SHAPE = (16, 2048, 2048)
HEAP = "-Xms512m -Xmx512m"
IMPORT = 'run("BigDataViewer... (Python)", "xml=[{xml}] timepoint=0 setup=0 resolution=0 open");'
AS_JAVA = 'call("bdvpython.BdvPlugin.claimLabels"); setBatchMode(true);'

# Both ways run this macro. It reports rounds of 16 planes, and a sum that shows that they were the right ones.
PLANES = """
start = getTime(); {open} print("first", getTime() - start);
for (lap = 0; lap < 40; lap++) {{
    start = getTime(); sum = 0;
    for (z = 16; z >= 1; z--) {{ setSlice(z); sum += z * getPixel(2047, 2047); }}
    print("round", getTime() - start, sum);
}}
"""
# At each mark it waits for a file to be deleted, while its memory is measured.
SESSION = """
function mark() {{
    wait(1500); call("java.lang.System.gc"); wait(300); call("java.lang.System.gc");
    File.saveString("", "{flag}"); print("mark", call("ij.IJ.currentMemory"));
    while (File.exists("{flag}")) wait(20);
}}
function work(imports) {{
    for (i = 0; i < imports; i++) {{
        {open}
        for (k = 1; k <= 50; k++) setSlice(k % 16 + 1);
        close();
    }}
}}
work(30); mark(); work(200); mark();
"""


def run():
    warm_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "ImageJ")
        (folder / "plugins").mkdir(parents=True)
        for jar in plain_imagej_jars():
            if target := {"ij": "ij.jar", "javassist": "plugins/javassist.jar"}.get(
                finding.library_of(jar)[0]
            ):
                shutil.copyfile(jar, folder / target)
        install(folder, take_over_labels=False)
        voxels = np.tile(harness.blobs((16, 256, 256)), (1, 8, 8))
        yield from _speed(folder, bdv.export(voxels, folder / "large.xml"), voxels)
        yield from _memory(folder, bdv.export(voxels[:, :256, :256], folder / "small.xml"))


def _start(folder, macro, *, in_process=False):
    file = folder / "macro.ijm"
    file.write_text(("setBatchMode(true);" if in_process else AS_JAVA) + macro)
    if in_process:
        command = [sys.executable, "-m", "bigdataviewer.cli", "fiji", "run", "--headless", file]
    else:
        command = [*trials.headless_command(folder, finding.find_java(None, 8)), "-batch", file]
    variables = os.environ | {"JAVA_TOOL_OPTIONS": f"{HEAP} -Duser.home={folder}", "FIJI_HOME": ""}
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=variables
    )


def _speed(folder, xml, voxels):
    expected = sum((z + 1) * int(plane[-1, -1]) for z, plane in enumerate(voxels))

    def times(in_process):
        macro = PLANES.format(open=IMPORT.format(xml=xml.as_posix()))
        first, *rounds = map(
            str.split, _start(folder, macro, in_process=in_process).communicate()[0].splitlines()
        )
        assert len(rounds) == 40 and {int(words[2]) for words in rounds} == {expected}
        return float(first[1]) / 1e3, np.median([float(words[1]) for words in rounds[10:]]) / SHAPE[0]

    (first, behind_worker), (_, in_process) = times(False), times(True)
    yield Result(
        "A cached 2048² plane reaching an ordinary ImageJ through the worker, against in process",
        behind_worker / in_process,
        f"{behind_worker:.1f} ms, in process {in_process:.1f} ms",
        at_most=1.5,
    )
    render = [sys.executable, "-m", "bigdataviewer.cli", "render", xml, folder / "picture.png"]

    def rendered():
        (folder / "picture.png").unlink(missing_ok=True)
        subprocess.run(render, check=True, capture_output=True)

    peer = seconds(rendered, repeats=3)
    yield Result(
        "The first import after ImageJ's start, against a warm `bdv render`",
        first / peer,
        f"{first:.2f} s, render {peer:.2f} s",
        at_most=3,
    )


def _memory(folder, xml):
    flag, marks = folder / "flag", []
    with _start(
        folder, SESSION.format(flag=flag.as_posix(), open=IMPORT.format(xml=xml.as_posix()))
    ) as imagej:
        for line in imagej.stdout:
            assert line.startswith("mark"), line
            worker = psutil.Process(imagej.pid).children(recursive=True)[-1]
            marks.append(
                (int(line.split()[1]) / 2**20, worker.memory_info().rss / 2**20, worker.num_threads())
            )
            flag.unlink()
    before, after = marks
    for side, name in enumerate(("ImageJ's heap", "the worker's memory")):
        yield Result(
            f"Growth of {name} over 200 imports and 10,000 planes",
            after[side] - before[side],
            f"{before[side]:.1f} to {after[side]:.1f} MiB" + f"; {before[2]} to {after[2]} threads" * side,
            at_most=(2, 16)[side],
            unit=" MiB",
        )


if __name__ == "__main__":
    harness.main(run)
