"""A first guess that follows the front: the travel time in an isotropic medium that resembles the problem's."""

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.level import Level
from hjpetsc.levels.sweeping import march
from hjpetsc.parallel.collective import largest, together
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.rays import zero_along

# Of the exponent of a slowness, which leaves it within a thousandth.
BITS = 18


def front_guess(level: Level, sense: int, compiled: bool) -> Array:
    """Collective. With `sense` -1, u falls away from its data."""
    slowness, start = np.empty(level.mesh.size), level.mean_known()
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            slowness[block.rows] = _slowness(block, sense, start)
    slowness[np.isnan(slowness)] = largest(level.comm, slowness[level.free & np.isfinite(slowness)])
    slowness[level.pinned] = np.nan
    times = np.full(level.mesh.size, np.inf) if level.bounds is None else sense * level.bounds[int(sense > 0)]
    times[level.pinned] = sense * level.pinned_values
    march(
        level,
        times,
        np.pad(slowness.reshape(level.mesh.shape, order="F"), STENCIL_WIDTH, constant_values=np.nan),
        None,
        compiled,
    )
    guess = sense * np.where(np.isfinite(times), times, largest(level.comm, times[np.isfinite(times)], -np.inf))
    return level.pin(guess if level.bounds is None else np.clip(guess, *level.bounds))


def _slowness(block: Block, sense: int, start: float) -> Array:
    """The mean, over both ways along each axis, of the slope that solves the equation."""
    u, total = np.full(block.size, start), np.zeros(block.size)
    for unit in np.eye(block.dim)[:, :, None]:
        for sign in SIGNS:
            total += zero_along(
                lambda p, nodes: sense * (block.hamiltonian(p, u[nodes], nodes) + block.problem.theta * start),
                sign * unit * np.ones(block.size),
                BITS,
            )
    return total / (2 * block.dim)
