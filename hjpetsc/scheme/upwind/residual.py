"""The upwind schemes. With F a flux, and p-, p+ the one-sided slopes:

    base      = F(p-, p+, U, x) + theta U - sum epsilon (p+ - p-) / h + sum weight (U - U at a linked node)
    corrected = base + delta,   delta = F(limited slopes of V) - F(slopes of V)

V is the solution before, so delta is fixed and the corrected scheme is as monotone as the base.
"""

from collections.abc import Sequence

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS, shifted
from hjpetsc.scheme.linear import Linear
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.upwind.flux import Flux, Tangent


def residual(flux: Flux, theta: float, viscosity: Array, ghosted: Array) -> Array:
    if not theta and not viscosity.any() and flux.stencil.links.weights is None:
        return flux.of_values(ghosted)
    return _of_differences(flux, theta, viscosity, flux.differences(ghosted), shifted(ghosted, 0, 0).ravel("F"))


def linearise(flux: Flux, theta: float, viscosity: Array, ghosted: Array, steps: Array) -> Linear:
    stencil, u, differences = flux.stencil, shifted(ghosted, 0, 0).ravel("F"), flux.differences(ghosted)
    missing, others = np.isnan(differences), _other_terms(stencil, theta, viscosity, differences, u)
    tangent = flux.derivatives(flux.completed(stencil.arguments(differences)), u, steps)
    linear = operator(stencil, tangent, missing, viscosity)
    linear.reaction += theta
    linear.value = others + tangent.value
    return linear


def operator(stencil: Stencil, tangent: Tangent, missing: Array, viscosity: Array) -> Linear:
    """The Jacobian without theta. `missing[side, direction, node]` marks the neighbours that are."""
    dim, h = stencil.block.dim, stencil.block.spacing
    speeds = stencil.speeds(np.where(np.isfinite(tangent.speeds), tangent.speeds, 0.0), missing)
    back, forward = speeds[:, :dim] if stencil.block.curvature is None else speeds[:, :dim] + stencil.block.curvature
    links = speeds[:, dim:] * stencil.rates[:, dim:] if stencil.links.steps else None
    return Linear(
        np.nan_to_num(tangent.growth), back - forward, ((back + forward) / 2 + viscosity / h) / h, links=links
    )


def slack(
    flux: Flux, theta: float, viscosity: Array, ghosted: Array, extremes: Sequence[float], tie: float, constant: float
) -> list[Array]:
    """The size of the residual, with `constant` added, if a node drops to its lowest neighbour or rises to its highest.

    A node that is the lowest or the highest already, to within `tie`, goes to that one of `extremes`.
    """
    u, differences = shifted(ghosted, 0, 0).ravel("F"), flux.differences(ghosted)
    outward = np.array(SIGNS)[:, None, None] * flux.stencil.rates
    found = []
    for sign, extreme in zip(SIGNS, extremes, strict=True):
        step = sign * np.fmax.reduce(sign * differences / outward, axis=(0, 1), initial=0.0)
        step = np.where(np.abs(step) > tie, step, extreme - u)
        moved = _of_differences(flux, theta, viscosity, differences - step * outward, u + step)
        found.append(np.maximum(sign * (moved + constant), 0))
    return found


def _of_differences(flux: Flux, theta: float, viscosity: Array, differences: Array, u: Array) -> Array:
    return _other_terms(flux.stencil, theta, viscosity, differences, u) + flux(flux.stencil.arguments(differences), u)


def _other_terms(stencil: Stencil, theta: float, viscosity: Array, differences: Array, u: Array) -> Array | float:
    terms = stencil.linear_terms(differences) + (theta * u if theta else 0.0)
    if viscosity.any():
        # Beside a missing neighbour there is no second difference.
        minus, plus = differences[:, : len(viscosity)]
        terms = terms - (viscosity / stencil.block.spacing * np.nan_to_num(plus - minus)).sum(axis=0)
        if (weights := stencil.block.curvature) is not None:
            terms = terms + np.nan_to_num(weights[0] * minus - weights[1] * plus).sum(axis=0)
    return terms
