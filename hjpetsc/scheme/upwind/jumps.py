"""The eikonal correction at jumps of the slowness, where a limiter sees a kink of u and corrects nothing.

Upwinding takes a whole step at the slowness of its end. Along a ray, these errors add up to half a step of the
slowness's change since the source. So a step across a jump should get back half of that jump.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.block import Block, at_nodes
from hjpetsc.scheme.upwind.descents import descent

# A change is a jump as far as it passes this multiple of those before and after it. A layer of one node has none.
SUDDEN = 3.0
# Giving back this share rounds off the kink. The limiter then adds a quarter head on, and less at a slant.
SHARE = 1 / 3


@dataclass(frozen=True)
class Jumps:
    """Across one axis. Each lies between a place in the block's flat padded array and the next on that axis."""

    axis: int
    places: Array
    sizes: Array


def find_jumps(block: Block, padded: Array) -> list[Jumps]:
    """`padded` holds the slowness, with NaN where it does not count."""
    slowness, found = padded.ravel("F"), []
    strides = _strides(padded)
    for axis, stride in enumerate(strides):
        ghosts = STENCIL_WIDTH * strides[-1] * (axis < block.dim - 1)
        own = slowness[ghosts : slowness.size - ghosts]
        change = own[stride:] - own[:-stride]
        size = np.abs(change)
        excess = size[stride:-stride] - SUDDEN * np.fmax(size[: -2 * stride], size[2 * stride :])
        if (at := np.flatnonzero(excess > 0)).size:
            found.append(Jumps(axis, at + stride + ghosts, np.copysign(excess[at], change[at + stride])))
    return found


def jump_defect(block: Block, found: list[Jumps], ghosted: Array) -> Array:
    """What to add to the residuals of the nodes that u reaches across the jumps."""
    u, strides, rows = ghosted.ravel("F"), _strides(ghosted), _rows(block.shape)
    total = np.zeros(block.size)
    for jumps in found:
        rise = u.take(jumps.places + strides[jumps.axis]) - u.take(jumps.places)
        later = jumps.places + strides[jumps.axis] * (rise > 0)
        own = rows.take(later) >= 0
        later, rise, sizes = (each.compress(own) for each in (later, rise, jumps.sizes))
        nodes, here = rows.take(later), u.take(later)
        rates = at_nodes(block.rates, nodes)
        minus = (here - u.take(later - strides[:, None])) * rates[LOW]
        plus = (u.take(later + strides[:, None]) - here) * rates[HIGH]
        descents = descent(minus, plus)
        across = np.where(rise > 0, minus[jumps.axis], -plus[jumps.axis])
        weight = (across >= descents[jumps.axis]) * across**2 / (np.square(descents).sum(axis=0) + 1e-300)
        total += np.bincount(nodes, SHARE * weight * np.sign(rise) * sizes, block.size)
    return total


@lru_cache(maxsize=4)
def _rows(shape: tuple[int, ...]) -> Array:
    """For each place in a flat padded block its node, or -1."""
    return np.pad(np.arange(math.prod(shape)).reshape(shape[::-1]), STENCIL_WIDTH, constant_values=-1).ravel()


def _strides(ghosted: Array) -> Array:
    return np.cumprod((1, *ghosted.shape[:-1]))
