"""The automatic choice of levels and chunks. All triples are x, y, z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bigdataviewer.geometry import Int3

CHUNK_BITS = 14
"""A default chunk holds up to 2¹⁴ voxels: smaller ones slow the export, larger ones the first picture of a slice."""

_COARSEST_SIDE = 256
_SLAB_BITS = 26  # a layer of chunks is held in memory, so large planes get chunks of only 16 planes


@dataclass(frozen=True)
class Pyramid:
    """The factors and the chunk size of each level, finest first."""

    factors_xyz: tuple[Int3, ...]
    chunks_xyz: tuple[Int3, ...]


def propose_pyramid(
    size_xyz: Sequence[int],
    voxel_size_xyz: Sequence[float],
    factors_xyz: Sequence[Int3] | None = None,
    bits: int = CHUNK_BITS,
) -> Pyramid:
    """The exporter's default: Java's factors unless some are given, and chunks that are no larger than useful."""
    factors = tuple(factors_xyz or propose_factors(size_xyz, voxel_size_xyz))
    chunks = []
    for level in factors:
        chunk = propose_chunk(size_xyz, voxel_size_xyz, level, bits)
        x, y, z = (min(c, -(-n // f)) for c, n, f in zip(chunk, size_xyz, level, strict=True))
        chunks.append((x, y, z))
    return Pyramid(factors, tuple(chunks))


def propose_factors(size_xyz: Sequence[int], voxel_size_xyz: Sequence[float]) -> list[Int3]:
    """Java's levels: halve the finer axes until the volume is small."""
    levels: list[Int3] = [(1, 1, 1)]
    while max(size := _reduced(size_xyz, levels[-1])) > _COARSEST_SIDE:
        voxel = [v * f for v, f in zip(voxel_size_xyz, levels[-1], strict=True)]
        halved = [v / min(voxel) <= 2 and n > 1 for v, n in zip(voxel, size, strict=True)]
        x, y, z = (
            2 * f if half or not any(halved) else f for f, half in zip(levels[-1], halved, strict=True)
        )
        levels.append((x, y, z))
    return levels


def propose_chunk(
    size_xyz: Sequence[int], voxel_size_xyz: Sequence[float], factors_xyz: Int3, bits: int
) -> Int3:
    """A chunk of 2^bits voxels that is as near to a cube in space as the level allows. Java uses 12 bits."""
    logs = [math.log2(v * f) for v, f in zip(voxel_size_xyz, factors_xyz, strict=True)]
    ideal = [(bits + sum(logs)) / 3 - log for log in logs]
    caps = [(n - 1).bit_length() for n in _reduced(size_xyz, factors_xyz)]
    if bits > CHUNK_BITS:
        caps[2] = min(caps[2], max(4, _SLAB_BITS - caps[0] - caps[1]))
    exponents = [min(max(math.floor(b), 0), cap) for b, cap in zip(ideal, caps, strict=True)]

    def shortfall(axis: int) -> float:
        return ideal[axis] - exponents[axis] + 0.01 * (3 - axis)  # ties go to x, then y

    while sum(exponents) > bits:  # very flat voxels ask for a negative exponent, which was raised to 0
        exponents[min((axis for axis in range(3) if exponents[axis]), key=shortfall)] -= 1
    while sum(exponents) < bits:
        exponents[max((a for a in range(3) if exponents[a] < caps[a]), key=shortfall, default=0)] += 1
    return 1 << exponents[0], 1 << exponents[1], 1 << exponents[2]


def _reduced(size_xyz: Sequence[int], factors_xyz: Int3) -> list[int]:
    return [max(1, n // f) for n, f in zip(size_xyz, factors_xyz, strict=True)]
