"""Linear solves with the transpose of a Jacobian."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.bases.equations import Equations
from hjpetsc.errors import ConvergenceError
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.database import AUXILIARY, stage_settings
from hjpetsc.parallel.runtime import PETSc, Scope, event
from hjpetsc.solver.linearisation import Linearisation
from hjpetsc.solver.methods import MULTIGRID, Method, ordered, schwarz
from hjpetsc.solver.outcome import name_of

# The residual that a solve may leave, as a share of its right-hand side.
ACCURACY = 1e-9


class Transposed:
    """The transposed Jacobian of `equations` at `unknown`. It tries the forward solve's preconditioners in turn."""

    def __init__(self, equations: Equations, unknown: Array, hierarchy: Hierarchy, scope: Scope) -> None:
        self._equations, self._unknown, self._hierarchy, self._scope = equations, unknown, hierarchy, scope
        self._solvers = map(self._solver, self._methods())
        self._ksp = next(self._solvers)

    def solve(self, given: Array, accuracy: float = ACCURACY) -> Array:
        """Collective."""
        mesh, found = self._equations.level.mesh, np.zeros(given.size)
        with event("Adjoint"), Scope() as scope:
            right, solution = scope.own(mesh.vector("given", given)), scope.own(mesh.vector("adjoint", found))
            while True:
                self._ksp.setTolerances(rtol=accuracy)
                self._ksp.solveTranspose(right, solution)
                if (reason := self._ksp.getConvergedReason()) > 0:
                    return found
                if (following := next(self._solvers, None)) is None:
                    cause = name_of(reason, PETSc.KSP.ConvergedReason)
                    raise ConvergenceError(f"the adjoint equations were not solved ({cause}): is u unique?")
                self._ksp = following

    def times(self, values: Array) -> Array:
        """Collective."""
        mesh, found = self._equations.level.mesh, np.zeros(values.size)
        with Scope() as scope:
            vectors = scope.own(mesh.vector("values", values)), scope.own(mesh.vector("product", found))
            self._ksp.getOperators()[0].multTranspose(*vectors)
        return found

    def _methods(self) -> Iterator[Method]:
        plain = replace(MULTIGRID, options={**MULTIGRID.options, "ksp_max_it": 200})
        yield ordered(plain) if self._equations.is_causal else plain
        yield schwarz(self._equations, plain)

    def _solver(self, method: Method) -> Any:
        mesh = self._equations.level.mesh
        linearisation = Linearisation(self._equations, self._hierarchy, method)
        ksp = self._scope.own(PETSc.KSP().create(mesh.comm))
        ksp.setOptionsPrefix(AUXILIARY)
        options = linearisation.precondition(ksp.getPC(), lambda: self._unknown, self._scope)
        ksp.setOperators(linearisation.matrix.mat, linearisation.smoothed.mat)
        linearisation.fill(self._unknown, linearisation.matrix)
        with stage_settings(AUXILIARY, options):
            ksp.setFromOptions()
            ksp.setUp()
            ksp.setUpOnBlocks()
        return ksp
