"""The operators that multigrid needs, from the coefficients of the fine Jacobian.

A coarse grid keeps the fine grid's dissipation, and raises it only to what is stable there. Repeating the
scheme with the same gamma would be far more dissipative than the operator that it has to correct.
"""

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.scheme.block import Block, at_nodes
from hjpetsc.scheme.linear import Linear
from hjpetsc.scheme.links import Links

# At a wall, the least outward drift, as a share of the strongest coupling there.
OUTWARD = 0.3


def empty_summary(dim: int, width: int, nodes: int, switches: int = 0, kind: type = np.float32) -> Array:
    """Single precision is ample for a preconditioner, and this is one of a solve's largest arrays."""
    return np.empty((1 + dim * (1 + width) + 2 * switches, nodes), kind)


def summarise(block: Block, linear: Linear, out: Array, links: Links | None = None) -> None:
    """Fill `out` with the weights of v, and of its first, second and fourth differences on each axis.

    Those of the switches between regimes come last. An oblique link counts as its parts along the axes.
    """
    dim = block.dim
    out[0] = linear.reaction
    out[1 : 1 + dim] = linear.drift * (0.5 / block.spacing)
    if linear.outer is None:
        out[1 + dim : 1 + 2 * dim] = linear.diffusion
    else:
        outer = linear.outer[0] + linear.outer[1]
        out[1 + dim : 1 + 2 * dim] = linear.diffusion - outer
        out[1 + 2 * dim :] = outer / 2
    if links is not None and linear.links is not None:
        oblique = len(links.steps) - links.switches
        for step, back, forward in zip(links.steps[:oblique], *linear.links, strict=False):
            step = at_nodes(step, block.rows)
            out[1 : 1 + dim] += (back - forward) / 2 * step
            out[1 + dim : 1 + 2 * dim] += (back + forward) / 2 * step**2
        out[1 + 2 * dim :] = linear.links[:, oblique:].reshape(-1, block.size)


def coarsening_factors(fine: Grid, coarse: Grid, width: int, switches: int) -> Array:
    """What each row of a summary is multiplied by, to stand for the same derivatives on the coarse grid."""
    ratio = np.divide(fine.spacing, coarse.spacing)
    return np.concatenate([[1.0], ratio, ratio**2, *[ratio**4][: width - 1], np.ones(2 * switches)])


def coarse_operator(block: Block, summary: Array, closure: str | None, links: Links | None = None) -> Linear:
    reaction, drift, upwind, second, fourth = _on_grid(block, summary)
    if closure is None:
        switches = None
        if links is not None:
            switches = np.zeros((2, len(links.steps), block.size))
            switches[:, len(links.steps) - links.switches :] = fourth.reshape(2, -1, block.size)
        return Linear(reaction, drift, np.maximum(second, upwind), links=switches)
    kappa = np.maximum(fourth, (upwind - second) / 2)
    # The cubic closure cancels the moment beside a face, which would leave tiny pivots on a coarse grid.
    closure = "quadratic" if closure == "cubic" else closure
    return Linear(reaction, drift, second + 2 * kappa, np.stack([kappa, kappa]), closure=closure)


def smoothing_operator(block: Block, summary: Array) -> Linear:
    """A monotone operator of width 1 that matches the wide one on rough errors.

    Incomplete factors of the wide operator itself can be unstable. Those of a monotone one never are.
    """
    reaction, drift, upwind, second, fourth = _on_grid(block, summary)
    return Linear(reaction, drift, np.maximum(second + 3 * fourth, 1.5 * upwind))


def _on_grid(block: Block, summary: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The reaction, the drift, the least monotone diffusion, and the weights of second and fourth differences."""
    dim, rows = block.dim, summary.astype(float)
    first, second, fourth = rows[1 : 1 + dim], rows[1 + dim : 1 + 2 * dim], rows[1 + 2 * dim :]
    drift = first * (2 * block.spacing)
    if block.walls.size:
        # Averaging can turn the drift into a wall, which would give the one-sided slope the wrong sign.
        h, walls, normal = at_nodes(block.spacing, block.walls), block.walls, block.normal
        least = OUTWARD * 2 * h * np.maximum(second[:, walls], np.abs(first[:, walls]).max(axis=0))
        drift[:, walls] = np.where(normal, normal * np.maximum(normal * drift[:, walls], least), drift[:, walls])
    return np.maximum(rows[0], 0.0), drift, np.abs(first), np.maximum(second, 0.0), fourth
