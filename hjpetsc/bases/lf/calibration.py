"""Everything that a level's LF equations take from a first guess: scales, dissipation and the walls' rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

from hjpetsc.bases.lf.equations import LfEquations
from hjpetsc.choices.scales import measure
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import largest, means, smallest, together
from hjpetsc.parallel.runtime import event
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.lf.differences import Differences, differences
from hjpetsc.scheme.lf.dissipation import kappa_for, own_speeds, speed_bound
from hjpetsc.scheme.lf.residual import Terms
from hjpetsc.scheme.lf.walls import find_outflow, walled_slopes
from hjpetsc.scheme.settings import Scheme

HEADROOM = 1.25
# With gamma given, the speed only sets the tolerance, and one block in this many is enough.
SAMPLED_BLOCKS = 8
# Where H ignores p, this share of the typical dissipation keeps the Jacobian regular.
LEAST_SPEED = 1e-4
# H counts as flat where its speed is below this share of that at slopes this many times steeper.
FLAT, FARTHER = 0.05, 2.0
# What differencing H leaves of error in a speed, as a share of it.
SPEED_NOISE = 1e-6


@dataclass(frozen=True)
class Monotonicity:
    monotone: bool
    gamma_needed: float
    least_growth: float  # the smallest dH/du


def lf_equations(level: Level, scheme: Scheme, convex: bool, guess: Array, flat: bool, rounds: int) -> LfEquations:
    """Each further round allows for steeper slopes, and from the second on for a faster H at the same slopes."""
    headroom = HEADROOM**rounds
    grid, comm, spacing = level.grid, level.comm, level.spacing
    h, lengths = max(grid.widest), np.array(grid.lengths)
    theta = level.problem.theta + scheme.stabiliser * h**2
    viscosity = level.epsilon + scheme.beta * h**2
    with event("Calibrate"):
        scales = measure(level, guess, theta, flat)
        slopes = None if flat or scheme.gamma is not None else slope_range(level, guess)
        ghosted = level.mesh.ghosted(guess)
        sampled = level.blocks[:: 1 if scheme.gamma is None else SAMPLED_BLOCKS]
        speeds: list[Array] = [np.zeros((grid.dim, 0))]
        outflow = {}
        with together(comm), np.errstate(all="ignore"):
            for block in level.blocks:
                if block.walls.size or block in sampled:
                    found = differences(block, ghosted[block.window])
                    if block.walls.size:
                        outflow[block] = find_outflow(block, found.slope, found.u, scales.slope)
                    if scheme.gamma is None:
                        speeds.append(speed_bound(block, found, scales.slope, headroom, slopes, convex))
                    elif block in sampled:
                        speeds.append(own_speeds(block, found, scales.slope))
        speed = np.concatenate(speeds, axis=1)
        if scheme.gamma is None:
            bound = partial(speed_bound, scale=scales.slope, headroom=FARTHER * headroom, slopes=slopes, convex=convex)
            _raise_where_flat(level, ghosted, speed, bound)
        typical = means(comm, speed)
        rate = theta + float((typical / lengths + means(comm, viscosity) / lengths**2).sum()) or 1.0
        if scheme.gamma is not None:
            kappa = scheme.gamma * h**scheme.p / (4 * spacing**2)
        else:
            least = LEAST_SPEED * (float((typical / grid.spacing).max()) or rate)
            kappa = kappa_for(speed * max(headroom / HEADROOM, 1.0), spacing, least)
            if scheme.p != 1:
                kappa = largest(comm, kappa * spacing**2) / spacing**2
            else:
                kappa = _uniform_if_possible(level, kappa)
        diagonal = theta + float(means(comm, 4 * kappa + 2 * viscosity / spacing**2).sum())
    bounds = None if level.bounds is None else level.bounds - level.cone
    scales = replace(scales, rate=rate, diagonal=diagonal)
    return LfEquations(level, scales, bounds, Terms("lf", theta, viscosity, kappa, outflow))


def _raise_where_flat(level: Level, ghosted: Array, speed: Array, bound: Callable[[Block, Differences], Array]) -> None:
    """Where H is flat up to a kink, a node just short of the kink needs the speed beyond it, which `bound` gives.

    Without it, the first iterate to cross the kink meets no dissipation, and the scheme is unstable there.
    """
    top = np.array([[largest(level.comm, along)] for along in speed])
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            own = speed[:, block.rows]
            if ((own < FLAT * top) & level.free[block.rows]).any():
                beyond = np.minimum(bound(block, differences(block, ghosted[block.window])), top)
                np.copyto(own, beyond, where=own < FLAT * beyond)


def slope_range(level: Level, unknown: Array) -> Array:
    """[least and largest, axis]: the one-sided slopes that the unknown has at free nodes."""
    ghosted, ends = level.mesh.ghosted(unknown), np.full((2, level.grid.dim), -np.inf)
    for block in level.blocks:
        found, free = differences(block, ghosted[block.window]), level.free[block.rows]
        sides = np.abs(found.second) / (2 * block.spacing) + np.multiply.outer(SIGNS, found.slope)
        ends = np.maximum(ends, sides.max(axis=2, where=free, initial=-np.inf))
    level.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
    return ends * np.array(SIGNS)[:, None]


def gamma_of(equations: LfEquations, scheme: Scheme) -> float:
    """The given gamma, or the smallest one whose viscosity is nowhere below the chosen viscosity."""
    level = equations.level
    strongest = largest(level.comm, equations.terms.kappa * level.spacing**2)
    return scheme.gamma or float(4 * strongest / max(level.grid.widest) ** scheme.p)


def check_monotone(equations: LfEquations, scheme: Scheme, unknown: Array) -> Monotonicity:
    level, steps = equations.level, equations.scales.steps
    ghosted = level.mesh.ghosted(unknown)
    worst_ratio, shortfall, least_growth = 0.0, 0.0, np.inf
    with event("Check"), together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            terms, found = equations.terms.on(block), differences(block, ghosted[block.window])
            in_p, in_u = walled_slopes(block, terms.outflow.get(block), terms.kappa, found.slope, found.u, steps)
            needed = np.abs(in_p) * (block.spacing / 2)
            needed[:, block.pinned] = 0.0
            for along, edges in zip(needed, block.edges, strict=True):
                along[edges.at_wall] = 0.0
            worst_ratio = max(worst_ratio, (needed / (terms.diffusion(block) * block.spacing**2)).max())
            shortfall = max(shortfall, (needed - terms.viscosity).max())
            least_growth = min(least_growth, np.delete(in_u, block.pinned).min(initial=np.inf))
    return Monotonicity(
        monotone=largest(level.comm, worst_ratio) <= 1 + SPEED_NOISE,
        gamma_needed=float(2 * largest(level.comm, shortfall) / max(level.grid.widest) ** scheme.p),
        least_growth=smallest(level.comm, least_growth),
    )


def _uniform_if_possible(level: Level, kappa: Array) -> Array:
    """One number an axis, where the nodes agree to within the noise of differencing."""
    top = np.array([largest(level.comm, along[level.free]) for along in kappa])
    bottom = np.array([smallest(level.comm, along[level.free]) for along in kappa])
    return top[:, None] if level.free_nodes and np.all(top <= bottom * (1 + SPEED_NOISE)) else kappa
