"""How much memory this process may really use."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}


def usable_memory() -> int:
    """In bytes: the RAM, or less in a container, a cluster job or under `ulimit`. A limit may be set at any time."""
    import psutil

    limits = [psutil.virtual_memory().total, *cgroup_limits()]
    if sys.platform != "win32":
        import resource

        used = psutil.Process().memory_info()
        # These count address space, of which libraries and thread stacks have already taken much.
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(limit - taken)
    return int(max(min(limits), 2**20))


def cgroup_limits(process: Path = Path("/proc/self")) -> Iterator[int]:
    """Those of the process's control group and of all above it: SLURM limits the job, not its steps."""
    try:
        groups = [line.split(":", 2) for line in _lines(process / "cgroup")]
        mounts = [line.split() for line in _lines(process / "mountinfo")]
    except OSError:
        return
    for *fields, kind, _, options in (mount for mount in mounts if len(mount) >= 10):
        controller = "" if kind == "cgroup2" else "memory"
        if kind not in _LIMIT_FILES or (controller and controller not in options.split(",")):
            continue
        root, place = fields[3:5]
        for group in (PurePosixPath(path) for _, names, path in groups if controller in names.split(",")):
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            for folder in (inner, *inner.parents):
                for name in _LIMIT_FILES[kind]:
                    with suppress(OSError, ValueError):  # absent, or "max"
                        yield int(Path(place, folder, name).read_bytes())


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", "surrogateescape").splitlines()
