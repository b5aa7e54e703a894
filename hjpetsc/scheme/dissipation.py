"""How much dissipation keeps LF monotone: h_i |dH/dp_i| / 2 on each axis."""

import numpy as np

from ..grid import Array
from .block import SIGNS, Block
from .differences import Differences

MARGIN = 1.1
# The weakest axis keeps this share of the strongest one's kappa, which ties the grid lines together.
WEAKEST = 0.02


def speed_bound(block: Block, found: Differences, scale: Array, headroom: float) -> Array:
    """[axis, node]: a bound on |dH/dp_i| for slopes up to `headroom` times the node's own, or `scale`.

    The probes along each axis give the exact bound for a convex H of degree one, as in every control
    problem, and for |p|^2. The probes through the node's own slope serve any other H.
    """
    bound = np.zeros((block.dim, block.size))
    for axis, h in enumerate(block.spacing):
        reach = np.maximum(np.abs(found.slope[axis]) + np.abs(found.bend[axis]) / (2 * h), scale[axis])
        reach *= headroom
        step = 1e-4 * reach
        for p in (np.zeros_like(found.slope), found.slope.copy())[: block.dim]:
            for sign in SIGNS:
                p[axis] = sign * reach
                inner = np.array(block.hamiltonian(p, found.u))
                p[axis] += sign * step
                with np.errstate(invalid="ignore"):
                    np.fmax(bound[axis], np.abs(block.hamiltonian(p, found.u) - inner) / step, out=bound[axis])
    bound[:, block.pinned] = 0.0
    return np.where(np.isfinite(bound), bound, 0.0)


def kappa_for(speed: Array, spacing: tuple[float, ...], least: float) -> Array:
    """The moment's weights that make LF monotone for the given |dH/dp|, with a margin."""
    kappa = MARGIN * speed / (4 * np.array(spacing)[:, None])
    return np.maximum(kappa, np.maximum(WEAKEST * kappa.max(axis=0), least))
