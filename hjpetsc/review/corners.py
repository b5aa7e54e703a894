"""Thin fast features, such as roads, whose nodes touch only at corners. The default connectivity cuts them there."""

import itertools

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS, shifted
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, together

# The nodes beside such a feature are at least this many times slower.
CONTRAST = 2.0


def cut_corners(level: Level) -> int:
    """Collective: the nodes of those features at which they are cut."""
    mesh, dim = level.mesh, level.grid.dim
    slowness = _slowness(level)
    slowness = np.where(level.obstacle, np.inf, slowness) if level.obstacle_nodes else slowness
    limit, ghosted = CONTRAST * slowness.reshape(mesh.shape, order="F"), mesh.ghosted(slowness)
    slower = [[shifted(ghosted, axis, sign) > limit for sign in SIGNS] for axis in range(dim)]
    thin = [low & high for low, high in slower]
    cut = np.zeros(mesh.shape, bool)
    if count(level.comm, np.any(thin, axis=0)):
        beside = mesh.neighbours(slowness, np.inf)
        for step in itertools.product((-1, 0, 1), repeat=dim):
            if len(axes := np.flatnonzero(step)) > 1:
                diagonal = slowness
                for axis in axes:
                    diagonal = shifted(mesh.ghosted(diagonal, np.inf), axis, step[axis]).flatten("F")
                sides = [(axis, int(step[axis] > 0)) for axis in axes]
                between = np.min([beside[2 * axis + side] for axis, side in sides], axis=0)
                ends = np.all([slower[axis][side] for axis, side in sides], axis=0)
                is_faster = (CONTRAST * diagonal < between).reshape(mesh.shape, order="F")
                cut |= np.any([thin[axis] for axis in axes], axis=0) & ends & is_faster
    return count(level.comm, cut)


def _slowness(level: Level) -> Array:
    """That of an H of degree one, along the diagonal. Only its ratios matter."""
    if eikonal := level.traced.eikonal:
        return np.asarray(eikonal.slowness)
    found = np.empty(level.mesh.size)
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            ones = np.ones((block.dim, block.size))
            low, flat, high = (np.array(block.hamiltonian(k * ones, 0 * ones[0])) for k in (-1.0, 0.0, 1.0))
            found[block.rows] = np.abs(flat / (low + high - 2 * flat))
    return found
