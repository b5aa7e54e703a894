"""Where a path goes on that has stopped at the cell round a pole, or at a front that something has overtaken."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.nearest import moved
from hjpetsc.grids.sphere import DEPTH, LATITUDE, LONGITUDE, POLE
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.hamiltonians import norm
from hjpetsc.solution.flow import velocity_at
from hjpetsc.solution.patches import Patches, wrapped
from hjpetsc.solution.sampling import sample, sample_gradient

# A front is overtaken where u is below its time by this share of the rise over a cell.
EARLY = 0.25
# A path goes on from this share of a cell beyond.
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


def through_front(patches: Patches, problem: Problem, paths: list[Array]) -> tuple[Array, Array]:
    """Collective: which paths end on the front where something arrives before its time, and the points just beyond."""
    grid, x = patches.grid, np.reshape([path[-1] for path in paths], (-1, patches.grid.dim)).T
    if problem.front is None or problem.front_times is None or not paths:
        return np.zeros(0, int), x[:, :0]
    x = wrapped(grid, x)
    rise = norm(sample_gradient(patches, x) * np.array(grid.spacing)[:, None])
    early = sample(patches, x) < patches.between_nodes(problem.front_times, x) - EARLY * rise
    way = velocity_at(patches, problem, x)
    way *= BEYOND * min(grid.spacing) / (norm(way) + 1e-300)
    before, after = (wrapped(grid, moved(grid, x, sign * way)) for sign in (-1, 1))
    picked = early & (patches.between_nodes(problem.front, before) * patches.between_nodes(problem.front, after) < 0)
    return patches.comm.bcast((np.flatnonzero(picked), after[:, picked]))


def _heights(patches: Patches, problem: Problem, x: Array) -> Array:
    return np.abs(sample(patches, x)) if problem.signed else sample(patches, x)
