"""Where a path goes on that has stopped at the cell round a pole, or at a front that something has overtaken."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.nearest import moved
from hjpetsc.grids.sphere import DEPTH, LATITUDE, LONGITUDE, POLE
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.hamiltonians import norm
from hjpetsc.solution.flow import velocity_at
from hjpetsc.solution.patches import Patches, corners_of, flat, wrapped
from hjpetsc.solution.sampling import sample, sample_gradient

# A front is overtaken where u is below its time by this share of the rise over a cell.
EARLY = 0.25
# Past a pole that has no node, a path goes on from this share of a cell beyond the last row.
BEYOND = 1e-3


def over_poles(patches: Patches, problem: Problem, x: Array) -> tuple[Array, Array]:
    """Collective: which of the points x[axis, point] lie in a pole's cell and move, and where these leave it."""
    grid, picked = patches.grid, np.zeros(0, int)
    if any(poles := grid.poles(LATITUDE)):
        (south, north), latitude = grid.box[LATITUDE], x[LATITUDE]
        picked = np.flatnonzero(poles[0] & (latitude <= south) | poles[1] & (latitude >= north))
    if not picked.size:
        return picked, x[:, picked]
    x = wrapped(grid, x[:, picked])
    way, side = velocity_at(patches, problem, x), (x[LATITUDE] >= north) * 1
    speed, rims = norm(way[:DEPTH]), np.where(grid.caps(LATITUDE), BEYOND, 1.0) * (1, -1) + (0, grid.cells[LATITUDE])
    rim, way = grid.position(LATITUDE, rims[side]), way / (norm(way[:DEPTH]) + 1e-300)
    # The cell is as good as a flat disc.
    own, radius = ((POLE - np.abs(each)) * grid.scale_factors(x)[LATITUDE] for each in (x[LATITUDE], rim))
    inward = own * way[LATITUDE] * np.sign(rim)
    exits = wrapped(grid, moved(grid, x, way * (inward + np.sqrt(inward**2 + radius**2 - own**2))))
    exits[LATITUDE] = rim
    heights, after = _heights(patches, problem, x), _heights(patches, problem, exits)
    # Beside an obstacle or a jump, the lowest point of the rim is the safe way out.
    for k in patches.comm.bcast(np.flatnonzero(np.isinf(after) | (after >= heights) & (not problem.theta))):
        around = np.repeat(exits[:, [k]], grid.shape[LONGITUDE], axis=1)
        around[LONGITUDE] = grid.axes()[LONGITUDE]
        lows = _heights(patches, problem, around)
        exits[:, k], speed[k] = around[:, lows.argmin()], speed[k] * (lows.min() < heights[k])
    return patches.comm.bcast((picked[speed > 0], exits[:, speed > 0]))


def at_overtaken_front(patches: Patches, problem: Problem, x: Array) -> Array:
    """Collective: which of the points x[axis, point] lie at the front, where something arrives before its time."""
    if problem.front_times is None or not x.size:
        return np.zeros(0, int)
    x = wrapped(patches.grid, x)
    rise = norm(sample_gradient(patches, x) * np.array(patches.grid.spacing)[:, None])
    early = sample(patches, x) < patches.between_nodes(problem.front_times, x) - EARLY * rise
    return patches.comm.bcast(np.flatnonzero(early & _in_front_cell(patches, x)))


def until_clear(patches: Patches, path: Array) -> tuple[Array, bool]:
    """Collective: a path from the front, as far as it takes to leave the front's cells. And whether it does."""
    clear = patches.comm.bcast(np.flatnonzero(~_in_front_cell(patches, path.T)[1:]))
    return (path[: clear[0] + 2], True) if clear.size else (path, False)


def _in_front_cell(patches: Patches, x: Array) -> Array:
    assert patches.front is not None
    phi = flat(patches.values(patches.front, corners_of(patches.grid, x)))
    return np.fmin.reduce(phi) * np.fmax.reduce(phi) <= 0


def _heights(patches: Patches, problem: Problem, x: Array) -> Array:
    return np.abs(sample(patches, x)) if problem.signed else sample(patches, x)
