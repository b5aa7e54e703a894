"""The operators that multigrid needs, from the coefficients of the fine Jacobian.

A coarse grid keeps the fine grid's dissipation, and raises it only to what is stable there. Repeating the
scheme with the same gamma would be far more dissipative than the operator that it has to correct.
"""

import numpy as np

from ..grid import Array
from .block import Block
from .jacobian import Linear


def summary_rows(dim: int, width: int) -> int:
    return 1 + dim * (1 + width)


def summarise(block: Block, linear: Linear, out: Array) -> None:
    """Fill `out` with the factors of v and of its first, second and fourth derivatives on each axis."""
    dim, squares = block.dim, np.square(block.spacing)[:, None]
    out[0] = linear.reaction
    out[1 : 1 + dim] = linear.drift
    second = linear.diffusion
    if linear.outer is not None:
        outer = linear.outer[0] + linear.outer[1]
        second = second - outer
        np.multiply(outer, squares**2 / 2, out=out[1 + 2 * dim :])
    np.multiply(second, squares, out=out[1 + dim : 1 + 2 * dim])


def coarse_operator(block: Block, summary: Array, closure: str | None) -> Linear:
    reaction, drift, upwind, second, fourth = _on_grid(block, summary)
    if closure is None:
        return Linear(reaction, drift, np.maximum(second, upwind))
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
    dim, h = block.dim, np.array(block.spacing)[:, None]
    drift, second, fourth = summary[1 : 1 + dim], summary[1 + dim : 1 + 2 * dim], summary[1 + 2 * dim :]
    return (
        np.maximum(summary[0], 0.0),
        drift,
        np.abs(drift) * (0.5 / h),
        np.maximum(second, 0.0) * h**-2,
        fourth * h**-4 if len(fourth) else fourth,
    )
