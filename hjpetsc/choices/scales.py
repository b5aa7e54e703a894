"""The sizes of things in a problem, so that no tolerance or step depends on its units."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS, shifted
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import largest, mean, smallest, together
from hjpetsc.parallel.distributed import node_hashes
from hjpetsc.scheme.block import Block

DIFFERENCE_STEP = 1e-6
# The ranges of u that a flat guess is tried against, and the nodes at which that is done.
SIZES = 16.0 ** np.arange(-25, 26)
SAMPLES = 40
# A step in u counts at least this share of |u| as its range, or round-off would swamp the difference.
LEAST_RANGE = 1e-3
# u is constant but for round-off if its range is below this share of its size.
CONSTANT = 1e-12
# An axis along which u hardly varies still needs a scale: shares of the steepest step, and of the range over the box.
WEAKEST_AXIS, LEAST_SLOPE = 0.25, 1e-2


@dataclass(frozen=True)
class Scales:
    size: float  # the range of u
    magnitude: float  # the largest |u|, which sets the round-off
    slope: Array  # a typical |du/dx_i|
    rate: float = 1.0  # the residual that a smooth error of 1 leaves
    diagonal: float = 1.0  # a typical diagonal entry of the Jacobian
    offset: float = 0.0  # how far a flat guess may be from u, if the discount alone sets its level

    @property
    def steps(self) -> Array:
        """For differencing H in each p[i], and in u."""
        return DIFFERENCE_STEP * np.append(self.slope, max(self.size, LEAST_RANGE * self.magnitude))

    def round_off(self, nodes: int) -> float:
        """The residual norm below which arithmetic cannot go."""
        return 4 * float(np.finfo(float).eps) * self.magnitude * self.diagonal * math.sqrt(nodes)

    def tolerance(self, nodes: int, relative_error: float) -> float:
        """The residual norm that leaves an algebraic error of about `relative_error` times the range of u."""
        return max(relative_error * self.size * self.rate * math.sqrt(nodes), self.round_off(nodes))


def measure(level: Level, unknown: Array, theta: float, flat: bool) -> Scales:
    """The scales of `unknown`. A `flat` first guess says nothing about slopes, so H is asked as well."""
    comm, grid = level.comm, level.grid
    u = unknown + level.cone
    top, bottom = largest(comm, u[~level.blocked], -np.inf), smallest(comm, u[~level.blocked])
    lengths, spacing = np.array(grid.lengths), np.array(grid.spacing)
    ghosted = level.mesh.ghosted(np.where(level.free, u, np.nan), np.nan)
    slope = np.zeros(grid.dim)
    for axis, h in enumerate(spacing):
        steps = np.abs(shifted(ghosted, axis, 1) - shifted(ghosted, axis, 0))
        slope[axis] = mean(comm, steps[~np.isnan(steps)]) / h
    magnitude = max(abs(top), abs(bottom))
    size, offset = top - bottom, 0.0
    if flat or size <= CONSTANT * magnitude:
        imbalance, balancing = _balancing_size(level, u, theta)
        size, offset = max(size, balancing), imbalance / theta if theta and not level.data_nodes else 0.0
        slope = np.maximum(slope, size / lengths)
    size = max(size, CONSTANT * magnitude) or 1.0
    slope = np.maximum(
        slope, np.maximum(WEAKEST_AXIS * (slope * spacing).max() / spacing, LEAST_SLOPE * size / lengths)
    )
    return Scales(size, max(magnitude, size), slope, offset=offset)


def _balancing_size(level: Level, u: Array, theta: float) -> tuple[float, float]:
    """How far the equation is out of balance, and the variation of u across the box that changes it by as much."""
    lengths, viscosity = np.array(level.grid.lengths), largest(level.comm, level.epsilon)
    imbalance = 0.0
    changes: Array = np.zeros((2, SIZES.size))
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            free = np.flatnonzero(level.free[block.rows])
            here = u[block.rows]
            base = np.array(block.hamiltonian(np.zeros((block.dim, block.size)), here))
            imbalance = max(imbalance, np.fmax.reduce(np.abs(base + theta * here)[free], initial=0.0))
            nodes = free[sampled(level, block)[free]]
            owners, sizes = np.tile(nodes, SIZES.size), np.repeat(SIZES, nodes.size)

            def rise(p: Array, step: Array | float, block: Block = block, owners: Array = owners) -> Array:
                return block.hamiltonian(p, u[block.rows][owners] + step, owners).reshape(SIZES.size, -1)

            changes = np.maximum(changes, _largest_change(rise(np.zeros((block.dim, sizes.size)), sizes) - base[nodes]))
            for axis, unit in enumerate(np.diag(1 / lengths)[:, :, None]):
                ways = np.array([rise(sign * unit * sizes, 0.0) for sign in SIGNS])
                either = _largest_change(ways - base[nodes])
                changes = np.maximum(changes, [either.min(axis=0), either.max(axis=0)])
                if block.edges[axis].at_wall.size:
                    imbalance = max(imbalance, _turning_value(ways + theta * here[nodes]))
    imbalance = largest(level.comm, imbalance)
    if not 0 < imbalance < np.inf:
        return 0.0, 0.0
    level.comm.Allreduce(MPI.IN_PLACE, changes, op=MPI.MAX)
    # H may be far steeper for one sign of the slope, which u then avoids. So the gentler side counts, if it suffices.
    for balance in (changes + SIZES * (theta + viscosity / lengths.min() ** 2)) / imbalance:
        if rung := int(np.argmax(balance >= 1)):
            between = np.log(np.clip(balance[rung - 1 : rung + 1], 1e-300, 1e300))
            return imbalance, float(np.exp(np.interp(0.0, between, np.log(SIZES[rung - 1 : rung + 1]))))
    return imbalance, 0.0


def sampled(level: Level, block: Block) -> Array:
    """About `SAMPLES` of the level's free nodes, the same on any split."""
    hashes = node_hashes(level.grid, block.nodes).ravel("F")
    return hashes % np.uint64(1 + level.free_nodes // SAMPLES) == 0


def _largest_change(changes: Array) -> Array:
    return np.nan_to_num(np.abs(changes), nan=np.inf).max(axis=-1, initial=0.0)


def _turning_value(ways: Array) -> float:
    """The equation where H turns, from [sign, size, node]. At a wall it takes that value, however flat u is."""
    extremes = [0.0]
    for sense in SIGNS:
        best = np.fmax.reduce(sense * ways, axis=1)
        extremes.append(np.abs(best[best > sense * ways[:, -1] + np.abs(best)]).max(initial=0.0))
    return float(max(extremes))
