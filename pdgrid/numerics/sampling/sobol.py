"""Scrambled Sobol points.

A chunk's stream picks a nested (Owen) scramble of the net, computed with a hash in the manner of
Laine and Karras (2011) and Burley (2020), and then a digital shift. The shift makes each point
exactly uniform, so estimates are unbiased and chunks independent. The net is SciPy's, whose own
scrambling takes longer to set up than a small chunk takes to draw.
"""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.random import SeedSequence

from pdgrid.numerics.compiled import Floats, Ints, filling_kernel

NET_SIZE = 2**16
"""The most points that one stream gives."""
SLAB = 2**10
"""Points handled at a time, few enough to stay in the processor's cache."""


def sobol_slabs(stream: SeedSequence, dimensions: int, size: int) -> Iterator[Floats]:
    """The first `size` points of the stream's net, as arrays of shape (dimensions, <= SLAB)."""
    first, offsets = _net(dimensions)
    keys = stream.generate_state(3 * dimensions).reshape(dimensions, 3)
    for index, start in enumerate(range(0, size, SLAB)):
        points = np.empty((dimensions, min(SLAB, size - start)))
        _scramble(first, offsets[index], keys, points)
        yield points


def random_slabs(stream: SeedSequence, dimensions: int, size: int) -> Iterator[Floats]:
    """Plain pseudo-random points in (0, 1), as the papers' samplers use."""
    generator = np.random.default_rng(stream)
    for start in range(0, size, SLAB):
        yield np.maximum(generator.random((dimensions, min(SLAB, size - start))), 2.0**-54)


@lru_cache(maxsize=64)
def _net(dimensions: int) -> tuple[Ints, Ints]:
    """The first slab and each slab's first point, bits reversed. Their XOR gives every point."""
    digits = _directions(dimensions)
    mirrored = np.asarray(sum(((digits >> bit) & 1) << (15 - bit) for bit in range(16)), np.uint32)
    index = np.concatenate([np.arange(SLAB), np.arange(0, NET_SIZE, SLAB)])
    in_gray_code = ((index ^ index >> 1)[:, None] >> np.arange(16) & 1).astype(np.uint32)
    table = np.bitwise_xor.reduce(in_gray_code[:, None] * mirrored, axis=2)
    return np.ascontiguousarray(table[:SLAB].T), table[SLAB:]


def _directions(dimensions: int) -> Ints:
    """Shape (dimensions, 16). The first come from a file, since `scipy.stats` is slow to load."""
    listed = np.loadtxt(Path(__file__).with_name("sobol_directions.txt"), np.int64)
    if dimensions <= len(listed):
        return listed[:dimensions] << np.arange(15, -1, -1)
    from scipy.stats import qmc

    net = qmc.Sobol(dimensions, scramble=False)
    # Point 2^(k + 1) - 1 of a net in Gray code order is its direction k.
    points = [net.reset().fast_forward(2 ** (k + 1) - 1).random(1)[0] for k in range(16)]
    return (np.array(points).T * NET_SIZE).astype(np.int64)


@filling_kernel
def _scramble(first: Ints, offset: Ints, keys: Ints, out: Floats) -> None:
    """With the bits reversed, each step lets a digit change only the digits after it."""
    u32 = np.uint32
    for d in range(len(first)):
        start, add, times, shift = offset[d], keys[d, 0], u32(keys[d, 1] | 1), keys[d, 2]
        for s in range(out.shape[1]):
            v = u32(first[d, s] ^ start)
            v = u32(v ^ u32(v * u32(0x3D20ADEA)))
            v = u32(u32(v + add) * times)
            v = u32(v ^ u32(v * u32(0x05526C56)))
            v = u32(v ^ u32(v * u32(0x53A22864)))
            v = u32((v >> 1) & 0x55555555 | (v & 0x55555555) << 1)
            v = u32((v >> 2) & 0x33333333 | (v & 0x33333333) << 2)
            v = u32((v >> 4) & 0x0F0F0F0F | (v & 0x0F0F0F0F) << 4)
            v = u32((v >> 8) & 0x00FF00FF | (v & 0x00FF00FF) << 8)
            v = u32(v >> 16 | v << 16)
            out[d, s] = (u32(v ^ shift) + 0.5) * 2.0**-32
