"""What the upwind schemes get wrong about the cone at a point source, so that it can be taken off their residuals.

That makes them exact in a uniform medium. It changes no stencil, so they stay monotone and causal.
"""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.flux import Flux
from hjpetsc.scheme.upwind.slopes import Limiter

# No correction takes a node more than this share of the way to its lowest neighbour, or a loop could be free.
MOST_OF_SLACK = 0.75


def cone_errors(flux: Flux, sources: Sources, limiter: Limiter, far: Array | None) -> Array:
    """[first and second order, node]: the error of the flux on the cone of the nearest source."""
    block = flux.block
    which = np.zeros(1, int) if len(sources) == 1 else sources.nearest(block.x)
    fluxes, exact = flux.on_cone(sources, which, limiter, far)
    start = np.zeros(block.size) + sources.starts[which]
    rest = flux.at_rest(start)
    cost = -rest - block.problem.theta * start
    # The cone of a slow source is too steep for a faster medium, and its errors too large in proportion.
    errors = (fluxes - exact) * (cost / np.maximum(exact - rest, cost))
    if flux.stencil.links.bases or not sources.shapes.are_round:
        # Where the medium has turned away from the source's, u lacks the cone's narrow valleys, and their errors.
        slopes = (sources.carried(which, block.x, p[:, which]) for p in sources.shapes.principal_slopes())
        rises = [block.hamiltonian(p, start) for p in slopes] - block.hamiltonian(0 * block.x, start)
        errors *= np.clip(rises.min(axis=0) / rises.max(axis=0), 0.0, 1.0) ** 2
    return np.where((cost > 0) & np.isfinite(errors), np.maximum(errors, -MOST_OF_SLACK * cost), 0.0)
