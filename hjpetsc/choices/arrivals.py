"""Sources, fronts and the edges of targets bound u from above. One that something else reaches sooner is overtaken."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, smallest


def may_be_overtaken(level: Level) -> bool:
    """Collective: whether the problem has data with different times."""
    starts = level.sources.starts
    if level.problem.front_times is not None:
        return True
    # At a pole, a node sees an interface along its own meridian alone, and another may have a shorter way.
    if level.grid.reaches_pole and count(level.comm, [_has_pole(level, nodes) for nodes, _ in level.interfaces]):
        return True
    if level.problem.start_times is None or not starts.size:
        return False
    earliest = smallest(level.comm, level.pinned_values[~level.blocked[level.pinned]])
    return bool(starts.max() > min(starts.min(), earliest) or not level.only_sources)


def _has_pole(level: Level, nodes: Array) -> bool:
    x = level.points(nodes)
    return not np.array_equal(x, level.grid.off_poles(x))


def overtaken(level: Level, u: Array, tolerance: float) -> tuple[Array, bool]:
    """Collective, for a solution with those bounds: whether each source is, and whether any node of an interface."""
    corners = level.corners
    attained = corners.which[u[corners.nodes] >= corners.times - tolerance]
    late = level.comm.allreduce(np.bincount(attained, minlength=len(level.sources))) == 0
    return late, bool(count(level.comm, [(u[nodes] < times - tolerance).any() for nodes, times in level.interfaces]))
