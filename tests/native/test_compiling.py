import os
import subprocess
import sys

_KERNELS = """
import sys
import numpy as np
from bigdataviewer.native import routine

@routine
def plain(x):
    x -= 1
    return abs(x / 2) + x * x

@routine
def special(x):
    return np.hypot(x, 4.0)

for function, argument in (plain, -2), (special, 3.0):
    print(function(argument), len(function.stats.cache_hits), "numba.np.arraymath" in sys.modules)
"""


def test_all_of_numba_is_imported_only_to_compile_what_needs_it(tmp_path):
    (script := tmp_path / "kernels.py").write_text(_KERNELS)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, script], env=settings, text=True) for _ in range(2)
    )
    assert first.splitlines() == ["10.5 0 False", "5.0 0 True"]
    assert later.splitlines() == ["10.5 1 False", "5.0 1 False"]
