"""A preconditioner for travel times: incomplete factors in the order of u, where the Jacobian is nearly triangular."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.parallel.runtime import PETSc, Scope


class OrderedFactors:
    """A context for PCPYTHON, on each rank's own block. PETSc's own ILU takes only orderings by name."""

    def __init__(self, iterate: Callable[[], Array]) -> None:
        self._iterate, self._scope = iterate, Scope()

    def setUp(self, pc: Any) -> None:
        self._scope.close()
        self.order = np.argsort(self._iterate()).astype(PETSc.IntType)
        own, matrix = self._scope.own, pc.getOperators()[1]
        block = matrix if matrix.comm.size == 1 else matrix.getDiagonalBlock()
        order = own(PETSc.IS().createGeneral(self.order, comm=PETSc.COMM_SELF))
        order.setPermutation()
        ordered = own(block.permute(order, order))
        self._factors = own(PETSc.PC().create(PETSc.COMM_SELF))
        self._factors.setType("ilu")
        self._factors.setFactorPivot(zeropivot=0.0)
        self._factors.setOperators(ordered)
        self._given, self._solved = map(own, ordered.createVecs())

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._in_order(self._factors.apply, x, y)

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        self._in_order(self._factors.applyTranspose, x, y)

    def _in_order(self, solve: Callable[[Any, Any], None], x: Any, y: Any) -> None:
        self._given.array[:] = x.array_r[self.order]
        solve(self._given, self._solved)
        y.array[self.order] = self._solved.array_r

    def close(self) -> None:
        self._scope.close()
