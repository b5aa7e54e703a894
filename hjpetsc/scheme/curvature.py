"""What a sphere's curvature adds to the second differences, so that epsilon multiplies its own Laplacian.

That is the Laplacian of finite volumes: slopes count in proportion to the faces that they cross.
"""

from collections.abc import Sequence

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.sphere import DEGREE, DEPTH, LATITUDE, POLE


def curvature_weights(grid: Grid, x: Array, cells: Sequence[Array], spacing: Array, epsilon: Array) -> Array:
    """[side, axis, node]: those of the backward slopes, and minus those of the forward ones.

    `cells[axis]` holds the coordinates [side, node] half way to each neighbour.
    """
    sphere, weights = grid.sphere, np.zeros((2, *x.shape))
    assert sphere is not None
    centres = x.copy()
    # Meridians converge, which bends a move to the east. Any level move rises above the sphere.
    east, north = epsilon[0], epsilon[sphere.axis(LATITUDE) or 0]
    if (axis := sphere.axis(LATITUDE)) is not None:
        ends = np.clip(cells[axis], -POLE, POLE)
        volume = np.diff(np.sin(ends * DEGREE), axis=0) * (sphere - sphere.whole(grid.off_poles(x))[DEPTH])
        weights[:, axis], centres[axis] = east * (np.cos(ends * DEGREE) / volume - 1 / spacing[axis]), ends.mean(axis=0)
    if (axis := sphere.axis(DEPTH)) is not None:
        radii = np.maximum(sphere - cells[axis], 0.0)
        weights[:, axis] = (east + north) / 2 * (3 * radii**2 / (radii[0] ** 3 - radii[1] ** 3) - 1 / spacing[axis])
        centres[axis] = sphere - radii.mean(axis=0)
    # At a pole the two sides share the one face. Its nodes need only be held together, and their true weights would
    # swamp all else.
    singular = x != grid.off_poles(x)
    weights = np.where(singular, weights.mean(axis=0), weights)
    shrunk = np.where(singular.any(axis=0), grid.scale_factors(x) / grid.scale_factors(centres), 1.0)
    plain = epsilon / spacing
    weights = (plain + weights) * shrunk**2
    # Where an axis has too little diffusion of its own for this drift, it is upwinded.
    return weights - np.minimum(weights.min(axis=0), 0.0) - plain
