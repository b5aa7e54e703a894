"""The bounds that the comparison principle gives for the base's solution. The corrected one is kept within them."""

import numpy as np

from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.grids.grid import Array
from hjpetsc.grids.nearest import distance
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import largest, together

NEWTON_STEPS = 30


def constant_bound(equations: UpwindEquations, u: Array, side: int) -> float:
    """Collective: the highest constant subsolution for the side LOW, and the lowest supersolution for HIGH."""
    level, step, sign = equations.level, equations.scales.steps[-1], 1 if side == HIGH else -1
    bound = sign * largest(level.comm, sign * u[~level.blocked], -np.inf)
    for _ in range(NEWTON_STEPS):
        excess, beyond = (-sign * at_rest(equations, each) for each in (bound, bound + sign * step))
        with np.errstate(all="ignore"):
            moves = np.where(excess > 0, np.where(excess > beyond, step * excess / (excess - beyond), np.inf), 0.0)
        if level.bounds is not None:
            moves = np.minimum(moves, sign * (level.bounds[side] - bound))
        bound += sign * (move := largest(level.comm, moves[level.free]))
        if not step < move < np.inf:
            return bound
    return sign * np.inf


def at_rest(equations: UpwindEquations, constant: float) -> Array:
    """Collective: the base's residual for a constant u, apart from any bounds."""
    level = equations.level
    values = np.empty(level.mesh.size)
    with together(level.comm), np.errstate(all="ignore"):
        for block, flux in equations.fluxes.on.items():
            values[block.rows] = flux.at_rest(np.full(block.size, constant)) + equations.theta * constant
    return values


def straight_times(level: Level, slowness: Array) -> Array | float:
    """Collective, for the eikonal equation. The times along straight lines at the top speed are a subsolution."""
    sources = level.sources
    if not (len(sources) and level.only_sources and level.bounds is None):
        return -np.inf
    at_sources = np.sqrt(sources.shapes.metric[LOW, LOW])
    least = -max(largest(level.comm, -each, -np.inf) for each in (slowness[~level.obstacle], at_sources))
    times = np.empty(level.mesh.size)
    for block in level.blocks:
        which = sources.nearest(block.x, least)
        times[block.rows] = sources.starts[which] + least * distance(level.grid, block.x, sources.points[:, which])
    return times
