"""A vanishing cost of waiting, which picks the solution that marching in time from a bound reaches.

With no discount and no cost there are many solutions. The scheme's own limit in time is not the one meant: its random
steps carry a state anywhere in the end, however unlikely each is. A cost of order h^2 outweighs those rare steps.
"""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import together

# What crossing the box at a node's top speed costs, in ranges of u over the square of the cells.
CROSSING = 2.0


def waiting_cost(level: Level, size: float) -> Array:
    """Collective. It follows each node's own speed, since the solution does not depend on that."""
    grid, costs, constant = level.grid, np.zeros(level.mesh.size), level.mean_known()
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            u, flat = np.full(block.size, constant), np.zeros((block.dim, block.size))
            at_rest = np.array(block.hamiltonian(flat, u))
            for slope in np.diag(size / np.array(grid.lengths))[:, :, None]:
                for sign in SIGNS:
                    change = np.abs(block.hamiltonian(flat + sign * slope, u) - at_rest)
                    np.fmax(costs[block.rows], change, out=costs[block.rows])
    return CROSSING * costs / max(grid.cells) ** 2
