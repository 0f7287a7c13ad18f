"""The share of rendering, reading and export that more cores would not shorten. `result` measures any other work.

After every few milliseconds of processor time, a signal stops whichever thread is running, and compiled code notes
whether that thread holds the GIL, or else is the only one that can run. A sample weighs as much as the time that its
thread has used since the last, because a long system call is stopped only once. From the share s of such time,
Amdahl's law gives the speed-up on 16 cores, 1 / (s + (1 − s) / 16). That is an estimate: it knows nothing of the
memory's and the disk's limits, nor of a stage that has one thread while others run. It needs Linux and two cores.
"""

import ctypes
import mmap
import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from functools import cache, partial

import harness
import numba
import numpy as np
from harness import Result

import bigdataviewer as bdv

_MOMENTS, _THREADS, _FIRST_FILE = range(3)
_SHARED, _HOLDING, _ALONE = range(3)
_MOST_THREADS, _MOST_SAMPLES, _LINE_BYTES = 4096, 2**18, 48
_memory = np.zeros(_FIRST_FILE + _MOST_THREADS, np.int64)
_samples = np.zeros((_MOST_SAMPLES, 4), np.int64)
"""The state, the thread, and its processor time in seconds and nanoseconds."""


def _c_function(library, name, result, *parameters):
    return ctypes.CFUNCTYPE(result, *parameters)((name, library))


@cache
def _handler():
    from bigdataviewer.native.records import pointer, take_number

    libc, word = ctypes.CDLL(None), ctypes.c_int64
    holds_gil = _c_function(ctypes.pythonapi, "PyGILState_Check", ctypes.c_int)
    pread = _c_function(libc, "pread", word, word, word, word, word)
    errno_address = _c_function(libc, "__errno_location", word)
    this_thread = _c_function(libc, "gettid", ctypes.c_int)
    clock, own_clock = (
        _c_function(libc, "clock_gettime", ctypes.c_int, word, word),
        time.CLOCK_THREAD_CPUTIME_ID,
    )
    memory, lines = _memory.ctypes.data, np.zeros((256, _LINE_BYTES), np.uint8)
    first_line, first_sample = lines.ctypes.data, _samples.ctypes.data

    @numba.cfunc("void(int32)", error_model="numpy")
    def handler(_):
        moment = take_number(memory + 8 * _MOMENTS) % _MOST_SAMPLES
        line, sample = first_line + moment % 256 * _LINE_BYTES, pointer(first_sample + 32 * moment, np.int64)
        sample[0], sample[1] = _HOLDING, this_thread()
        clock(own_clock, first_sample + 32 * moment + 16)
        if holds_gil():
            return
        numbers, text, errno = (
            pointer(memory, np.int64),
            pointer(line, np.uint8),
            pointer(errno_address(), np.int32),
        )
        before, running = errno[0], 0
        for thread in range(numbers[_THREADS]):  # its file begins like "17 (python) R"
            for at in range(pread(numbers[_FIRST_FILE + thread], line, _LINE_BYTES, 0) - 2):
                running += text[at] == ord(")") and text[at + 2] == ord("R")
            if running > 1:
                break
        errno[0] = before
        sample[0] = _ALONE if running < 2 else _SHARED

    return handler, lines


@contextmanager
def _sampling():
    files, done = {}, threading.Event()

    def find_threads():
        for thread in set(os.listdir("/proc/self/task")) - files.keys():
            with suppress(OSError):
                files[thread] = _memory[_FIRST_FILE + len(files)] = os.open(
                    f"/proc/self/task/{thread}/stat", 0
                )
                _memory[_THREADS] = len(files)

    def keep_finding():
        while not done.wait(0.05) and len(files) < _MOST_THREADS // 2:
            find_threads()

    _c_function(ctypes.CDLL(None), "signal", ctypes.c_int64, ctypes.c_int, ctypes.c_int64)(
        signal.SIGPROF, _handler()[0].address
    )
    _memory[:] = 0
    find_threads()
    finder = threading.Thread(target=keep_finding)
    finder.start()
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        done.set()
        finder.join()
        for file in files.values():
            os.close(file)


def shares(work, seconds=5):
    """Of the processor's time, under the GIL and otherwise alone; and the number of moments that were looked at."""
    work()
    with _sampling():
        end = time.process_time() + seconds
        while time.process_time() < end:
            work()
    states, threads, whole, nanoseconds = _samples[: _memory[_MOMENTS]].T
    times, used = whole + nanoseconds / 1e9, np.zeros(3)
    for thread in np.unique(threads):
        own = threads == thread
        weights = np.diff(times[own], prepend=max(0, times[own][0] - seconds / len(times)))
        used += np.bincount(states[own], weights, 3)
    return used[_HOLDING] / used.sum(), used[_ALONE] / used.sum(), len(times)


def result(name, work, seconds=5):
    """`work` is called once to warm up, and then for this much processor time."""
    holding, alone, moments = shares(work, seconds)
    share = holding + alone
    detail = (
        f"GIL {holding:.1%}, alone {alone:.1%}, of {moments} samples; "
        f"estimated {1 / (share + (1 - share) / 16):.1f}× one core on 16"
    )
    return Result(f"{name}: time under the GIL or on one thread", 100 * share, detail, at_most=5, unit="%")


def _check_method():
    """On work whose answer is known."""
    from bigdataviewer.threads import for_each

    angles = np.ones(2**21)
    assert shares(lambda: sum(range(10**5)), 0.3)[0] > 0.9
    assert shares(lambda: np.sin(angles), 0.3)[1] > 0.8
    assert sum(shares(lambda: for_each(np.sin, [angles] * 16), 0.5)[:2]) < 0.25

    in_call = []

    def long_call_then_shared():
        start = time.process_time()
        mmap.mmap(-1, 2**28, mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()
        middle = time.process_time()
        for_each(np.sin, [angles] * 8)
        in_call.append((middle - start) / (time.process_time() - start))

    assert abs(sum(shares(long_call_then_shared, 1)[:2]) - np.mean(in_call[1:])) < 0.15


def run():
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    _check_method()
    with bdv.open(harness.dataset()) as ds:
        frame = partial(bdv.render, ds, harness.oblique(), size=harness.SCREEN, ranges=(100, 2000))
        yield result("A cached slice, nearest", frame)
        yield result("A cached slice, trilinear", partial(frame, interpolation="linear"))
        yield result("A cached slab", partial(frame, thickness=50))

    def read():
        with bdv.open(harness.dataset()) as ds:
            np.asarray(ds.view())

    yield result("Reading HDF5", read)
    with tempfile.TemporaryDirectory(dir=harness.folder()) as folder:
        volume = harness.volume()
        for format, name in ("HDF5", "a.xml"), ("OME-Zarr", "a.ome.zarr"):
            yield result(
                f"Export to {format}", partial(bdv.export, volume, f"{folder}/{name}", overwrite=True)
            )


if __name__ == "__main__":
    harness.main(run)
