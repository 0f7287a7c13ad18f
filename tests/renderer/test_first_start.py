import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from bigdataviewer.threads import CORES

_CLOSE_WHILE_COMPILING = """
import atexit, queue
import numpy as np, psutil
import bigdataviewer as bdv
from bigdataviewer.renderer.progressive import ProgressiveRenderer
from bigdataviewer.renderer.scene import Layer, Scene

atexit.register(lambda: print(len(psutil.Process().children()), "processes are left"))  # runs last
events = queue.Queue()
renderer = ProgressiveRenderer(events.put, events.put, events.put)
renderer.show(Scene((Layer(bdv.ArraySource(np.ones((4, 4), "u2")), (0, 1)),), np.eye(4), (4, 4)))
print(events.get(timeout=200))
renderer.close()
"""


def test_a_first_start_says_that_it_compiles_and_ends_without_finishing_that(tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    line = [sys.executable, "-c", _CLOSE_WHILE_COMPILING]
    result = subprocess.run(line, env=settings, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("Compiling")
    assert result.stdout.endswith("0 processes are left\n")
    assert not list(tmp_path.rglob("drawing.draw*.nbc"))


@pytest.mark.skipif(CORES < 2, reason="one core gets no helpers")
def test_the_compiling_processes_end_with_a_parent_that_is_killed(tmp_path):
    code = "from bigdataviewer.renderer import warming; warming.compile_ahead(); print(flush=True); input()"
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", code], env=settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        parent.stdout.readline()
        helpers = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert helpers
    for helper in helpers:
        with suppress(psutil.NoSuchProcess):
            while helper.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
    assert not list(tmp_path.rglob("*.nbc"))
