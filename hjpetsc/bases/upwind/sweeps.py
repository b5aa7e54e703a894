"""Nonlinear Gauss-Seidel on a level, which SNES calls."""

import math

import numpy as np

from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, shifted
from hjpetsc.levels.sweeping import Padded, march
from hjpetsc.parallel.collective import count, mean
from hjpetsc.scheme.block import EVERY
from hjpetsc.scheme.compiling import run_compiled
from hjpetsc.scheme.upwind.relaxation import relax

MOST_ROUNDS = 200


def eikonal_sweeps(equations: UpwindEquations, unknown: Array, tolerance: float, visits: float, compiled: bool) -> int:
    """They need no guess, and end at the exact solution."""
    level, eikonal = equations.level, equations.level.traced.eikonal
    assert eikonal is not None
    slowness, sense = np.full(level.mesh.ghosted_shape, np.nan, order="F"), eikonal.sense
    for block in level.blocks:
        own = eikonal.slowness[block.rows] - (0.0 if equations.defect is None else sense * equations.defect[block.rows])
        own[block.pinned] = np.nan
        shifted(slowness[block.window], 0, 0)[:] = own.reshape(block.shape, order="F")
    # The band seldom binds, and a solution that lies within it solves the bounded equations too.
    binds = level.bounds is not None or equations.leaves_bounds(unknown)
    while True:
        bounds = equations.bounds_at(EVERY) if binds else None
        bounds = bounds if bounds is None or sense > 0 else -bounds[::-1]
        unknown[:] = np.inf
        if level.bounds is not None and bounds is not None:
            np.copyto(unknown, bounds[HIGH], where=np.isfinite(level.bounds[int(sense > 0)]))
        unknown[level.pinned] = sense * level.pinned_values
        rounds = march(level, unknown, slowness, bounds, compiled)
        level.pin(np.multiply(unknown, sense, out=unknown))
        if binds or not (binds := equations.leaves_bounds(unknown)):
            return rounds


def flow_sweeps(equations: UpwindEquations, unknown: Array, tolerance: float, visits: float) -> int:
    level, kernel, size = equations.level, equations.level.traced.kernel, equations.level.mesh.size
    equation = (
        equations.theta,
        np.zeros(size) if equations.defect is None else equations.defect,
        np.zeros((2, 0)) if (bounds := equations.bounds_at(EVERY)) is None else bounds,
        0.5 * tolerance / math.sqrt(level.grid.size),
        equations.scales.diagonal,
    )
    steps = level.traced.links.steps
    padded = Padded(level, level.pin(unknown), np.nan, bool(steps))
    rows, waiting = padded.rows(), padded.padded(level.free, False)
    places = np.flatnonzero(padded.padded(np.ones(size, bool), False))
    # A node's best move is not known until it is solved, but it mostly heads for values nearer the data's.
    rises = mean(level.comm, unknown[level.free]) >= level.mean_known()
    roots = np.argsort(unknown if rises else -unknown).astype(np.int32)
    layout = places, rows, roots, np.zeros(size, np.int64), np.empty((5, size), np.int32)
    links = np.empty((len(steps), size), np.int32)
    for strides, step in zip(links, steps, strict=True):
        strides[:] = np.array(padded.strides) @ step
    # A node does not know which others link to it, so it wakes all that might.
    woken = np.union1d(padded.strides, np.flatnonzero(np.bincount(np.abs(links).ravel())))
    grid = padded.strides, padded.rates, *_barriers(equations), links, woken[woken > 0]
    budget, rounds = int(visits * size), 0
    while (
        count(level.comm, waiting[places].any())
        and rounds < MOST_ROUNDS
        and not count(level.comm, size and budget <= 0)
    ):
        if kernel is not None:
            arguments = *layout, grid, equation, kernel.arguments(kernel.tangent), budget
            budget -= run_compiled(relax, padded.u, waiting, *arguments)
        changed = padded.halo.ghosts[padded.exchange()]
        waiting.put(changed + np.concatenate([woken, -woken])[:, None], True, mode="clip")
        rounds += 1
        waiting[places[level.pinned]] = False
    padded.copy_to(unknown)
    level.pin(unknown)
    return rounds


def _barriers(equations: UpwindEquations) -> tuple[Array, Array]:
    """Each node's number among those at walls, or -1. And [side and row, wall] of the barriers."""
    level, fluxes = equations.level, [flux for flux in equations.fluxes.on.values() if flux.stencil.walls.size]
    nodes = np.concatenate([np.zeros(0, int), *(flux.block.rows.start + flux.stencil.walls for flux in fluxes)])
    walls = np.full(level.mesh.size, -1, np.int32)
    walls[nodes] = np.arange(nodes.size)
    rows = level.traced.links.rows
    barriers = np.concatenate([np.zeros((2, rows, 0)), *(flux.barriers for flux in fluxes)], axis=2)
    return walls, barriers.reshape(2 * rows, -1)
