"""After Ctrl+C at any point, later reads are right, and return."""

import _thread
import gc
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from memory_volume import MemoryVolume
from stored_datasets import noise, write_hdf5
from waiting import eventually

import bigdataviewer as bdv
from bigdataviewer.cache import CachedVolume, CellCache
from bigdataviewer.threads import for_each, imported, sheltered

ROUNDS = int(os.environ.get("BDV_INTERRUPTS", 1000))
DATA = noise((16, 48, 48))
OURS = os.path.dirname(bdv.__file__), sys.modules["contextlib"].__file__


def interrupted_at(step, action):
    """Raise before that many bytecodes of ours have run. Gives the interrupt, or else how many there were."""
    done = 0

    def trace(frame, event, _):
        nonlocal done
        if not frame.f_code.co_filename.startswith(OURS):
            return None
        frame.f_trace_opcodes = True
        done += event == "opcode"
        if done == step:
            raise KeyboardInterrupt
        return trace

    sys._getframe().f_trace_opcodes = True  # Python 3.12 needs this first
    try:
        sys.settrace(trace)
        action()
    except KeyboardInterrupt as interrupt:
        return interrupt
    finally:
        sys.settrace(None)
    return done


class Workload:
    """Reads and frames through a cache that holds half of the data, so that cells are reused all the time."""

    def __init__(self, folder):
        self.xml = write_hdf5(folder, DATA, chunks=(4, 16, 16), compression=1)
        self.ds = bdv.open(self.xml, cache_bytes=DATA.nbytes // 2)
        self.view, self.volume = self.ds.view(), self.ds.levels()[0].volume
        self.picture = self.render()
        self.other = ThreadPoolExecutor(1)
        self.actions = [self.cached, self.whole, self.strided, self.render, self.pin, self.reopen]

    def cached(self):
        for _ in range(2):
            self.volume.read((0, 0, 0), (1, 48, 48))

    def whole(self):
        return self.volume.read((0, 0, 0), DATA.shape)

    def strided(self):
        self.view.variable[::9, ::40].to_numpy()

    def render(self):
        return bdv.render(self.ds, size=(64, 64), ranges=[(0, 120)])

    def pin(self):
        self.volume.request(np.arange(20, 24))
        with self.volume.pinned(np.arange(8, 14)):
            self.volume.peek((0, 0, 0))

    def reopen(self):
        with bdv.open(self.xml) as ds:
            ds.levels()[0].volume.read((0, 0, 0), (1, 1, 1))

    def verify(self, round_):
        assert np.array_equal(self.other.submit(self.whole).result(60), DATA)
        if round_ % 10 == 0:
            assert np.array_equal(self.whole(), DATA) and np.array_equal(self.render(), self.picture)

    def verify_nothing_stays_pinned(self):
        self.ds.close()
        cache = self.volume.cache
        eventually(lambda: (gc.collect(), cache.close(), cache.reserved_bytes)[-1] == 0)


@pytest.fixture
def workload(tmp_path):
    return Workload(tmp_path)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning")
def test_interrupts_at_seeded_bytecodes(workload):
    seeded, kept = random.Random(0), []
    lengths = {action: interrupted_at(-1, action) for action in workload.actions}
    for round_ in range(ROUNDS):
        action = seeded.choice(workload.actions)
        outcome = interrupted_at(seeded.randint(1, lengths[action]), action)
        if isinstance(outcome, int):
            lengths[action] = outcome
        else:
            kept.append(outcome)  # as a notebook keeps the last traceback, and with it every frame
        if round_ % 50 == 0:
            for interrupt in kept:
                interrupt.__traceback__ = None
        workload.verify(round_)
    assert len(kept) > 0.8 * ROUNDS
    kept = outcome = interrupt = None
    workload.verify_nothing_stays_pinned()


@pytest.fixture
def press():
    """Calling it sends SIGINT after some seconds."""

    def send():
        if os.name == "nt":
            _thread.interrupt_main()
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda seconds: _thread.start_new_thread(lambda: (time.sleep(seconds), send()), ())
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore::ResourceWarning")
def test_real_signals(workload, press):
    seeded, arrived = random.Random(0), []

    def handler(*_):
        arrived.append(1)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handler)
    for round_ in range(ROUNDS // 5):
        action = seeded.choice(workload.actions)
        try:
            press(seeded.uniform(0, 0.004))
            while len(arrived) == round_:  # Python drops one that hits a finalizer
                action()
        except KeyboardInterrupt:
            pass
        workload.verify(round_)
    workload.verify_nothing_stays_pinned()


def test_a_stalled_load_neither_keeps_the_caller_nor_writes_to_its_array_later(press):
    go_on = threading.Event()
    backend = MemoryVolume(DATA, (1, 48, 48), threads=1, batch=1)
    backend.before_load = lambda *_: (press(0), go_on.wait(60))
    volume, out = CachedVolume(backend, CellCache(2**20)), np.zeros_like(DATA)
    with pytest.raises(KeyboardInterrupt):
        volume.read((0, 0, 0), DATA.shape, out)
    assert not backend.loaded
    backend.before_load = None
    go_on.set()
    assert np.array_equal(volume.read((0, 0, 0), DATA.shape), DATA)
    assert not out.any() and len(backend.loaded) == len(DATA)


def test_for_each_waits_for_its_helpers(press):
    running, both = set(), threading.Barrier(2)

    def work(item):
        if threading.current_thread() is threading.main_thread():
            both.wait(60)
            raise KeyboardInterrupt
        running.add(item)
        both.wait(60)
        time.sleep(0.05)
        running.remove(item)

    with pytest.raises(KeyboardInterrupt):
        for_each(work, range(100), threads=2)
    assert not running


def test_an_import_is_finished_before_the_interrupt_arrives(tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text(
        "import signal\nsignal.raise_signal(signal.SIGINT)\nwhole = True"
    )
    monkeypatch.syspath_prepend(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            imported("slow_library")
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert sys.modules.pop("slow_library").whole


def test_sheltered_work_gives_its_result_or_error():
    assert sheltered(threading.get_ident)() != threading.get_ident()
    with pytest.raises(SystemExit):
        sheltered(sys.exit)()


def test_reading_while_h5py_holds_its_lock(tmp_path):
    xml = write_hdf5(tmp_path, DATA, chunks=(4, 16, 16), compression="lzf")
    with h5py.File(tmp_path / "a.h5") as file, bdv.open(xml) as ds:
        assert [np.array_equal(ds.view(), DATA) for _ in file.values()] == [True, True]
