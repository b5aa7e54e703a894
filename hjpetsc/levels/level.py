"""A problem laid out on one grid: the kind of each node, and the blocks that a scheme works on."""

import copy
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, SIGNS, shifted
from hjpetsc.levels.dirichlet import around_sources, on_faces_and_targets
from hjpetsc.levels.interfaces import beside_front, beside_target
from hjpetsc.levels.layout import Layout
from hjpetsc.levels.mirrors import ghost_rises
from hjpetsc.levels.reach import reachable
from hjpetsc.levels.source_values import check_values_at_sources
from hjpetsc.levels.tracing import Traced
from hjpetsc.parallel.collective import count, mean, smallest, together
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.block import BLOCKED, FIXED, FREE, Block, at_nodes
from hjpetsc.scheme.lf.cones import Cone, highest_ceiling, singular_part, singular_slope
from hjpetsc.scheme.links import Links, Stencil
from hjpetsc.scheme.sources import Sources, fit_sources
from hjpetsc.scheme.upwind.traced import long_list

# Some nodes, and u there.
Known = tuple[Array, Array]


@dataclass(frozen=True)
class DataRules:
    """A source, a front or a target's edge is an upper bound. It can be held fixed if nothing arrives sooner."""

    staircase: bool = False  # whether a target is just its nodes
    bounding_sources: bool = False
    bounding_interfaces: bool = False


class Level(Layout):
    """The unknown is u minus `cone`. `data` says how sources and interfaces enter."""

    def __init__(self, problem: Problem, mesh: Mesh, finer: "Level | None", data: DataRules) -> None:
        if finer is None:
            with together(mesh.comm):
                check_values_at_sources(problem, mesh.grid)
        super().__init__(problem, mesh, finer)
        self.cones: Mapping[int, Cone] = {}
        self.cone: Any = 0.0
        self.side: Array | None = None  # the sign of the front's function
        self.interfaces, self._dirichlet = self._known_apart_from_sources(
            data.staircase or bool(finer and finer.staircase)
        )
        self.only_sources = not count(self.comm, [nodes.size for nodes, _ in (*self.interfaces, self._dirichlet)])
        self.obstacle_nodes = count(self.comm, self.obstacle)
        self.beside_interfaces = [nodes for nodes, _ in self.interfaces]
        self.traced: Traced = Traced(self, finer.traced if finer else None)
        self.bounds = self.signed_bounds()
        self._place_sources(finer, data)

    def with_sources(self, problem: Problem, finer: "Level | None", data: DataRules) -> "Level":
        """Collective: this level for a problem that differs only in its sources. They must be held fixed."""
        level = copy.copy(self)
        level.problem, level.finer = problem, finer
        level._place_sources(finer, data)
        return level

    def _place_sources(self, finer: "Level | None", data: DataRules) -> None:
        with together(self.comm):
            self.sources: Sources = (
                replace(finer.sources, grid=self.grid) if finer else fit_sources(self.problem, self.grid)
            )
        self.corners, self.unreachable = around_sources(self, self.sources), np.zeros(0, int)
        self._offset: float = finer._offset if finer else 0.0
        fixed, known = self._held_and_known(data)
        self.data_nodes = count(self.comm, known)
        self._classify(fixed, known)

    def _held_and_known(self, data: DataRules) -> tuple[Array, Array]:
        """The fixed nodes, and all that have data. The data of the others lower the upper bound."""
        held, known = np.zeros((2, self.mesh.size), bool)
        for (nodes, times), is_bound in (
            ((self.corners.nodes, self.corners.times), data.bounding_sources),
            *((each, data.bounding_interfaces) for each in self.interfaces),
            (self._dirichlet, False),
        ):
            known[nodes] = True
            held[nodes] |= not is_bound
            if is_bound:
                self.bounds = self.unbounded() if self.bounds is None else self.bounds
                np.minimum.at(self.bounds[HIGH], nodes, times)
        return held, known

    def _classify(self, fixed: Array, known: Array) -> None:
        passable = ~self.obstacle | known
        if self.data_nodes and self.obstacle_nodes and self.problem.upper is None:
            passable = reachable(self.mesh, passable, known, self.problem.connectivity == "corners")
        passable[self.unreachable] = False
        self.kinds = passable * np.int8(FREE)
        self.kinds[fixed] = FIXED
        self.free, self.blocked = self.kinds == FREE, self.kinds == BLOCKED
        self.free_nodes, self.blocked_nodes = count(self.comm, self.free), count(self.comm, self.blocked)
        self.blocks = list(self._blocks())
        self.pinned = np.flatnonzero(~self.free)
        self.pinned_values = self._pinned_values(self.corners.times)

    def exclude(self, unreachable: Array) -> None:
        """Collective, before any solve: block the nodes from which no path reaches the data."""
        self.unreachable = np.flatnonzero(unreachable)
        self._classify(self.kinds == FIXED, ~self.blocked)

    def signed_bounds(self) -> Array | None:
        """From bounds on a signed u to those on its size, or back."""
        if self.bounds is None or self.side is None or not self.problem.signed:
            return self.bounds
        return np.where(self.side < 0, -self.bounds[::-1], self.bounds)

    def factored(self, cones: Mapping[int, Cone]) -> "Level":
        """The same level, with the sources' cones taken out of the unknown. The finest one may level them off."""
        level = copy.copy(self)
        level.cones, level.cone, level.blocks = cones, np.empty(self.mesh.size), []
        for block in self.blocks:
            level.cone[block.rows] = singular_part(list(cones.values()), self.grid, block.x)
            slope = singular_slope(list(cones.values()), self.grid, block.x)
            level.blocks.append(replace(block, cone=level.cone[block.rows], cone_slope=slope))
        if self.finer is None and next(iter(cones.values())).ceiling == np.inf:
            with together(self.comm):
                ceilings = [highest_ceiling(block) for block in level.blocks]
            if 0 < (ceiling := smallest(self.comm, ceilings)) < np.inf:
                return self.factored({k: replace(cone, ceiling=ceiling) for k, cone in cones.items()})
        times = self.corners.times.copy()
        for k in set(cones) & set(self.corners.which.tolist()):
            own = self.corners.which == k
            times[own] = self.sources.starts[k] + cones[k].value(self.grid, self.points(self.corners.nodes[own]))
        level.pinned_values = level._pinned_values(times)
        return level

    @property
    def has_data(self) -> Array:
        """Whether each node holds the problem's `boundary`."""
        held = np.zeros(self.mesh.size, bool)
        held[self._dirichlet[0]] = True
        return held

    def pin(self, unknown: Array) -> Array:
        unknown[self.pinned] = self.pinned_values
        return unknown

    def beyond_interfaces(self) -> list[Array | None]:
        """For each side of the interfaces that lie between nodes, the nodes that are not on it."""
        inside = None if self.staircase else self.target
        if self.side is None:
            return [inside]
        return [(sign * self.side < 0) | (self.target & (not self.staircase)) for sign in SIGNS]

    def with_gaps(self, values: Array) -> Array:
        """Collective: the padded block of `values`, with NaN wherever no path may go."""
        return self.mesh.ghosted(np.where(self.blocked, np.nan, values) if self.blocked_nodes else values, np.nan)

    def ghosted_u(self, u: Array, gaps: bool) -> Array:
        """Collective: the padded block of u, with the slope on the reflecting faces, and perhaps `with_gaps`."""
        rises = self._ghost_rises
        ghosted = self.with_gaps(u) if gaps else self.mesh.ghosted(u)
        return ghosted if rises is None else np.add(ghosted, rises, out=ghosted)

    @cached_property
    def _ghost_rises(self) -> Array | None:
        return None if self.problem.slope is None else ghost_rises(self, self.problem.slope)

    def mean_known(self) -> float:
        """A constant to start from: the mean over the fixed nodes, or 0, unless H is not defined there."""
        return mean(self.comm, self.pinned_values[~self.blocked[self.pinned]]) + self._offset

    def start_from(self, constant: float) -> None:
        self._offset += constant - self.mean_known()

    def nearby_largest(self, values: Array, steps: int) -> Array:
        """The largest of the non-negative `values` within `steps` steps through free nodes."""
        values = values * self.free
        for _ in range(steps):
            ghosted, largest = self.mesh.ghosted(values), values.reshape(self.mesh.shape, order="F")
            for axis, sign in itertools.product(range(self.grid.dim), SIGNS):
                np.maximum(largest, shifted(ghosted, axis, sign), out=largest)
            values *= self.free
        return values

    def _known_apart_from_sources(self, staircase: bool) -> tuple[list[Known], Known]:
        """The nodes beside interfaces, and those that hold the problem's `boundary`."""
        known = []
        if self.problem.front is not None:
            nodes, times, self.side = beside_front(self, self.problem.front)
            known.append((nodes, times))
        nodes, values = on_faces_and_targets(self)
        edge = beside_target(self, values[self.target[nodes]], not staircase)
        self.staircase: bool = edge is None
        if edge is not None:
            nodes, values = on_faces_and_targets(self)
            off_faces = ~np.isin(edge[0], nodes)
            known.append((edge[0][off_faces], edge[1][off_faces]))
        return known, (nodes, values)

    def _pinned_values(self, corner_times: Array) -> Array:
        values = np.where(self.blocked[self.pinned], 0.0, np.inf)
        for nodes, known in (*self.interfaces, (self.corners.nodes, corner_times), self._dirichlet):
            held = ~self.free[nodes]
            if self.bounds is not None and nodes is not self._dirichlet[0]:
                low, high = self.bounds[:, nodes]
                known = np.clip(known, low if self.problem.signed else -np.inf, high)
            known = known - (self.cone[nodes] if self.cones else 0)
            np.minimum.at(values, np.searchsorted(self.pinned, nodes[held]), known[held])
        return values

    def stencils(self, links: Links) -> list[Stencil]:
        """Collective. The links may have widened the mesh since the blocks were cut, so their corners are filled."""
        if self.mesh.is_box:
            kinds = self.mesh.ghosted(self.kinds)
            for block in self.blocks:
                block.kinds[...] = kinds[block.window]
        return [Stencil(block, links) for block in self.blocks]

    def _blocks(self) -> Iterator[Block]:
        kernel = self.traced.kernel if long_list(self.problem) else None
        kinds = self.mesh.ghosted(self.kinds).astype(np.int8, order="F")
        for rows, nodes in self.slabs():
            first = nodes[-1].start - self.mesh.window[-1].start
            layers = slice(first, first + nodes[-1].stop - nodes[-1].start + 2 * STENCIL_WIDTH)
            window = (*[slice(None)] * (self.grid.dim - 1), layers)
            values = {name: value[rows] for name, value in self.coefficients.items()}
            fields = kinds[window], values, at_nodes(self.epsilon, rows), kernel.hamiltonian if kernel else None
            yield Block(self.problem, self.grid, nodes, rows, window, *fields)
