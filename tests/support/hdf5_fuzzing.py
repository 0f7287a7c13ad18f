"""Damaging chunks and their index at random. For a long run with numba's bounds checks:

NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=checked python tests/support/hdf5_fuzzing.py SEEDS
"""

import sys
import tempfile
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from stored_datasets import noise, write_hdf5

from bigdataviewer import BigDataViewerError
from bigdataviewer.backends.hdf5 import Hdf5Loader
from bigdataviewer.backends.hdf5.batch import load_from_memory
from bigdataviewer.backends.hdf5.layout import Coding
from bigdataviewer.spimdata import SpimData

MARGIN = 64


def mutated(random, content):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at = random.integers(min(len(content), random.choice([6, 30, 10**6])) + 1)
        removed = random.choice([0, 1, 1, 1, 8, 10**6])
        content[at : at + removed] = random.bytes(random.choice([0, 1, 1, 1, 8]))
    return bytes(content)


def fuzz_chunk(random):
    """Decode a made-up chunk. A sound one must match big-integer arithmetic; none may write beside its cell."""
    width, count = int(random.choice([1, 2, 4, 8])), int(random.integers(1, 200))
    bits, has_fill = int(random.integers(8 * width)), bool(random.integers(2))
    minimum, fill = (int(number) for number in random.integers(2**63, size=2))
    fields = [int(field) for field in random.integers(2**bits, size=count, dtype="u8")]
    size = count * bits // 8 + 1
    packed = sum(field << 8 * size - (index + 1) * bits for index, field in enumerate(fields))
    stored = (
        bits.to_bytes(4, "little") + b"\x08" + minimum.to_bytes(16, "little") + packed.to_bytes(size, "big")
    )
    damage, deflated = random.integers(4), int(random.integers(2))
    stored = mutated(random, stored) if damage == 1 else stored
    stored = zlib.compress(stored) if deflated else stored
    stored = mutated(random, stored) if damage == 2 else stored
    coding = Coding(1, 0, 4 * deflated, 0, width, False, has_fill, fill)
    if damage == 3:
        scaled, shuffled, summed, big_endian = random.integers(2, size=4).tolist()
        coding = coding._replace(scale_offset=scaled, shuffle=2 * shuffled, fletcher32=8 * summed)
        coding = coding._replace(big_endian=bool(big_endian))
        stored = random.choice(
            [stored, zlib.compress(random.bytes(count * width)), zlib.compress(bytes(9999))]
        ).item()
    memory = np.full(count * width + 2 * MARGIN, 0xA5, "u1")
    cell = memory[MARGIN:-MARGIN].view(f"u{width}")
    (outcome,) = load_from_memory([(0, stored)], coding, [cell])
    assert (memory[:MARGIN] == 0xA5).all() and (memory[-MARGIN:] == 0xA5).all()
    if damage == 0:
        values = [fill if has_fill and field == 2**bits - 1 else field + minimum for field in fields]
        assert outcome == cell.nbytes
        assert cell.tolist() == [value % 2 ** (8 * width) for value in values]
    return min(outcome, 1)


def fuzz_index(random, folder, rounds):
    """Change bytes in the nodes of a two-level index. Counts the reads that were right, refused or wrong."""
    data = noise((6, 10, 8))
    xml = write_hdf5(folder, data, chunks=(1, 2, 2), scaleoffset=0, compression=1)
    volume = Hdf5Loader(SpimData.load(xml)).levels(0, 0)[0].volume
    whole = (folder / "a.h5").read_bytes()
    nodes = [at for at in range(len(whole)) if whole.startswith(b"TREE\x01", at)]
    positions = list(np.ndindex(6, 5, 4))
    expected = np.array([data[z : z + 1, 2 * y : 2 * y + 2, 2 * x : 2 * x + 2] for z, y, x in positions])
    outcomes = Counter()
    for _ in range(rounds):
        content = bytearray(whole)
        content[random.choice(nodes) + random.integers(random.choice([8, 200, 3000]))] ^= (
            1 << random.integers(8)
        )
        (folder / "a.h5").write_bytes(content)
        cells = np.empty_like(expected)
        try:
            volume.load(positions, list(cells))
            outcomes["right" if np.array_equal(cells, expected) else "wrong"] += 1
        except BigDataViewerError:
            outcomes["refused"] += 1
    return outcomes


if __name__ == "__main__":
    chunks, indexes = Counter(), Counter()
    for seed in range(int(sys.argv[1])):
        generator = np.random.default_rng(seed)
        chunks.update(fuzz_chunk(generator) for _ in range(2000))
        with tempfile.TemporaryDirectory() as scratch:
            indexes += fuzz_index(generator, Path(scratch), 200)
    print("chunks:", dict(chunks), "indexes:", dict(indexes))
