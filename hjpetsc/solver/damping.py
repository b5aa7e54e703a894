"""Terms added to the Jacobian where the residual is still large. They vanish as Newton converges.

Where H has a kink, its slope at a poor iterate says little about its slope at the solution. A full step
can then dig a pit that the wide stencil keeps alive. Viscosity prevents that, and unlike a line search it
leaves the step whole everywhere else.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..collective import count
from ..grid import Array

if TYPE_CHECKING:
    from .equations import Equations

# A residual below this share of the equation's terms is left to the exact Jacobian.
SMALL = 1e-3


@dataclass(frozen=True)
class Damping:
    viscosity: Array  # as a multiple of LF's
    reaction: Array


def damping_for(equations: "Equations", residual: Array, viscous: float, step: float) -> Damping | None:
    """`step` damping keeps a step within about 1 / `step` of the band, or of the range of u."""
    level, terms, scales = equations.level, equations.terms, equations.scales
    magnitude = np.abs(residual)
    excess = magnitude / (4 * (np.array(level.grid.spacing) * scales.slope) @ terms.kappa) - SMALL
    if not step and not count(level.comm, excess > 0):
        return None
    viscosity = level.nearby_largest(np.clip(viscous * np.sqrt(np.maximum(excess, 0.0)), 0.0, 1.0), 2)
    return Damping(viscosity, magnitude * (step / min(terms.width, scales.size)))
