"""Optimal paths: the characteristics dx/dt = -dH/dp, followed back to where u is given.

In each round every path gets a window of nodes that lies ahead of it, and is traced to the window's rim. The ranks
share out the paths.
"""

import math
import sys
import warnings
from typing import Any

import numpy as np

from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.grids.grid import Array
from hjpetsc.problem.definition import Problem, unchecked
from hjpetsc.scheme.compiling import can_compile, run_compiled
from hjpetsc.solution.crossings import (
    at_overtaken_front,
    beside_poles,
    down_over_poles,
    straight_over_poles,
    until_clear,
)
from hjpetsc.solution.endings import continued, ended
from hjpetsc.solution.flow import Flow, flow_in
from hjpetsc.solution.integration import (
    AT_REST,
    FACE,
    MOVING,
    NO_CEILING,
    POINTS,
    RETREATING,
    SOURCE,
    STATUS,
    TALLIES,
    advance,
    working_space,
)
from hjpetsc.solution.patches import Patches, corners_of, flat, positions, spread
from hjpetsc.solution.sampling import sample

# The nodes of a round's windows together. Under the first, NumPy's calls would cost more than its work. Over the
# second, its temporaries would leave the cache.
FEWEST_NODES, MOST_NODES = 2000, 16384
# A path that is long already is likely to wind, and then stays long in a large window.
NODES_A_POINT = 4
# Windows of so few nodes waste little, and let a path take a few steps.
SMALL_WINDOW = 70
# Plain floats take this many steps in a third of a second. Fewer are not worth compiling for, which takes seconds once.
PLAIN_STEPS = 20_000
# Where u need not fall, a path may circle for ever. It ends after this many steps for each node along the axes.
LAPS = 20
# Or once it has gone over a pole or through a front this often.
MOST_LEGS = 50


def trace(patches: Patches, problem: Problem, starts: Array) -> list[Array]:
    """Collective: the path from each of the (m, dim) points."""
    if not starts.size:
        return []
    if (closed := np.isinf(sample(patches, starts.T))).any():
        raise InputError(f"no path starts at {tuple(starts[np.argmax(closed)].tolist())}: u is inf there")
    paths, arrived = _whole_paths(patches, problem, starts)
    if not arrived.all() and not patches.comm.rank and not problem.theta:
        stalled = np.count_nonzero(~arrived)
        warnings.warn(f"{stalled} of the paths stalled before reaching a source or target", SolveWarning, stacklevel=3)
    return paths


def _whole_paths(patches: Patches, problem: Problem, starts: Array) -> tuple[list[Array], Array]:
    """Collective: the paths, leg by leg, and which have arrived.

    The first leg stops at a pole's cell, to cross it in a straight line. Later ones follow its rim, and step over the
    pole only to a lower node. That always gets them there, however rough the medium.
    """
    grid, going, x = patches.grid, np.arange(len(starts)), starts.T
    paths, arrived = list(starts[:, None]), np.zeros(len(starts), bool)
    rimmed = unchecked(problem, faces=[["open" if face == "pole" else face for face in pair] for pair in problem.faces])
    for number in range(MOST_LEGS):
        legs, arrived[going], status, nodes = _legs(patches, rimmed if number else problem, x)
        for k, leg in zip(going, legs, strict=True):
            paths[k] = continued(grid, paths[k], leg)
        x, goes_on = np.array([leg[-1] for leg in legs]).T, np.zeros(going.size, bool)
        polar = np.flatnonzero(beside_poles(grid, nodes) & ((status == AT_REST) | (status == FACE) & (not number)))
        if polar.size and number:
            lower, past = down_over_poles(patches, nodes[:, polar])
            x[:, polar[lower]], goes_on[polar[lower]] = past, True
        elif polar.size:
            x[:, polar], goes_on[polar] = straight_over_poles(patches, problem, x[:, polar]), True
        others = np.flatnonzero(~goes_on & (status != SOURCE))
        if (overtaken := others[at_overtaken_front(patches, problem, x[:, others])]).size:
            # u has no kink there, so these cross the front's cells as if there were none.
            bare = unchecked(problem, front=None, front_times=None)
            legs, arrived[going[overtaken]] = _whole_paths(
                Patches(patches.data, bare, patches.sources), bare, x[:, overtaken].T
            )
            for k, leg in zip(overtaken, legs, strict=True):
                leg, goes_on[k] = until_clear(patches, leg)
                paths[going[k]], x[:, k] = continued(grid, paths[going[k]], leg), leg[-1]
        going, x = going[goes_on], x[:, goes_on]
        if not going.size:
            break
    arrived[going] = False
    return paths, arrived


def _legs(patches: Patches, problem: Problem, x: Array) -> tuple[list[Array], Array, Array, Array]:
    """Collective: the paths from x[axis, point] as far as any front or pole, which have arrived, their status,
    and their last nodes[axis, path].
    """
    grid, sides = patches.grid, np.ones(x.shape[1])
    if problem.front is not None:
        sides[patches.between_nodes(problem.front, x) < 0] = -1
    within = np.where(grid.periodic, x.T, np.clip(x.T, *np.transpose(grid.box)))
    tracer = _Tracer(patches, problem, within, sides)
    while (moving := np.flatnonzero(np.isin(tracer.tallies[:, STATUS], (MOVING, RETREATING)))).size:
        tracer.take_round(moving)
    paths, arrived = ended(patches, tracer.trails(), tracer.tallies[:, STATUS], tracer.nodes, sides)
    # One that starts between a pole and the last row was put on that row, where it has stopped or met its source.
    paths = [np.vstack([start, path[1:]]) for start, path in zip(x.T, paths, strict=True)]
    return paths, arrived, tracer.tallies[:, STATUS], tracer.nodes.T


class _Tracer:
    """The state of all paths, which every rank holds between rounds. `stepping` says what its parts mean."""

    def __init__(self, patches: Patches, problem: Problem, starts: Array, sides: Array) -> None:
        self.patches, self.problem, self.grid, self.starts, self.sides = patches, problem, patches.grid, starts, sides
        self.nodes, self.tallies = patches.comm.bcast(self._nearest_open_nodes()), np.zeros((len(starts), TALLIES), int)
        self.tallies[:, STATUS], self.tallies[:, POINTS] = MOVING, 1
        self.state = starts.copy(), self.nodes, self.nodes.copy(), self.tallies, np.full(len(starts), NO_CEILING)
        self.headings = np.zeros(starts.shape)
        self.logs: list[Array] = []

    def take_round(self, moving: Array) -> None:
        """Collective: advance as many of the `moving` paths as make a batch."""
        comm, dim = self.patches.comm, self.grid.dim
        total = np.clip(NODES_A_POINT * self.tallies[moving, POINTS].max(), FEWEST_NODES, MOST_NODES)
        side = max(int(max(total / moving.size, SMALL_WINDOW) ** (1 / dim)), 3)
        batch, own = moving[: max(MOST_NODES // side**dim, 1)], slice(comm.rank, None, comm.size)
        windows, nodes, points = self._windows(batch, side), self.nodes[batch], self.tallies[batch, POINTS]
        flow = flow_in(self.patches, self.problem, windows, self.sides[batch], own)
        share = self._advance(batch[own], flow, [index[:, own] for index in windows]) if flow else None
        for paths, state, log in filter(None, comm.allgather(share)):
            for whole, part in zip(self.state, state, strict=True):
                whole[paths] = part
            self.logs.append(log)
        # A winding path has no heading, and gets a window that is centred on it.
        steps = np.maximum(self.tallies[batch, POINTS] - points, 1)
        self.headings[batch] = np.clip((self.nodes[batch] - nodes) / steps[:, None], -1, 1)

    def trails(self) -> list[Array]:
        """The points of each path. After a retreat, later points replace those of the same number."""
        log, lengths = np.concatenate(self.logs), self.tallies[:, POINTS]
        paths, numbers = log[:, :2].T.astype(int)
        firsts, kept = np.cumsum(lengths) - lengths, numbers < lengths[paths]
        points = np.repeat(self.starts, lengths, axis=0)
        points[(firsts[paths] + numbers)[kept]] = log[kept, 2:]
        return np.split(points, firsts[1:])

    def _windows(self, batch: Array, side: int) -> list[Array]:
        """Each holds its path's nearest node and that node's neighbours, so it may reach one node past a face."""
        beyond = np.where(self.grid.periodic, np.inf, 1)
        sizes = np.minimum(side, self.grid.shape + 2 * beyond).astype(int)
        behind = 1 + np.rint((sizes - 3) * (1 - self.headings[batch]) / 2)
        origins = np.clip(self.nodes[batch] - behind, -beyond, self.grid.shape + beyond - sizes).astype(int)
        return [origin + np.arange(size)[:, None] for origin, size in zip(origins.T, sizes, strict=True)]

    def _advance(self, paths: Array, flow: Flow, indices: list[Array]) -> tuple[Array, tuple[Array, ...], Array]:
        """The paths, their new state, and the log of their new points."""
        grid, sizes = self.grid, [*map(len, indices), paths.size]
        pairs = zip(indices, grid.cells, grid.periodic, strict=True)
        places = positions(grid, [index if wraps else np.clip(index, 0, cells) for index, cells, wraps in pairs])
        strides = [math.prod(sizes[axis + 1 :]) for axis in range(grid.dim)]
        windows = np.concatenate(places), np.array(sizes[:-1]), np.array(strides)
        origins = np.column_stack([index[0] for index in indices])
        x, nodes, anchors, tallies, records = (each[paths] for each in self.state)
        nodes, anchors = nodes - origins, anchors - origins
        log: Array = np.empty((math.prod(sizes), grid.dim + 2))
        steps = max(self.tallies[:, POINTS].sum(), len(self.starts) * max(grid.shape) // 2)
        # Loading Numba takes a second, so it is used only if that is already paid.
        compiled = steps > PLAIN_STEPS and "numba" in sys.modules and can_compile()
        # A memoryview gives plain floats, which are several times as fast as NumPy's.
        view = np.ravel if compiled else lambda array: array.ravel().data
        groups = flow, windows, (x, nodes, anchors, tallies, records)
        space = tuple(each if compiled else each.tolist() for each in working_space(grid.dim))
        arguments: Any = *(tuple(map(view, group)) for group in groups), space, view(log), LAPS * sum(grid.shape)
        log = log[: run_compiled(advance, *arguments) if compiled else advance(*arguments)]
        log[:, 0] = paths[log[:, 0].astype(int)]
        return paths, (x, nodes + origins, anchors + origins, tallies, records), log

    def _nearest_open_nodes(self) -> Array:
        corners = corners_of(self.grid, self.starts.T)
        places = [self.grid.index_of(axis, along) for axis, along in enumerate(self.starts.T)]
        squares = sum(spread([(index - place) ** 2 for index, place in zip(corners, places, strict=True)]))
        distances = np.where(np.isinf(self.patches.heights(corners, self.sides)), np.inf, squares)
        picks = np.unravel_index(flat(distances).argmin(axis=0), distances.shape[:-1])
        return np.array([np.choose(pick, index) for pick, index in zip(picks, corners, strict=True)]).T.copy()
