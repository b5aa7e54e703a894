"""One set of equations: the fastest method first, then slower but surer ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from hjpetsc.bases.equations import Equations
from hjpetsc.errors import ConvergenceError
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.database import AUXILIARY, spelt, stage_options, steering, wants_newton
from hjpetsc.solver.methods import (
    DAMPED,
    FIRST_SWEEPS,
    MULTIGRID,
    ONLY_SWEEPS,
    POLICY,
    SWEEPS,
    Method,
    ordered,
    pseudo_time,
    schwarz,
    swept,
)
from hjpetsc.solver.monitor import StepCallback
from hjpetsc.solver.newton import Newton
from hjpetsc.solver.outcome import LIMITS, Outcome
from hjpetsc.solver.restarts import within_domain
from hjpetsc.solver.tuning import takes_newton_steps

# Enough for a solve that only supplies the next one's guess.
ROUGH_ACCURACY = 1e-3
# The viscous damping of a corrector of width 2: at first, and in its fallbacks.
FIRST_VISCOUS, LATER_VISCOUS = 1.5, 5.0
Attempt = tuple[str, Callable[[], Outcome]]


class FallbackSolver:
    """Solves `equations` for `unknown`, in place."""

    def __init__(
        self,
        prefix: str,
        equations: Equations,
        unknown: Array,
        accuracy: float,
        hierarchy: Hierarchy,
        on_step: StepCallback,
    ) -> None:
        self.prefix, self.equations, self.unknown, self.accuracy = prefix, equations, unknown, accuracy
        self.hierarchy, self.on_step = hierarchy, on_step
        self.newton_steps = self.krylov_steps = self.sweep_rounds = 0
        self.fallbacks: list[str] = []
        self._wide = equations.width > 1
        self._method = replace(DAMPED, viscous_damping=LATER_VISCOUS * self._wide, shortens=equations.is_upwind)
        self._user = stage_options(prefix)
        self._preconditioning = [name for name in self._user if name.startswith(("mg_", "pc_"))]

    def march(self, tau: float | None) -> Outcome:
        return self._run(pseudo_time(self.equations, self.unknown, tau), self.equations.for_pseudo_time())

    def solve(self, restarts: list[Array], announce: Callable[[str], None]) -> Outcome:
        """Fallbacks start from each of `restarts` in turn, and then keep to the last."""
        equations = self.equations
        if equations.is_degenerate:
            # Newton's method could jump past the solution that is meant.
            return self._monotone_steps()
        if equations.sweeps is not None and self._user.get("snes_type") == "ngs":
            return self._run(ONLY_SWEEPS)
        sweeps = equations.sweeps is not None and not wants_newton(self._user) and "npc_snes_type" not in self._user
        if sweeps:
            # Only a guess that a checkpoint has saved is worth the cost of its residual.
            outcome = self._run(SWEEPS if self.newton_steps or steering(self._user) else FIRST_SWEEPS)
            if outcome.converged or self._reached_limit(outcome):
                return outcome
        restarts = restarts or [self.unknown.copy()]
        if not equations.is_upwind:
            first = replace(MULTIGRID, viscous_damping=FIRST_VISCOUS * self._wide)
        else:
            first = ordered(POLICY) if equations.is_causal and not self._preconditioning else POLICY
            first = replace(swept(first) if sweeps else first, shortens=not equations.is_convex)
        self.outcome, fallbacks = self._run(first), self._fallbacks(restarts[-1])
        while not self._is_final(self.outcome) and (fallback := next(fallbacks, None)):
            restarts = restarts if self.fallbacks else within_domain(equations, restarts)
            self.unknown[:] = restarts[min(len(self.fallbacks), len(restarts) - 1)]
            self.fallbacks.append(f"after {self.outcome.reason}, {fallback[0]}")
            announce(self.fallbacks[-1])
            self.outcome = fallback[1]()
        return self.outcome

    def _monotone_steps(self) -> Outcome:
        return self.march(None) if self.equations.sweeps is None else self._run(replace(ONLY_SWEEPS, patience=100))

    def _is_final(self, outcome: Outcome) -> bool:
        """The fallbacks are variants of Newton's method, and cannot replace a solver that the user has chosen."""
        users = self._reached_limit(outcome) or not takes_newton_steps(self._user) or outcome.misjudged
        return outcome.converged or outcome.at_round_off or users

    def _reached_limit(self, outcome: Outcome) -> bool:
        return LIMITS.get(outcome.reason) in self._user

    def _fallbacks(self, start: Array) -> Iterator[Attempt]:
        yield "used damped Newton", lambda: self._run(self._method)
        self._blame_preconditioner(start)
        if self._leave_multigrid():
            yield "used Schwarz in place of multigrid", lambda: self._run(self._method)
        if self._wide:
            return
        yield "used vanishing viscosity", self._vanishing_viscosity
        if self._leave_multigrid():
            yield "used Schwarz in place of multigrid", self._vanishing_viscosity
        if self.equations.is_upwind and self.equations.bounds_at(slice(0)) is not None:
            # A bound makes a game of any problem, and policy iteration for a game can cycle.
            yield "used monotone steps", self._monotone_steps

    def _blame_preconditioner(self, start: Array) -> None:
        """End the whole solve if the user's fails where the default works. Finer grids would only fail more slowly."""
        if not self._preconditioning or not self.outcome.krylov_failed:
            return
        trial = Newton(self.equations, self.hierarchy, AUXILIARY, self._method, self._tolerance(), lambda *_: None)
        if trial.solve(start.copy()).converged:
            raise ConvergenceError(
                f"the {self.prefix[:-1]} stage did not converge on the {self.equations.level.grid} grid: "
                f"{self.outcome.reason}. Try the default solver, which converges there, "
                f"without {spelt(self.prefix, steering(self._user))}. -ksp_monitor_true_residual shows more"
            )

    def _leave_multigrid(self) -> bool:
        """Switch to Schwarz from here on, if the linear solves are to blame and the user has not chosen a PC."""
        leave = self._method.options["pc_type"] == "mg" and self.outcome.krylov_failed and "pc_type" not in self._user
        if leave:
            self._method = schwarz(self.equations, self._method)
        return leave

    def _vanishing_viscosity(self) -> Outcome:
        """Start with so much dissipation that the problem is nearly linear, and take it away in steps."""
        factor = float(max(self.equations.level.grid.shape))
        while (factor := factor / 3) > 1.5:
            outcome = self._run(self._method, self.equations.more_viscous(factor), ROUGH_ACCURACY)
            if not outcome.converged:
                return outcome
        return self._run(self._method)

    def _tolerance(self, accuracy: float = 0.0) -> float:
        return self.equations.scales.tolerance(self.equations.level.grid.size, accuracy or self.accuracy)

    def _run(self, method: Method, equations: Equations | None = None, accuracy: float = 0.0) -> Outcome:
        equations, tolerance = equations or self.equations, self._tolerance(accuracy)
        outcome = Newton(equations, self.hierarchy, self.prefix, method, tolerance, self.on_step).solve(self.unknown)
        self.newton_steps += outcome.newton_steps
        self.krylov_steps += outcome.krylov_steps
        self.sweep_rounds += outcome.sweep_rounds
        return outcome
