"""Exports that are killed or run out of space, each in a process forked from this one.

Each line of input is a job, in JSON: how to stop, the folders TEMPLATE and WORK, the output's name, and the options.
Attempt n writes into WORK/n, a copy of TEMPLATE, and is stopped a little later than the one before. The first that
succeeds is the last, and an empty line follows it. With "writer" among the options a `Writer` does the work, and each
timepoint that it has flushed is printed after the attempt's number.
"""

import errno
import gc
import json
import math
import os
import resource
import shutil
import signal
import sys
import threading
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import bigdataviewer as bdv
from bigdataviewer.exporter.staging import plain_stage

CHANGES = {"os.rename", "os.link", "os.remove", "os.rmdir", "os.mkdir", "os.truncate"}


def export(folder, name, options, progress=None):
    new = np.load(folder.parent.with_name("new.npy"))
    options = options | {"unit": "nm", "overwrite": True}
    if not options.pop("writer", False):
        bdv.export(new, folder / name, progress=progress, **options)
        return
    with bdv.Writer(folder / name, **options) as writer:
        for timepoint, (volume,) in enumerate(new):
            writer.add_view(volume.shape, volume.dtype, timepoint=timepoint).append(volume)
            writer.flush()
            print(folder.name, timepoint, flush=True)


def is_in_order():
    """The threads that write chunks race each other, so their work would not number alike in every attempt."""
    return not threading.current_thread().name.startswith("bdv-export-write")


def kill(write, number, how):
    """The steps are the renames that can change what a reader finds, and a sample of other changes and of chunks."""
    steps, minor = count(), count()

    def step(is_major=False):
        if (is_major or next(minor) % 25 == 6) and next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        if event == "os.link" and how == "kill without links":
            raise OSError(errno.EPERM, "this file system has no hard links")
        if is_in_order() and (event in CHANGES or (event == "open" and arguments[2] & os.O_CREAT)):
            step(event == "os.rename" and not all(".export" in str(path) for path in arguments[:2]))

    if how == "kill without swaps":
        plain_stage._swapped = lambda *_: False
    sys.addaudithook(audit)
    write(lambda report: step())


def exceed_quota(write, number, _):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200 * 3**number, resource.RLIM_INFINITY))
    try:
        write()
    except bdv.BigDataViewerError as error:
        print(error, flush=True)
        if number == 3:  # through the exit handlers of Python and HDF5, which is where it would crash
            sys.exit(3)
        os._exit(3)


def fill_disk(write, number, _):
    """From some point on, no file or folder can be created."""
    folder, name, options = write.args
    # A Writer's further views take too few steps to be hit by chance.
    after_a_view = number == 1 and "writer" in options
    room = math.inf if after_a_view else 11 * number + 3

    def audit(event, arguments):
        nonlocal room
        if after_a_view and event == "os.mkdir" and (folder / name).exists():
            room = 0
        creates = event in ("os.mkdir", "os.link") or (event == "open" and arguments[2] & os.O_CREAT)
        if creates and (room := room - is_in_order()) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    sys.addaudithook(audit)
    try:
        write()
    except bdv.BigDataViewerError:
        os._exit(3)


def run(how, template, work, name, options):
    (warm := Path(work, "warm")).mkdir(parents=True)
    export(warm, name, options)
    shutil.rmtree(warm)
    gc.freeze()  # a collection in a child would copy every page
    for number in count():
        folder = shutil.copytree(template, Path(work, str(number)))
        if not (child := os.fork()):
            stop = {"quota": exceed_quota, "full": fill_disk}.get(how, kill)
            stop(partial(export, folder, name, options), number, how)
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) == 0:
            return
        assert code == (-signal.SIGKILL if "kill" in how else 3), code


if __name__ == "__main__":
    os.fsync = lambda _: None  # a kill leaves the system's buffers as they are
    for line in sys.stdin:
        run(*json.loads(line))
        print(flush=True)
