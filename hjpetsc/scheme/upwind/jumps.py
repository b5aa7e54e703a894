"""The eikonal correction at jumps of the slowness, where a limiter sees a kink of u and corrects nothing.

Upwinding takes a whole step at the slowness of its end. Along a ray, these errors add up to half a step of the
slowness's change since the source. So a step across a jump should get back half of that jump.
"""

from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.block import Block, at_nodes
from hjpetsc.scheme.upwind.eikonal import descent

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


def jump_defect(block: Block, jumps: Jumps, ghosted: Array) -> tuple[Array, Array]:
    """The block's nodes that u reaches across the jumps, and what to add to their residuals."""
    u, strides = ghosted.ravel("F"), _strides(ghosted)
    rise = u[jumps.places + strides[jumps.axis]] - u[jumps.places]
    later = jumps.places + strides[jumps.axis] * (rise > 0)
    index = np.array(np.unravel_index(later, ghosted.shape, order="F")) - STENCIL_WIDTH
    own = ((index >= 0) & (index < np.array(block.shape)[:, None])).all(axis=0)
    nodes, later, rise = np.ravel_multi_index(tuple(index[:, own]), block.shape, order="F"), later[own], rise[own]
    rates = at_nodes(block.rates, nodes)
    minus, plus = (
        (u[later] - u[later - strides[:, None]]) * rates[LOW],
        (u[later + strides[:, None]] - u[later]) * rates[HIGH],
    )
    descents = descent(minus, plus)
    across = np.where(rise > 0, minus[jumps.axis], -plus[jumps.axis])
    weight = (across >= descents[jumps.axis]) * across**2 / (np.square(descents).sum(axis=0) + 1e-300)
    return nodes, SHARE * weight * np.sign(rise) * jumps.sizes[own]


def _strides(ghosted: Array) -> Array:
    return np.cumprod((1, *ghosted.shape[:-1]))
