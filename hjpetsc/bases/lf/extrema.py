"""Local extrema that the wide stencil digs and the equation forbids. They sink until the band stops them."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, smallest

# An unclipped extremum counts once it passes every known value by this share of the range of u.
BEYOND = 0.01
# LF's own extrema lie within this many nodes of the corrected ones.
NEARBY = 3


def count_spurious_extrema(level: Level, unknown: Array, lf: Array, clipped: Array, size: float) -> int:
    """The strict extrema of u that LF has nothing like: clipped ones, and those beyond its range at a known node."""

    def lowest(values: Array) -> Array:
        # As depths below the top, so that the zeros outside the box and in obstacles never win.
        depth = np.where(level.blocked, 0.0, largest(level.comm, values, -np.inf) - values)
        return depth > np.maximum.reduce(level.mesh.neighbours(depth))

    found, fixed = 0, ~level.free & ~level.blocked
    for sign in SIGNS:
        u, reference = sign * (unknown + level.cone), sign * (lf + level.cone)
        floor = smallest(level.comm, reference[fixed])
        bounded = smallest(level.comm, reference[level.free]) > floor
        suspect = clipped | (level.free & bounded & (u < floor - BEYOND * size))
        if count(level.comm, suspect):
            expected = level.nearby_largest(lowest(reference) * 1.0, NEARBY) > 0
            found += count(level.comm, suspect & lowest(u) & ~expected)
    return found
