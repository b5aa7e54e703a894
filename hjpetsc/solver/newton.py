"""One SNES solve of one set of equations."""

import math
from typing import Any

import numpy as np

from hjpetsc.bases.equations import Equations
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.database import spelt, stage_options, stage_settings, steering
from hjpetsc.options.viewers import shows_vectors, viewing
from hjpetsc.parallel.runtime import PETSc, Scope, blaming_options, event
from hjpetsc.solver.line_search import LineSearch
from hjpetsc.solver.linearisation import Linearisation
from hjpetsc.solver.methods import Method
from hjpetsc.solver.monitor import Guard, Monitor, StepCallback, stop
from hjpetsc.solver.outcome import Goal, Outcome, name_of, why_failed
from hjpetsc.solver.tuning import needs_matrix, takes_whole_steps, tuned


class Newton:
    """Solves `equations` to a residual of `tolerance`, by `method` unless the user's options say otherwise."""

    def __init__(
        self,
        equations: Equations,
        hierarchy: Hierarchy,
        prefix: str,
        method: Method,
        tolerance: float,
        on_step: StepCallback,
    ) -> None:
        self.equations, self.hierarchy, self.prefix, self.tolerance = equations, hierarchy, prefix, tolerance
        level = equations.level
        self.user = viewing(stage_options(prefix), prefix, level.finer is None, level.comm)
        self.method = tuned(method, self.user, equations, tolerance)
        self.monitor = Monitor(on_step, self.method.patience)
        self.sweep_rounds = 0

    def solve(self, unknown: Array) -> Outcome:
        """Improve `unknown` in place."""
        mesh = self.equations.level.mesh
        with Scope() as scope:
            snes = scope.own(PETSc.SNES().create(mesh.comm))
            self.guard, solution = Guard(snes), scope.own(mesh.vector("u", unknown))
            options = self._attach(snes, scope)
            try:
                with blaming_options(mesh.comm, self._spelt), stage_settings(self.prefix, options):
                    snes.setFromOptions()
                    self.goal = Goal.of(snes, self.equations, unknown)
                    self._attach_monitor(snes)
                    snes.solve(None, solution)
            finally:
                # It also beats PETSc's complaint about the solve that it has ended.
                if self.guard.error is not None:
                    raise self.guard.error
            return self._outcome(snes, unknown)

    def _attach(self, snes: Any, scope: Scope) -> dict[str, Any]:
        """Give SNES its callbacks, and return its options."""
        mesh, options = self.equations.level.mesh, dict(self.method.options)
        snes.setOptionsPrefix(self.prefix)
        if mesh.uses_all_ranks:
            snes.setDM(mesh.da)
        if shows_vectors(self.user):
            mesh.set_coordinates()
        residual = scope.own(mesh.vector("residual"))
        snes.setFunction(self._residual, residual)
        self.line_search = LineSearch(self.equations, residual, self.method.shortens)
        if takes_whole_steps(options):
            snes.setLineSearchPreCheck(self.guard(self.line_search.shorten))
        elif self.equations.is_ergodic and options["snes_type"] == "newtonls":
            snes.setLineSearchPreCheck(self.guard(self.line_search.centre))
        if self.equations.sweeps is not None:
            snes.setNGS(self.guard(self._sweep))
        if needs_matrix(options):
            return Linearisation(self.equations, self.hierarchy, self.method).attach(snes, self.guard, scope)
        return options

    def _attach_monitor(self, snes: Any) -> None:
        """After the options, so that -snes_monitor_cancel leaves it."""
        self.is_preconditioned = snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT
        if self.is_preconditioned:
            # SNES then measures the preconditioned residual, so the monitor ends the solve.
            snes.setTolerances(rtol=0.0, atol=0.0)
        snes.setMonitor(self.guard(self._follow))

    def _residual(self, snes: Any, x: Any, f: Any) -> None:
        if not self.line_search.has_residual:
            self.guard(self.equations.residual)(x.array_r, f.array)
        self.line_search.has_residual = False
        if self.guard.error is not None:
            f.set(np.nan)  # no solver goes on from this

    def _sweep(self, snes: Any, x: Any, rhs: Any) -> None:
        assert self.equations.sweeps is not None
        with event("Sweeps"):
            self.sweep_rounds += self.equations.sweeps(
                x.array, min(self.goal.absolute, self.tolerance), self.method.visits
            )

    def _follow(self, snes: Any, step: int, norm: float) -> None:
        if self.is_preconditioned:
            norm = self.equations.norm(snes.getSolution().array_r)
        self.monitor.follow(snes, step, norm)
        self.line_search.follow(step, norm)
        if self.is_preconditioned and (verdict := self.goal.verdict(norm)):
            stop(snes, verdict)

    def _outcome(self, snes: Any, unknown: Array) -> Outcome:
        equations, code, norm = self.equations, snes.getConvergedReason(), snes.getFunctionNorm()
        # Our own methods converge on the true residual. After a NaN, SNES still holds the norm before it.
        if code < 0 or steering(self.user):
            norm = equations.norm(unknown)
        verdict = self.goal.verdict(norm, code)
        reason = name_of(verdict) if verdict else why_failed(snes, norm, self.monitor.stalled)
        krylov_failed = self.monitor.krylov_failed or "LINEAR_SOLVE" in reason
        return Outcome(
            converged=bool(verdict),
            reason=reason,
            newton_steps=snes.getIterationNumber(),
            krylov_steps=snes.getLinearSolveIterations(),
            residual=norm,
            at_round_off=norm <= equations.scales.round_off(equations.level.grid.size),
            misjudged=code > 0 and not verdict,
            krylov_failed=krylov_failed,
            sweep_rounds=self.sweep_rounds,
            undefined_at=None if verdict else self._undefined_at(unknown, norm),
        )

    def _undefined_at(self, unknown: Array, norm: float) -> str | None:
        level, nodes = self.equations.level, self.line_search.undefined
        if not math.isfinite(norm) and np.isfinite(level.comm.allreduce(float(np.abs(unknown).max(initial=0)))):
            nodes = np.flatnonzero(np.isnan(self.equations.residual(unknown)))
        points = [point for found in level.comm.allgather(level.points(nodes[:1]).T.tolist()) for point in found]
        first = min(points, key=lambda point: point[::-1], default=None)
        return first and f"x = ({', '.join(f'{value:.6g}' for value in first)})"

    def _spelt(self) -> str:
        return spelt(self.prefix, self.user)
