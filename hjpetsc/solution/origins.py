"""The source from which the front arrives first, found by following each node's path back."""

import numpy as np

from hjpetsc.choices.scales import DIFFERENCE_STEP
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, together
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.upwind.slopes import one_sided

NO_SOURCE, UNKNOWN = -1, -2
GOLDEN = (5**0.5 - 1) / 2


def first_sources(level: Level, u: Array) -> Array:
    """Collective: each node's source, or -1 where none arrives or other data comes first."""
    labels = np.where(level.free, np.int32(UNKNOWN), np.int32(NO_SOURCE))
    if len(level.sources) == 1 and level.only_sources:
        return np.where(level.blocked, labels, np.int32(0))
    corners = level.corners
    latest_first = np.argsort(-corners.times, kind="stable")
    labels[corners.nodes[latest_first]] = corners.which[latest_first]
    is_isotropic = level.traced.eikonal is not None
    ghosted, ways = level.with_gaps(u), np.zeros(level.mesh.size, np.int8)
    with together(level.comm), np.errstate(all="ignore"):
        for block in level.blocks:
            ways[block.rows] = _ways(block, ghosted[block.window], u[block.rows], is_isotropic)
    ways[level.pinned] = -1
    ends, before = _ends(level.mesh.shape, ways), -1
    exits = np.flatnonzero((ends == np.arange(ends.size)) & (ways >= 0))
    while (left := count(level.comm, labels[exits] == UNKNOWN)) not in (0, before):
        beside = np.array([each[exits] for each in level.mesh.neighbours(labels[ends])])
        labels[exits], before = beside[ways[exits], np.arange(exits.size)], left
    return np.maximum(labels[ends], NO_SOURCE)


def _ways(block: Block, ghosted: Array, u: Array, is_isotropic: bool) -> Array:
    """2 axis + side of the earlier neighbour to step to, or -1.

    Always taking the steepest axis would second a path away from its ray. Taking each axis in turn, as often as the
    ray calls for, keeps the path within a few cells of it.
    """
    slopes = one_sided(block, ghosted)
    descent = np.fmax(np.fmax(slopes[LOW], -slopes[HIGH]), 0.0)
    forward = (descent > 0) & (descent != slopes[LOW])
    drift = p = np.where(forward, -descent, descent)
    if not is_isotropic:
        step = DIFFERENCE_STEP * descent.max(axis=0) + 1e-300
        drift = np.array(
            [
                block.hamiltonian(p + step * unit, u) - block.hamiltonian(p - step * unit, u)
                for unit in np.eye(block.dim)[:, :, None]
            ]
        )
    weights = np.where(drift * p > 0, np.abs(drift), 0.0) / block.spacing
    weights = np.cumsum(np.where(weights.any(axis=0), weights, descent), axis=0)
    index = np.array([block.spread(axis, np.arange(part.start, part.stop)) for axis, part in enumerate(block.nodes)])
    turn = (GOLDEN * np.where(forward, -index, index).sum(axis=0) + 0.5 * GOLDEN) % 1.0
    axis = np.argmax(weights > turn * weights[-1], axis=0)
    return np.where(weights[-1] > 0, 2 * axis + np.take_along_axis(forward, axis[None], 0)[0], -1)


def _ends(shape: tuple[int, ...], ways: Array) -> Array:
    """The last node of each path within this rank's block."""
    ends, stride = np.arange(ways.size), 1
    for axis, nodes in enumerate(shape):
        index = np.arange(ways.size) // max(stride, 1) % max(nodes, 1)
        ends += stride * (((ways == 2 * axis + 1) & (index < nodes - 1)) * 1 - ((ways == 2 * axis) & (index > 0)))
        stride *= nodes
    while not np.array_equal(further := ends[ends], ends):
        ends = further
    return ends
