"""The schemes. With kappa = gamma h^p / (4 h_i^2) and L U = 2 U(x +- h e_i) - U(x +- 2h e_i):

    lf      = H(grad U, U, x) + theta U - (epsilon + beta h^2 + gamma h^p / 2) Lap U
    moment  = lf + sum kappa (U - L U)
    cutoff  = lf + sum kappa (U - clip(L U, U_LF - w, U_LF + w))
    limiter = moment, with the Laplacian of spacing 2h clipped to +-M

A sharper gradient enters as a shift of L U, inside the clip.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.block import EVERY, Block, Nodes, at_nodes
from hjpetsc.scheme.lf.differences import Differences, differences
from hjpetsc.scheme.lf.walls import Outflow, walled_hamiltonian


@dataclass(frozen=True)
class Terms:
    """A scheme's numbers on one grid. An array's last axis runs over a rank's nodes, or has length 1."""

    name: str
    theta: float
    viscosity: Array  # [axis, node]: epsilon + beta h^2
    kappa: Array  # [axis, node]
    outflow: Mapping[Block, Outflow]  # for the blocks that have walls
    order: int = 2
    closure: str | None = None
    lf: Array | None = None
    width: float = np.inf
    limit: float = np.inf
    share: Array | float = 1.0  # how much of the correction each node takes

    def on(self, block: Block) -> "Terms":
        lf = None if self.lf is None else self.lf[block.rows]
        share = self.share[block.rows] if isinstance(self.share, np.ndarray) else self.share
        kappa, viscosity = at_nodes(self.kappa, block.rows), at_nodes(self.viscosity, block.rows)
        return replace(self, kappa=kappa, viscosity=viscosity, lf=lf, share=share)

    def diffusion(self, block: Block) -> Array:
        """The weight of each axis's second difference in LF."""
        weights = 2 * self.kappa + self.viscosity / np.square(block.spacing)
        return weights if block.curvature is None else weights + block.curvature.mean(axis=0) / block.spacing

    def sharper_diffusion(self, block: Block) -> tuple[Array, Array]:
        """What order 3 adds to those weights and to the outer ones, to get a five-point epsilon Lap U."""
        squares = np.square(block.spacing)
        return (self.viscosity - block.epsilon * 7 / 6) / squares, block.epsilon / (12 * squares)


def residual(block: Block, terms: Terms, ghosted: Array) -> Array:
    """The scheme at the block's nodes. Only the values at free nodes have a meaning."""
    found = differences(block, ghosted, terms.closure, terms.order)
    hamiltonian = walled_hamiltonian(block, terms.outflow.get(block), terms.kappa, found.slope, found.u)
    lf = hamiltonian + terms.theta * found.u - _weighted(terms.diffusion(block), found.second)
    if block.curvature is not None:
        lf += _weighted(block.curvature[0] - block.curvature[1], found.slope)
    if terms.name == "lf":
        return lf
    second_differences = shifted_second_differences(block, terms, found, hamiltonian)
    if terms.name == "limiter":
        wide, bound = wide_laplacian(block, terms, found, second_differences)
        return lf + terms.share * (np.clip(wide, -bound, bound) - 2 * _weighted(terms.kappa, found.second))
    if terms.name == "cutoff":
        low, high = second_bounds(terms, found)
        np.minimum(np.maximum(second_differences, low, out=second_differences), high, out=second_differences)
    return lf + _weighted(terms.share * terms.kappa, second_differences[0] + second_differences[1])


def clipping(block: Block, terms: Terms, found: Differences) -> Array:
    """[side, axis, node]: whether a term is held at one of its bounds."""
    held = np.zeros(found.outer_second.shape, bool)
    if terms.name in ("cutoff", "limiter"):
        value = shifted_second_differences(block, terms, found)
        if terms.name == "cutoff":
            low, high = second_bounds(terms, found)
        else:
            value, high = wide_laplacian(block, terms, found, value)
            low = -high
        held |= (value > high) | (value < low)
        held[..., block.pinned] = False
    return held


def higher_order_nodes(block: Block, terms: Terms) -> Nodes | None:
    """Where H takes the sharper slope: everywhere at order 3, and else at walls."""
    if terms.order == 3:
        return EVERY
    return block.walls if block.walls.size else None


def shifted_second_differences(
    block: Block, terms: Terms, found: Differences, hamiltonian: Array | None = None
) -> Array:
    """U - L U, plus an equal share of the change that the sharper slope makes to H."""
    nodes = higher_order_nodes(block, terms)
    if nodes is None:
        return found.outer_second

    def at(slope: Array) -> Array:
        return walled_hamiltonian(block, terms.outflow.get(block), terms.kappa, slope[:, nodes], found.u[nodes], nodes)

    change = at(found.sharper_slope) - (at(found.slope) if hamiltonian is None else hamiltonian[nodes])
    if terms.order == 3 and terms.viscosity.any():
        on_second, on_outer = terms.sharper_diffusion(block)
        change += _weighted(on_second, found.second) + _weighted(on_outer, found.outer_second.sum(axis=0))
    total = np.broadcast_to(2 * terms.kappa.sum(axis=0), block.size)
    found.outer_second[..., nodes] += change / total[nodes]
    return found.outer_second


def second_bounds(terms: Terms, found: Differences) -> tuple[Array, Array]:
    """The bounds on U - L U that keep L U within the band."""
    assert terms.lf is not None
    correction = found.unknown - terms.lf
    return correction - terms.width, correction + terms.width


def wide_laplacian(block: Block, terms: Terms, found: Differences, second_differences: Array) -> tuple[Array, Array]:
    """gamma h^p times the Laplacian of spacing 2h, and gamma h^p M."""
    strength = 4 * (terms.kappa * np.square(block.spacing)).max(axis=0)
    return _weighted(
        terms.kappa, second_differences[0] + 2 * found.second + second_differences[1]
    ), strength * terms.limit


def _weighted(weights: Array, values: Array) -> Array:
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total += weight * value
    return total
