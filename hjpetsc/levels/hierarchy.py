"""The levels of a solve, and the matrices that they have needed so far."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from hjpetsc.grids.grid import Grid
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.interpolation import interpolation_matrix
from hjpetsc.levels.level import DataRules, Level
from hjpetsc.levels.matrix import StencilMatrix
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.parallel.plan import DIRECT_NODES, coarser
from hjpetsc.parallel.runtime import Scope, event
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.lf.cones import fit_cones
from hjpetsc.scheme.links import Links


class Hierarchy:
    """The grid sequence, finest first. Where cells are stretched, multigrid adds levels of its own.

    A level is laid out when it is first asked for. Its `factored` form has the sources' cones taken out.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Sequence[tuple[Grid, Partition]],
        comm: MPI.Comm,
        scope: Scope,
        data: DataRules | None = None,
    ) -> None:
        self._problem, self.plan, self._comm, self._scope = problem, list(plan), comm, scope
        self.data = data or DataRules()
        self._by_shape: dict[tuple[int, ...], Level] = {}
        self._meshes: dict[tuple[int, ...], Mesh] = {}
        self._alike: Hierarchy | None = None
        self._shared = scope  # of the meshes and matrices, which other problems may use
        self._factored: dict[int, Level] = {}
        self._matrices: dict[tuple[Mesh, int, bool], StencilMatrix] = {}
        self._interpolations: dict[Mesh, Any] = {}
        self.grids = [grid for grid, _ in plan]
        self.finest: Level = self.level(0)

    def posing(self, problem: Problem, scope: Scope, same_fields: bool) -> "Hierarchy":
        """Another problem on the same meshes. With the `same_fields` and other sources, no field is laid out again."""
        other = copy.copy(self)
        other._problem, other._scope, other._alike = problem, scope, self if same_fields else None
        other._by_shape, other._factored, other._interpolations = {}, {}, {}
        other.finest = other.level(0)
        return other

    def keep_staircases(self) -> None:
        """Before any solve: take a target for just its nodes, as a checkpoint may require."""
        if not self.finest.staircase:
            self.data, self._by_shape, self._factored = replace(self.data, staircase=True), {}, {}
            self.finest = self.level(0)

    def level(self, depth: int, factored: bool = False) -> Level:
        level = self._level(*self.plan[depth], self.level(depth - 1) if depth else None)
        if not (factored and level.sources.shapes.factored.any()):
            return level
        if depth not in self._factored:
            cones = self.level(0, True).cones if depth else {}
            with together(self._comm):
                cones = cones or fit_cones(self._problem, level.sources)
            self._factored[depth] = level.factored(cones)
        return self._factored[depth]

    def matrix(self, level: Level, width: int, links: Links | None = None) -> StencilMatrix:
        if (key := (level.mesh, width, links is not None)) not in self._matrices:
            with event("MatrixSetUp"):
                self._matrices[key] = StencilMatrix(level, width, links, self._shared)
        return self._matrices[key]

    def interpolation(self, coarse: Level, fine: Level) -> Any:
        if fine.mesh not in self._interpolations:
            with event("InterpSetUp"):
                self._interpolations[fine.mesh] = self._scope.own(interpolation_matrix(coarse, fine))
        return self._interpolations[fine.mesh]

    def cycle_levels(self, top: Level, wanted: int) -> list[Level]:
        """From `top` down to a level that is small enough for a direct solve, or `wanted` levels."""
        levels = [top]
        least = wanted or (2 if top.finer is None else 1)
        while len(levels) < least or (not wanted and levels[-1].grid.size > DIRECT_NODES):
            below = coarser(levels[-1].grid, levels[-1].mesh.partition, even_out=True)
            if below is None:
                break
            levels.append(self._level(*below, levels[-1]))
        return levels

    def _level(self, grid: Grid, partition: Partition, finer: Level | None) -> Level:
        if grid.shape not in self._by_shape:
            alike = self._alike and self._alike._level(
                grid, partition, finer and self._alike._by_shape[finer.grid.shape]
            )
            with event("LevelSetUp"):
                if alike:
                    level = alike.with_sources(self._problem, finer, self.data)
                else:
                    mirrors = [[face == "reflecting" for face in pair] for pair in self._problem.faces]
                    mesh = self._meshes.get(grid.shape) or Mesh(grid, partition, mirrors, self._comm, self._shared)
                    level = Level(self._problem, mesh, finer, self.data)
            self._by_shape[grid.shape], self._meshes[grid.shape] = level, level.mesh
        return self._by_shape[grid.shape]
