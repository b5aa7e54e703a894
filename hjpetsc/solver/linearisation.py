"""The Jacobian and the preconditioner of one solve."""

from collections.abc import Callable
from typing import Any

from hjpetsc.bases.equations import Damping, Equations
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.matrix import StencilMatrix
from hjpetsc.options.database import is_on, number
from hjpetsc.parallel.runtime import Scope
from hjpetsc.scheme.coarsening import empty_summary
from hjpetsc.solver.methods import Method
from hjpetsc.solver.monitor import Guard
from hjpetsc.solver.multigrid import Multigrid, coarsest_solver
from hjpetsc.solver.ordering import OrderedFactors

# What SNES leaves attached to a matrix, which outlives it here.
LEFT_BEHIND = ("SNESMatFDColoring", "__SNES_latest_X")


class Linearisation:
    def __init__(self, equations: Equations, hierarchy: Hierarchy, method: Method) -> None:
        self.equations, self.hierarchy, self.method = equations, hierarchy, method
        self.matrix = hierarchy.matrix(equations.level, equations.width, equations.links)
        self.multigrid: Multigrid | None = None
        self.ordered: OrderedFactors | None = None
        # PETSc's own differencing fills the preconditioner's matrix, so that must be the Jacobian.
        self.differenced = is_on(method.options, "snes_fd_color") or is_on(method.options, "snes_fd")

    def attach(self, snes: Any, guard: Guard, scope: Scope) -> dict[str, Any]:
        """Returns the method's options, as far as this level can honour them."""
        options = self.precondition(snes.getKSP().getPC(), lambda: snes.getSolution().array_r, scope)
        if self.multigrid and self.differenced:
            snes.setUpdate(guard(lambda snes, _: self._linearise(snes, snes.getSolution(), None)))
        snes.setJacobian(guard(self._jacobian), self.matrix.mat, self.smoothed.mat)
        self.matrix.mat.setOptionsPrefix(snes.getOptionsPrefix())
        scope.callback(self.matrix.mat.setOptionsPrefix, None)
        for name in LEFT_BEHIND:
            scope.callback(self.smoothed.mat.compose, name, None)
        return options

    def precondition(self, pc: Any, iterate: Callable[[], Array], scope: Scope) -> dict[str, Any]:
        """Set up what options cannot, and return the rest."""
        options = dict(self.method.options)
        if options.get("pc_type") == "python" and "pc_python_type" not in options:
            self.ordered = OrderedFactors(iterate)
            scope.callback(self.ordered.close)
            pc.setType("python")
            pc.setPythonContext(self.ordered)
        elif options.get("pc_type") == "mg":
            options = self._attach_multigrid(pc, options)
        return options

    @property
    def smoothed(self) -> StencilMatrix:
        """The preconditioner's matrix."""
        return self.multigrid.smoothing_matrix(self.equations.level) if self.multigrid else self.matrix

    def fill(self, unknown: Array, matrix: StencilMatrix | None, damping: Damping | None = None) -> None:
        """The Jacobian, and multigrid's operators."""
        equations, level = self.equations, self.equations.level
        summary = None
        if self.multigrid:
            summary = empty_summary(level.grid.dim, equations.width, level.mesh.size, self.multigrid.switches)
        equations.jacobian(unknown, matrix, summary, damping)
        if self.multigrid and summary is not None:
            self.multigrid.update(summary, equations.scales.diagonal)

    def _attach_multigrid(self, pc: Any, options: dict[str, Any]) -> dict[str, Any]:
        wanted = int(number(options, "pc_mg_levels", 0))
        levels = self.hierarchy.cycle_levels(self.equations.level, wanted)
        if len(levels) == 1:
            return coarsest_solver(levels[0], "", {name: text for name, text in options.items() if name != "pc_type"})
        multigrid = Multigrid(
            self.hierarchy, levels, self.equations.closure, not self.differenced, self.equations.links
        )
        galerkin = options.get("pc_mg_galerkin", "none") != "none"
        multigrid.attach(pc, own_operators=not galerkin)
        self.multigrid = None if galerkin else multigrid
        return coarsest_solver(levels[-1], "mg_coarse_", options | ({"pc_mg_levels": len(levels)} if wanted else {}))

    def _jacobian(self, snes: Any, x: Any, operator: Any, matrix: Any) -> None:
        self._linearise(snes, x, self.matrix)
        if operator != self.matrix.mat:
            # A matrix-free operator takes its new base point from an assembly.
            operator.assemble()

    def _linearise(self, snes: Any, x: Any, matrix: StencilMatrix | None) -> None:
        equations, method, damping = self.equations, self.method, None
        if method.viscous_damping or method.step_damping:
            damping = equations.damping(snes.getFunction()[0].array_r, method.viscous_damping, method.step_damping)
        if self.multigrid and self._keeps_preconditioner(snes):
            equations.jacobian(x.array_r, matrix, None, damping)
        else:
            self.fill(x.array_r, matrix, damping)

    def _keeps_preconditioner(self, snes: Any) -> bool:
        """SNES's own lag stops at PCMG, whose smoothers would still follow their matrices."""
        lag, step = int(number(self.method.options, "snes_lag_preconditioner", 1)), snes.getIterationNumber()
        keeps = step % lag > 0 if lag > 0 else step > 0
        if lag != 1 and self.multigrid:
            self.multigrid.keep_smoothers(keeps)
        return keeps
