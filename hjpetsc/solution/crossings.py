"""Where a path goes on that has stopped at the cell round a pole, or at a front that something has overtaken."""

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.nearest import moved
from hjpetsc.grids.sphere import DEPTH, LATITUDE, POLE
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.hamiltonians import norm
from hjpetsc.solution.flow import velocity_at
from hjpetsc.solution.patches import Patches, coordinates, corners_of, flat, wrapped
from hjpetsc.solution.sampling import sample, sample_gradient

# A front is overtaken where u is below its time by this share of the rise over a cell.
EARLY = 0.25
# Past a pole that has no node, a path goes on from this share of a cell beyond the last row.
BEYOND = 1e-3


def beside_poles(grid: Grid, nodes: Array) -> Array:
    """Which of the nodes[axis, node] lie on the last row before a pole, or on it."""
    if not any(poles := grid.poles(LATITUDE)):
        return np.zeros(nodes.shape[1], bool)
    return poles[0] & (nodes[LATITUDE] == 0) | poles[1] & (nodes[LATITUDE] == grid.cells[LATITUDE])


def straight_over_poles(patches: Patches, problem: Problem, x: Array) -> Array:
    """Collective: where the points x[axis, point] leave a pole's cell. One stays if an obstacle or a rise is ahead."""
    grid, x = patches.grid, wrapped(patches.grid, x)
    way, side = velocity_at(patches, problem, x), (2 * x[LATITUDE] > sum(grid.box[LATITUDE])) * 1
    rims = np.where(grid.caps(LATITUDE), BEYOND, 1.0) * (1, -1) + (0, grid.cells[LATITUDE])
    rim, speed = grid.position(LATITUDE, rims[side]), norm(way[:DEPTH])
    way /= speed + 1e-300
    # The cell is as good as a flat disc.
    own, radius = ((POLE - np.abs(each)) * grid.scale_factors(x)[LATITUDE] for each in (x[LATITUDE], rim))
    inward, crosses = own * way[LATITUDE] * np.sign(rim), (own < radius) & (speed > 0)
    step = np.where(crosses, way * (inward + np.sqrt(np.abs(inward**2 + radius**2 - own**2))), 0.0)
    points = [wrapped(grid, moved(grid, x, share * step)) for share in np.linspace(0, 1, 5)]
    heights = np.array([sample(patches, each) for each in points])
    with np.errstate(invalid="ignore"):
        falls = (np.diff(np.abs(heights) if problem.signed else heights, axis=0) < 0).all(axis=0)
    return patches.comm.bcast(
        np.where(crosses & np.isfinite(heights).all(axis=0) & (falls | bool(problem.theta)), points[-1], x)
    )


def down_over_poles(patches: Patches, nodes: Array) -> tuple[Array, Array]:
    """Collective: which of the nodes[axis, node] have a lower neighbour past their pole, and where that lies."""
    grid, past = patches.grid, nodes.copy()
    past[LATITUDE] += np.where(nodes[LATITUDE], 1, -1)
    own, other = (patches.heights(list(each[:, None]), None).ravel() for each in (nodes, past))
    lower = patches.comm.bcast(other < own)
    return lower, coordinates(grid, list(past[:, None, lower])).reshape(grid.dim, -1)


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
