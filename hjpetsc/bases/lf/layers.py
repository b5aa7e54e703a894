"""Jumps and boundary layers of u, where a correction that no band holds would deepen spurious extrema without limit."""

import math

import numpy as np

from hjpetsc.bases.lf.equations import LfEquations
from hjpetsc.grids.grid import Array
from hjpetsc.scheme.lf.differences import differences

# Steepness counts in typical slopes. Below this it is no sign of a jump, as near a smooth extremum.
GENTLE = 1.5
# The correction fades out as the steepness nearby goes from the first of these multiples of a node's own to the second.
WHOLE, NONE = 1.5, 6.0
# LF smears a jump that runs along the flow over about this share of the root of the cells, to each side.
SMEARED = 1 / 3


def share_of_correction(equations: LfEquations, lf: Array, lf_error: float) -> Array:
    """Collective: for each node. It is 1 where u is smooth, and across ordinary kinks."""
    level, typical = equations.level, equations.scales.slope[:, None]
    ghosted, steepness = level.mesh.ghosted(lf), np.zeros(level.mesh.size)
    for block in level.blocks:
        found = differences(block, ghosted[block.window])
        one_sided = np.abs(found.slope) + np.abs(found.second) / (2 * block.spacing)
        steepness[block.rows] = np.linalg.norm(one_sided / typical, axis=0)
    # Even where u is smooth, LF sheds its error in a thin layer on meeting Dirichlet data.
    beside_fixed = np.any(level.mesh.neighbours(~level.free & ~level.blocked), axis=0)
    shed = (level.nearby_largest(beside_fixed * 1.0, 2) > 0) * lf_error
    excess = np.maximum(steepness - shed * np.linalg.norm(1 / (level.spacing * typical), axis=0), 0.0)
    reach = max(2, round(SMEARED * math.sqrt(max(level.grid.cells))))
    contrast = level.nearby_largest(level.nearby_largest(excess, reach) / np.maximum(steepness, GENTLE), reach)
    return (NONE / np.clip(contrast, WHOLE, NONE) - 1) / (NONE / WHOLE - 1)
