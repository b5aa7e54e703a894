"""The upwind schemes. With F a flux, and p-, p+ the one-sided slopes:

    base      = F(p-, p+, U, x) + theta U - sum epsilon (p+ - p-) / h
    corrected = base + delta,   delta = F(limited slopes of V) - F(slopes of V)

V is the solution before, so delta is fixed and the corrected scheme is as monotone as the base.
"""

from collections.abc import Sequence

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS, shifted
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.linear import Linear
from hjpetsc.scheme.upwind.flux import Flux
from hjpetsc.scheme.upwind.slopes import one_sided


def residual(block: Block, flux: Flux, theta: float, viscosity: Array, ghosted: Array) -> Array:
    if not theta and not viscosity.any():
        return flux.of_values(ghosted)
    u, slopes = shifted(ghosted, 0, 0).ravel("F"), one_sided(block, ghosted)
    return _other_terms(block, theta, viscosity, slopes, u) + flux(slopes, u)


def linearise(block: Block, flux: Flux, theta: float, viscosity: Array, ghosted: Array, steps: Array) -> Linear:
    u, slopes = shifted(ghosted, 0, 0).ravel("F"), one_sided(block, ghosted)
    missing, others = np.isnan(slopes), _other_terms(block, theta, viscosity, slopes, u)
    tangent = flux.derivatives(flux.completed(slopes), u, steps)
    back, forward = np.where(missing | ~np.isfinite(tangent.speeds), 0.0, tangent.speeds)
    diffusion = ((back + forward) / 2 + viscosity / block.spacing) / block.spacing
    return Linear(np.nan_to_num(tangent.growth) + theta, back - forward, diffusion, value=others + tangent.value)


def slack(
    block: Block, flux: Flux, theta: float, viscosity: Array, ghosted: Array, extremes: Sequence[float], tie: float
) -> list[Array]:
    """The size of the residual if a node drops to its lowest neighbour, and if it rises to its highest.

    A node that is the lowest or the highest already, to within `tie`, goes to that one of `extremes`.
    """
    u, slopes = shifted(ghosted, 0, 0).ravel("F"), one_sided(block, ghosted)
    outward = np.array(SIGNS)[:, None, None] * block.rates
    found = []
    for sign, extreme in zip(SIGNS, extremes, strict=True):
        step = sign * np.fmax.reduce(sign * slopes / outward, axis=(0, 1), initial=0.0)
        step = np.where(np.abs(step) > tie, step, extreme - u)
        moved = slopes - step * outward
        found.append(
            np.maximum(sign * (_other_terms(block, theta, viscosity, moved, u + step) + flux(moved, u + step)), 0)
        )
    return found


def _other_terms(block: Block, theta: float, viscosity: Array, slopes: Array, u: Array) -> Array | float:
    terms: Array | float = theta * u if theta else 0.0
    if viscosity.any():
        # Beside a missing neighbour there is no second difference.
        terms = terms - (viscosity / block.spacing * np.nan_to_num(slopes[HIGH] - slopes[LOW])).sum(axis=0)
    return terms
