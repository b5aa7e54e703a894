"""How much dissipation keeps LF monotone: h_i |dH/dp_i| / 2 on each axis."""

import itertools
from collections.abc import Iterable

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.problem.hamiltonians import Moves, as_hamiltonian
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.lf.differences import Differences

MARGIN = 1.1
# The weakest axis keeps this share of the strongest one's kappa, which ties the grid lines together.
WEAKEST = 0.02
PROBES = (-1.001, -1.0, -0.5, -0.25, -0.1, -0.03, 0.03, 0.1, 0.25, 0.5, 1.0, 1.001)
# The half-width of a probe at one slope, as a share of the slopes' reach.
NARROW = 1e-4
# Slopes that the solution never has may raise the bound by this factor at most.
UNUSED = 4.0
# An H that is not convex is also probed at u moved by these multiples of the change in u across the box.
U_SHIFTS = (-2.0, 0.0, 2.0)
SIGN_PAIRS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def speed_bound(
    block: Block, found: Differences, scale: Array, headroom: float, slopes: Array | None, convex: bool
) -> Array:
    """[axis, node]: a bound on |dH/dp_i| for slopes up to `headroom` times the node's own, or `scale`.

    The probes along each axis give the exact bound for a convex H of degree one, as in every control
    problem, and for |p|^2. They also find a peak at a smaller slope, as in shape from shading. The probes
    through the node's own slope serve an H that mixes the axes. `slopes` is the range that the solution has.
    """
    if (moves := as_hamiltonian(block.problem.hamiltonian).moves) and moves.disturbances is not None:
        return _fastest_move(block, moves)
    reach = headroom * np.maximum(np.abs(found.slope) + np.abs(found.second) / (2 * block.spacing), scale[:, None])
    bound = _probed(block, found, reach, np.array([[-np.inf], [np.inf]]) + 0 * scale, convex)
    if slopes is not None and (np.sign(slopes).prod(axis=0) > 0).any():
        # H may be far steeper, or not even defined, where a slope has the other sign.
        used = np.where(np.sign(slopes).prod(axis=0) > 0, slopes, [[-np.inf], [np.inf]])
        wider = np.sort(np.vstack([used * headroom, used / headroom]), axis=0)[[0, -1]]
        within = _probed(block, found, reach, wider, convex)
        bound = np.minimum(bound, UNUSED * (within / block.spacing).max(axis=0) * block.spacing)
    bound[:, block.pinned] = 0.0
    return bound


def _fastest_move(block: Block, game: Moves) -> Array:
    """A game's bound is known, and probing for it would take hundreds of passes over its moves."""
    bound = np.zeros((block.dim, block.size))
    for control in game.controls:
        for velocity, _ in game.responses(block.x, control):
            np.fmax(bound, np.abs(velocity), out=bound)
    bound[:, block.pinned] = 0.0
    return bound


def own_speeds(block: Block, found: Differences, scale: Array) -> Array:
    """[axis, node]: |dH/dp_i| from each node's slope outward, which is no bound but gives the size."""
    speeds, here = np.empty_like(found.slope), np.array(block.hamiltonian(found.slope, found.u))
    for axis, own in enumerate(found.slope):
        p = found.slope.copy()
        p[axis] += np.copysign(scale[axis], own)
        speeds[axis] = np.abs(block.hamiltonian(p, found.u) - here) / scale[axis]
    speeds[:, block.pinned] = 0.0
    return np.nan_to_num(speeds, posinf=0.0)


def _probed(block: Block, found: Differences, reach: Array, limits: Array, convex: bool) -> Array:
    bound, (least, most) = np.zeros((block.dim, block.size)), limits[:, :, None]

    def probe(axis: int, p: Array, slopes: Iterable[Array], u: Array = found.u) -> None:
        p, before = np.clip(p, least, most), None
        for slope in slopes:
            p[axis] = slope = np.clip(slope, least[axis], most[axis])
            value = np.array(block.hamiltonian(p, u))
            if before is not None:
                speed = np.abs((value - before[1]) / (slope - before[0]))
                np.fmax(bound[axis], speed, out=bound[axis], where=speed < np.inf)
            before = slope, value

    def probe_at(axis: int, p: Array, slope: Array) -> None:
        probe(axis, p, (slope - NARROW * reach[axis], slope + NARROW * reach[axis]))

    for axis, own in enumerate(found.slope):
        probe(axis, np.zeros_like(found.slope), (share * reach[axis] for share in PROBES))
        for slope in (own, -reach[axis], reach[axis])[: 1 if block.dim == 1 else 3]:
            probe_at(axis, found.slope, slope)
    for axis, other, signs in itertools.product(range(block.dim), range(block.dim), () if convex else SIGN_PAIRS):
        # Without convexity the steepest slope may lie anywhere, since terms can cancel along an axis.
        p, ends = np.zeros_like(found.slope), [signs[1] * share * reach[axis] for share in (0.0, NARROW, 1.0, 1.001)]
        p[other] = signs[0] * reach[other]
        # A term in u, such as an obstacle's, can hide the others until u has moved.
        for shift in U_SHIFTS:
            probe(axis, p, ends, found.u + shift * (reach * np.array(block.grid.lengths)[:, None]).max(axis=0))
    return bound


def kappa_for(speed: Array, spacing: Array, least: float) -> Array:
    """The moment's weights that make LF monotone for the given |dH/dp|, with a margin."""
    kappa = MARGIN * speed / (4 * spacing)
    return np.maximum(kappa, np.maximum(WEAKEST * kappa.max(axis=0), least))
