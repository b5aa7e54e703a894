"""The states from which no choice of moves reaches the data, where u = inf.

Let a path give up at a price far above any time. Then u over that price is the least chance of never arriving, under
the upwind scheme's random steps. That smears the edge of the set, and the edge is put where the chance is a half.
"""

import numpy as np

from hjpetsc.bases.upwind.base import Upwind
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.database import AUXILIARY
from hjpetsc.solver.fallbacks import FallbackSolver

# The chance need only be known well enough to compare it with a half.
ACCURACY = 1e-3


def unreachable_nodes(base: Upwind, hierarchy: Hierarchy) -> Array:
    """Collective. None are found if the iteration does not settle."""
    level = base.level
    equations, price = base.giving_up()
    u = level.pin(np.full(level.mesh.size, price))
    outcome = FallbackSolver(AUXILIARY, equations, u, ACCURACY, hierarchy, lambda *_: None).solve([], lambda _: None)
    return level.free & (u > (price + level.mean_known()) / 2) & outcome.converged
