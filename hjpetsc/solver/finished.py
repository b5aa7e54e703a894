"""What a solution keeps of its solve, from which the finest level's equations can be made again."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hjpetsc.bases.base import Base
from hjpetsc.bases.equations import Equations
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import DataRules
from hjpetsc.options.controls import Controls
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.runtime import PETSc, Scope
from hjpetsc.problem.definition import Problem
from hjpetsc.restart.state import ARRAYS, Phase, State
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solver.grid_sequence import GridSequence
from hjpetsc.solver.result import Solved
from hjpetsc.solver.stages import UNSOLVED


@dataclass(frozen=True)
class Finished:
    """It holds no PETSc object."""

    problem: Problem
    plan: list[tuple[Grid, Partition]]
    data: DataRules
    scheme: Scheme
    state: State
    unreachable: Array
    compile: bool | None
    spread: Callable[[Array], Array] | None = None  # to the whole grid, if `state` covers only a part

    @classmethod
    def of(cls, solved: Solved, hierarchy: Hierarchy, controls: Controls) -> "Finished":
        level, state = solved.level, replace(solved.state, coarse_u=None)
        if state.base == "upwind":
            state = replace(state, coarse_base=None)
        return cls(
            level.problem, hierarchy.plan, hierarchy.data, solved.scheme, state, level.unreachable, controls.compile
        )

    @contextmanager
    def rebuilt(self, solution: Distributed) -> Iterator["Rebuilt"]:
        """Collective."""
        with Scope() as scope:
            scope.callback(PETSc.garbage_cleanup, solution.comm)
            yield Rebuilt(self, Hierarchy(self.problem, self.plan, solution.comm, scope, self.data), solution, scope)


class Rebuilt:
    """The finest level of a finished solve. Methods are collective, and `scope` owns the PETSc objects."""

    def __init__(self, finished: Finished, hierarchy: Hierarchy, solution: Distributed, scope: Scope) -> None:
        self.finished, self.hierarchy, self.scope, self.state = finished, hierarchy, scope, finished.state
        self._sequence = GridSequence(hierarchy, Controls(compile=finished.compile), solution)
        self.base = self.base_on(hierarchy)
        self.level = self.base.level
        if finished.spread:
            self.state = copy.copy(self.state)
            for name in ARRAYS:
                if (values := getattr(self.state, name)) is not None:
                    setattr(self.state, name, self.level.pin(finished.spread(values)))

    def base_on(self, hierarchy: Hierarchy) -> Base:
        """The same scheme for a problem of the same kind, on the same meshes."""
        level, unreachable = hierarchy.finest, self.finished.unreachable
        if count(level.comm, unreachable.size):
            level.exclude(np.isin(np.arange(level.mesh.size), unreachable))
        return self._sequence.base_on(hierarchy, self.state.base, 0, self.finished.scheme, True)

    def monotone(self) -> Equations:
        """The first stage's equations, which `state.u_base` solves."""
        state = self.state
        reference = state.u_base if state.base == "upwind" else state.reference
        return self.checked(
            self.base.equations(replace(state, phase=Phase.BASE, reference=reference)), state.u_base, "lf"
        )

    def checked(self, equations: Equations, unknown: Array, stage: str) -> Equations:
        """Fields are read anew, and the caller may have written to an array in the meantime."""
        solves = [entry for entry in self.state.log if entry["name"] == stage]
        if equations.norm(unknown) > UNSOLVED * max(solves[-1]["tolerance"], solves[-1]["residual"]):
            raise InputError("u no longer solves the problem, whose data must have changed since: solve it again")
        return equations

    def upwind_at(self, u: Array) -> Equations:
        """The upwind base's equations, with the scales of `u`."""
        base = self._sequence.base_on(self.hierarchy, "upwind", 0, Scheme("lf"), False)
        return base.equations(State(0, u, u))
