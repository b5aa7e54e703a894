"""With u bounded by a constant, the part of the grid that a front can reach before it meets the bound.

If a solution on that part is at the bound along its cuts, the bound continues it to a solution on the whole grid.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import STENCIL_WIDTH, Array, Grid, Window, window_shape
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.footprint import is_plain
from hjpetsc.levels.layout import slabs_of
from hjpetsc.parallel.collective import count, largest, smallest, together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian
from hjpetsc.scheme.settings import Scheme, lf_setting
from hjpetsc.scheme.sources import fit_shapes

# The layers along a cut that must be at the bound: those that a node's stencil and its neighbours' can read.
MARGIN = 2 * STENCIL_WIDTH
# The first part allows for a medium this many times as fast as it is at the data.
FASTER = 1.5
# A part saves too little if it holds over this share of the nodes, or leaves out fewer than this many.
MOST_SHARE, LEAST_SAVED = 0.4, 20_000


@dataclass(frozen=True)
class Beyond:
    """What holds wherever no front arrives. `obstacle` is this rank's block."""

    bound: float
    obstacle: Array
    target: Array  # [axis, point]: the corners of the box that holds it, if there is one

    @classmethod
    def of(cls, problem: Problem, scheme: Scheme, grid: Grid, partition: Partition, comm: MPI.Comm) -> "Beyond | None":
        """Collective. None unless u stays at its bound there, and if any value is faulty."""
        others = (
            problem.lower or problem.slope or problem.front or problem.exact or "dirichlet" in sum(problem.faces, ())
        )
        on_lf = scheme.base == "lf" or lf_setting(scheme) or (scheme.name == "lf" and not scheme.base)
        if (
            not problem.upper
            or others
            or on_lf
            or grid.sphere
            or grid.size < LEAST_SAVED
            or not is_plain(problem, scheme)
        ):
            return None
        window = partition.window(comm.rank)
        obstacle = np.zeros(math.prod(window_shape(window)), bool)
        bounds, corners = [], [np.zeros((grid.dim, 0))]
        moves: Any = False
        with together(comm), np.errstate(all="ignore"):
            # A file is read at once, since a slab may lie across all of its rows.
            stored = {
                name: field.on_nodes(grid, window, np.zeros((grid.dim, 0)))
                for name, field in problem.coefficients.items()
                if field.data is not None
            }
            for rows, nodes in slabs_of(window):
                x, closed = grid.coordinates(nodes), obstacle[rows]
                if problem.obstacle:
                    closed |= problem.obstacle.mask(grid, nodes, x)
                found = {
                    name: [each[rows] for each in stored[name]] if name in stored else field.on_nodes(grid, nodes, x)
                    for name, field in problem.coefficients.items()
                }
                for _, shut, _ in found.values():
                    closed |= shut
                upper, absent, _ = problem.upper.on_nodes(grid, nodes, x)
                values = {name: each[0] for name, each in found.items()}
                rests = evaluate_hamiltonian(problem, np.zeros(x.shape), upper, x, values) < 0
                moves |= (
                    absent.any() or not (rests & ~np.any([each[2] for each in found.values()], axis=0) | closed).all()
                )
                bounds += [upper.min(), upper.max()]
                if problem.target and (inside := x[:, problem.target.mask(grid, nodes, x)]).size:
                    corners.append(np.transpose([inside.min(axis=1), inside.max(axis=1)]))
        bound, target = largest(comm, bounds, -np.inf), np.hstack(comm.allgather(np.hstack(corners)))
        if count(comm, moves) or bound != smallest(comm, bounds) or not math.isfinite(bound):
            return None
        if target.size:
            target = np.transpose([target.min(axis=1), target.max(axis=1)])
        elif problem.target or not problem.sources:
            return None
        return cls(bound, obstacle.reshape(window_shape(window), order="F"), target)

    def parts(self, problem: Problem, grid: Grid, comm: MPI.Comm) -> list[Window]:
        """Collective: those to try, each reaching twice as far from the data as the one before."""
        points = np.hstack([np.reshape(problem.sources, (-1, grid.dim)).T, self.target])
        with together(comm), np.errstate(all="ignore"):
            slowness = np.abs(fit_shapes(problem, grid, points).slopes).max(axis=1)
            reach = FASTER * abs(self.bound - min(problem.start_times or [0.0])) / np.fmin.reduce(slowness, axis=1)
        reach = np.fmax(reach, MARGIN * np.array(grid.widest))
        parts: list[Window] = []
        while True:
            part = []
            for axis, (along, far, n) in enumerate(zip(points, np.fmin(reach, grid.lengths), grid.shape, strict=True)):
                low, high = grid.index_of(axis, np.array([along.min() - far, along.max() + far])) + [
                    -MARGIN,
                    MARGIN + 2,
                ]
                wraps = grid.periodic[axis] and (low < 0 or high > n)
                part.append(slice(0, n) if wraps else slice(max(int(low), 0), min(int(high), n)))
            if math.prod(window_shape(tuple(part))) > min(MOST_SHARE * grid.size, grid.size - LEAST_SAVED):
                return comm.bcast(parts)
            reach, parts = 2 * reach, [*parts, tuple(part)]

    def is_clear(self, part: Window, window: Window, comm: MPI.Comm) -> bool:
        """Collective: whether there are obstacles, and all lie outside `part`. This rank holds `window`."""
        own = tuple(
            slice(max(a.start - b.start, 0), max(a.stop - b.start, 0)) for a, b in zip(part, window, strict=True)
        )
        return count(comm, self.obstacle[own]) == 0 < count(comm, self.obstacle)

    def holds_along_cuts(self, solved: Distributed, part: Window, grid: Grid) -> bool:
        """Collective, for both stages' solutions on a `part` of `grid`."""
        early = np.minimum(solved.fields["u"], solved.fields["lf"]) < self.bound
        touches = False
        for axis, (own, nodes, n) in enumerate(zip(solved.window, part, grid.shape, strict=True)):
            index, size = np.arange(own.start, own.stop), nodes.stop - nodes.start
            wraps = grid.periodic[axis] and size < n
            beside = (nodes.start > 0 or wraps) & (index < MARGIN) | (nodes.stop < n or wraps) & (
                index >= size - MARGIN
            )
            touches |= bool(early.compress(beside, axis).any())
        return not count(solved.comm, touches)
