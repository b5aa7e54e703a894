"""Everything that a level's LF equations take from a first guess: scales, dissipation and the walls' rule."""

from dataclasses import dataclass, replace

import numpy as np

from ..collective import largest, mean, smallest, together
from ..grid import Array
from ..scheme.differences import differences
from ..scheme.dissipation import kappa_for, speed_bound
from ..scheme.residual import Terms
from ..scheme.settings import Scheme
from ..scheme.walls import find_outflow, walled_slopes
from .equations import Equations
from .level import Level
from .runtime import event
from .scales import measure

HEADROOM = 1.25


@dataclass(frozen=True)
class Monotonicity:
    monotone: bool
    gamma_needed: float
    least_growth: float  # the smallest dH/du


def lf_equations(level: Level, scheme: Scheme, guess: Array, flat: bool, rounds: int) -> tuple[Equations, int]:
    """The equations, and the number of wall nodes at which information can only flow in.

    Each further round allows for steeper slopes, and from the second on for a faster H at the same slopes.
    """
    headroom = HEADROOM**rounds
    grid, comm, problem = level.grid, level.comm, level.problem
    h, spacing, lengths = max(grid.spacing), np.array(grid.spacing), np.array(grid.lengths)
    theta = problem.theta + scheme.stabiliser * h**2
    viscosity = problem.epsilon + scheme.beta * h**2
    with event("Calibrate"):
        scales = measure(level, guess, theta, flat)
        ghosted = level.mesh.ghosted(guess)
        # With gamma given, the speed only sets the tolerance, and a sample of the blocks is enough.
        sampled = level.blocks[:: 1 if scheme.gamma is None else 8]
        speeds: list[Array] = [np.zeros((grid.dim, 0))]
        inflow = 0
        with together(comm), np.errstate(all="ignore"):
            for block in level.blocks:
                if block.walls.size or block in sampled:
                    found = differences(block, ghosted[block.window])
                    inflow += find_outflow(block, found.slope, found.u, scales.slope)
                    if block in sampled:
                        speeds.append(speed_bound(block, found, scales.slope, headroom))
        speed = np.concatenate(speeds, axis=1)
        typical = np.array([mean(comm, along) for along in speed])
        rate = theta + float((typical / lengths + viscosity / lengths**2).sum()) or 1.0
        if scheme.gamma is not None:
            kappa = (scheme.gamma * h**scheme.p / (4 * spacing**2))[:, None]
        else:
            kappa = kappa_for(
                speed * max(headroom / HEADROOM, 1.0), grid.spacing, 1e-4 * (float((typical / spacing).max()) or rate)
            )
            if scheme.p != 1:
                kappa = largest(comm, kappa * spacing[:, None] ** 2) / spacing[:, None] ** 2
            else:
                kappa = _uniform_if_possible(level, kappa)
        diagonal = theta + sum(4 * mean(comm, k) for k in kappa) + 2 * viscosity * float((spacing**-2).sum())
    scales = replace(scales, rate=rate, diagonal=diagonal)
    return Equations(level, Terms("lf", theta, problem.epsilon, viscosity, kappa), scales), comm.allreduce(inflow)


def gamma_of(equations: Equations, scheme: Scheme) -> float:
    """The given gamma, or the smallest one whose viscosity is nowhere below the chosen viscosity."""
    spacing = np.array(equations.level.grid.spacing)
    strongest = largest(equations.level.comm, equations.terms.kappa * spacing[:, None] ** 2)
    return scheme.gamma or float(4 * strongest / spacing.max() ** scheme.p)


def check_monotone(equations: Equations, scheme: Scheme, unknown: Array) -> Monotonicity:
    level, steps = equations.level, equations.scales.steps
    spacing = np.array(level.grid.spacing)[:, None]
    ghosted = level.mesh.ghosted(unknown)
    worst_ratio, most_needed, least_growth = 0.0, 0.0, np.inf
    with event("Check"), together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            terms, found = equations.terms.on(block), differences(block, ghosted[block.window])
            in_p, in_u = walled_slopes(block, terms.kappa, found.slope, found.u, steps)
            needed = np.abs(in_p) * (spacing / 2)
            needed[:, block.pinned] = 0.0
            for along, edges in zip(needed, block.edges, strict=True):
                along[edges.at_wall] = 0.0
            worst_ratio = max(worst_ratio, (needed / (terms.diffusion(block) * spacing**2)).max())
            most_needed = max(most_needed, needed.max())
            least_growth = min(least_growth, np.delete(in_u, block.pinned).min(initial=np.inf))
    shortfall = max(largest(level.comm, most_needed) - equations.terms.viscosity, 0.0)
    return Monotonicity(
        monotone=largest(level.comm, worst_ratio) <= 1 + 1e-6,
        gamma_needed=float(2 * shortfall / spacing.max() ** scheme.p),
        least_growth=smallest(level.comm, least_growth),
    )


def _uniform_if_possible(level: Level, kappa: Array) -> Array:
    """One number an axis, where the nodes agree to within the noise of differencing."""
    top = np.array([largest(level.comm, along[level.free]) for along in kappa])
    bottom = np.array([smallest(level.comm, along[level.free]) for along in kappa])
    return top[:, None] if level.free_nodes and np.all(top <= bottom * (1 + 1e-6)) else kappa
