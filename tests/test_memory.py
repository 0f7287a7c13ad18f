import subprocess
import sys

import pytest

from bigdataviewer.memory import cgroup_limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


@pytest.mark.parametrize(
    ("group", "mount", "files", "expected"),
    [
        (  # SLURM
            "0::/slurm/job/step",
            "/ {} rw - cgroup2 cgroup2 rw",
            {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 800, "other/memory.max": 1},
            [800],
        ),
        ("0::/", "/ {} rw shared:9 - cgroup2 none rw", {"memory.max": 700, "memory.high": 600}, [700, 600]),
        (  # Docker mounts the container's own group
            "5:cpu:/other\n4:memory:/docker/abc",
            "/docker/abc {} rw - cgroup cgroup rw,memory",
            {"memory.limit_in_bytes": 500},
            [500],
        ),
        ("4:memory:/", "/ {} rw - cgroup cgroup rw,cpu", {"memory.limit_in_bytes": 500}, []),
    ],
)
def test_control_groups(tmp_path, group, mount, files, expected):
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 0:1 / / rw - ext4 a rw\n2 1 0:2 {mount.format(tmp_path / 'fs')}\n"
    )
    for name, content in files.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{content}\n")
    assert list(cgroup_limits(tmp_path)) == expected


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_what_ulimit_leaves_can_be_allocated(kind):
    code = f"""
import mmap, resource
from bigdataviewer.memory import usable_memory
resource.setrlimit(resource.{kind}, (2**28, 2**28))
assert 2**27 < usable_memory() < 2**28
mmap.mmap(-1, usable_memory() - 2**21, access=mmap.ACCESS_COPY)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
