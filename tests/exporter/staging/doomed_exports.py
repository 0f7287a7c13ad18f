"""Exports that are killed or run out of space, each in a process forked from this one.

    doomed_exports.py HOW TEMPLATE WORK TIMEPOINTS_PER_PARTITION

Attempt n exports into WORK/n, a copy of the folder TEMPLATE, and is stopped a little later than the one before.
The first that succeeds is the last.
"""

import errno
import os
import resource
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import numpy as np

import bigdataviewer as bdv

CHANGES = {"os.rename", "os.link", "os.remove", "os.rmdir", "os.mkdir", "os.truncate"}


def export(folder, progress=None):
    new = np.load(Path(sys.argv[2]).with_suffix(".npy"))
    options = {"timepoints_per_partition": int(sys.argv[4]), "chunks_xyz": (8, 8, 8), "progress": progress}
    bdv.export(new, folder / "out.xml", unit="new", overwrite=True, **options)


def kill_at_step(folder, number, links):
    """The steps are each change to the folder, and each batch of chunks."""
    steps = count()

    def step():
        if next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        if event == "os.link" and not links:
            raise OSError(errno.EPERM, "this file system has no hard links")
        if event in CHANGES or (event == "open" and arguments[2] & os.O_CREAT):
            step()

    sys.addaudithook(audit)
    export(folder, lambda report: report.step or step())


def run_out_of_space(folder, number):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (700 * number**2, resource.RLIM_INFINITY))
    try:
        export(folder)
    except bdv.BigDataViewerError as error:
        print(error)
        sys.exit(3)  # through the exit handlers of Python and HDF5, which is where it would crash


def main():
    how, template, work = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    (work / "warm").mkdir(parents=True)
    export(work / "warm")
    shutil.rmtree(work / "warm")
    for number in count():
        folder = shutil.copytree(template, work / str(number))
        if not (child := os.fork()):
            run_out_of_space(folder, number) if how == "full" else kill_at_step(folder, number, how == "kill")
            sys.exit(0)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code != (3 if how == "full" else -signal.SIGKILL):
            sys.exit(code)


if __name__ == "__main__":
    main()
