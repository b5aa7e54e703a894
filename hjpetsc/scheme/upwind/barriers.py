"""The slopes that replace those towards missing neighbours.

A neighbour that no path may visit has u = inf if u is a least cost, and -inf if it is a greatest gain. A steep enough
slope has the same effect: it bars every move that heads there.
"""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.scheme.upwind.flux import Flux

# In typical slopes. Times the round-off in a velocity that runs along the wall, it is still negligible.
STEEP = 1e7
# The flux has come to rest if a steeper barrier changes it by less than this share of its usual values.
AT_REST = 1e-4


def set_barriers(flux: Flux, barred: Array, u: Array, scale: Array, orientation: int) -> None:
    """With `orientation` 1, u = inf is tried first. Where neither sign leaves a move, the node is trapped, and the
    slope is 0: it slides along the wall. It also slides towards any missing neighbour that is not `barred`.
    """
    stencil, scale = flux.stencil, flux.stencil.links.typical(scale, np.array(flux.block.grid.spacing))
    outward = np.array(SIGNS)[:, None, None] * scale[:, None]
    flux.barriers, trapped = np.zeros(stencil.missing.shape), np.zeros(stencil.walls.size, bool)

    def leaves_a_move(barriers: Array, walls: Array) -> Array:
        change, left = np.full(walls.size, np.nan), np.arange(walls.size)
        # H may be defined for slopes of one sign alone.
        for others in (0.0, scale[:, None], -scale[:, None]):
            own, nodes = barriers[..., left], np.tile(stencil.walls[walls[left]], 5)
            ridge = outward + 0 * own
            trials = [np.where(own, own, others), np.where(own, own / 10, others), 0 * own + others, ridge, -ridge]
            steep, gentler, *usual = flux.at(np.concatenate(trials, axis=2), u[nodes], nodes).reshape(5, -1)
            sizes = np.where(np.isfinite(usual), np.abs(usual), 0.0).max(axis=0)
            change[left] = np.abs(steep - gentler) - AT_REST * sizes
            if not (left := np.flatnonzero(np.isnan(change))).size:
                break
        return change <= 0

    sides, axes, walls = np.nonzero(barred)
    for sense in (orientation, -orientation):
        if walls.size:
            single = np.zeros((2, scale.size, walls.size))
            single[sides, axes, np.arange(walls.size)] = steep = sense * STEEP * outward[sides, axes, 0]
            found = leaves_a_move(single, walls)
            flux.barriers[sides[found], axes[found], walls[found]] = steep[found]
            sides, axes, walls = sides[~found], axes[~found], walls[~found]
    trapped[walls] = True
    # In a corner each wall may leave a move, and yet no move suit both.
    if (corners := np.flatnonzero(np.count_nonzero(flux.barriers, axis=(0, 1)) > 1)).size:
        stuck = corners[~leaves_a_move(flux.barriers[..., corners], corners)]
        flux.barriers[..., stuck], trapped[stuck] = 0.0, True
    flux.trapped = stencil.walls[trapped]
