"""Grid sequencing: LF and then the corrector on each level, from the coarsest up."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ..collective import count, largest
from ..grid import Array, Grid
from ..scheme.settings import Scheme, chooses_band
from .band import corrector_equations
from .calibration import check_monotone, lf_equations
from .controls import Controls
from .equations import Equations
from .guesses import best_of, cold_start, next_state, users_guess
from .hierarchy import Hierarchy
from .level import Level
from .newton import Outcome
from .runtime import PETSc, event
from .stage import Stage
from .state import State
from .vetting import check_finite
from .watcher import Watcher

MOST_ROUNDS = 12


def accuracy(grid: Grid, order: int) -> float:
    """The algebraic error to aim for, as a share of the range of u. It stays well below the scheme's error."""
    return min(1e-8, 0.05 * max(grid.cells) ** -float(order))


class Sequence:
    """After `run`, `level` and `equations` are the finest level's, and `failure` says why it was not solved."""

    level: Level
    equations: Equations
    clipped: Array

    def __init__(self, hierarchy: Hierarchy, scheme: Scheme, controls: Controls, watcher: Watcher, guess: Any) -> None:
        self.hierarchy, self.scheme, self.controls, self.watcher = hierarchy, scheme, controls, watcher
        self.guess = guess
        self.failure: tuple[str, Outcome] | None = None
        self.state = watcher.resume() or self._first_state()

    def run(self) -> None:
        while True:
            self.level = self.hierarchy.levels[self.state.depth]
            solved = self._solve_level()
            if not self.state.depth:
                return
            finer = self.hierarchy.levels[self.state.depth - 1]
            with event("Interpolate"):
                self.state = (
                    next_state(self.state, self.level, finer, self.scheme.order)
                    if solved
                    else replace(cold_start(finer, self.state.depth - 1), log=self.state.log)
                )

    def _first_state(self) -> State:
        scheme, levels = self.scheme, self.hierarchy.levels
        depth = len(levels) - 1
        if not self.controls.sequence:
            depth = 0
        elif self.guess is not None:
            # The band's width comes from the change in LF since the level below.
            depth = min(depth, int(chooses_band(scheme)))
        if self.guess is None:
            return cold_start(levels[depth], depth)
        guess = users_guess(levels[depth], self.guess, "lf")
        return State(depth, arrays={"reference": guess, "lf": guess.copy()})

    def _solve_level(self) -> bool:
        """Whether LF, at least, was solved."""
        state, arrays = self.state, self.state.arrays
        self.clipped = np.zeros(self.level.mesh.size, bool)
        self._calibrate()
        with PETSc.Log.Stage("Lax-Friedrichs"):
            if state.stage == "lf":
                if not self._solve_lf():
                    return False
                self._advance("lf" if self.scheme.name == "lf" else None)
            else:
                self.monotonicity = check_monotone(self.equations, self.scheme, arrays["lf"])
        if self.scheme.name == "lf":
            return True
        with PETSc.Log.Stage("Corrector"):
            with event("Band"):
                self.equations = corrector_equations(self.equations, self.scheme, arrays["lf"], arrays.get("coarse_lf"))
            if state.stage == "done":
                self.equations = self.equations.eased(*state.easing)
                self.clipped = self.equations.clipped(arrays["u"])
                return True
            arrays["u"] = best_of(self.equations, self._corrector_guesses())
            if self._solve("corrector", arrays["u"]):
                self.clipped = self.equations.clipped(arrays["u"])
                state.calm = not count(self.level.comm, self.clipped)
                self._advance("u")
            elif state.depth:
                del arrays["u"]
        return True

    def _calibrate(self) -> None:
        state = self.state
        self.equations, self.inflow_nodes = lf_equations(
            self.level, self.scheme, state.arrays["reference"], state.flat, state.rounds
        )

    def _solve_lf(self) -> bool:
        """Solve, and choose the dissipation anew for as long as the solution outgrows it."""
        state, arrays = self.state, self.state.arrays
        candidates = [arrays[name] for name in ("lf", "coarse_lf") if name in arrays]
        arrays["lf"] = best_of(self.equations, candidates + self._users("lf"))
        while self._solve("lf", arrays["lf"]):
            blind = "coarse_lf" not in arrays and not state.rounds
            if state.depth and self.scheme.gamma is not None:
                return True
            self.monotonicity = check_monotone(self.equations, self.scheme, arrays["lf"])
            settled = self.monotonicity.monotone or self.scheme.gamma is not None
            if (settled and not blind) or state.rounds == MOST_ROUNDS:
                return True
            arrays["reference"], state.flat, state.rounds = arrays["lf"].copy(), False, state.rounds + 1
            self._calibrate()
        return False

    def _corrector_guesses(self) -> list[Array]:
        state, arrays = self.state, self.state.arrays
        if state.stage == "correcting":
            return [arrays["u"]]
        state.stage = "correcting"
        if "coarse_u" not in arrays:
            return self._users("u") or [arrays["lf"]]
        # The correction is of order h, like the band. Scaled down, it keeps the level below's clipped set.
        shrink = self.level.grid.diagonal / self.hierarchy.levels[state.depth + 1].grid.diagonal
        scaled = arrays["lf"] + shrink**self.scheme.p * (arrays["coarse_u"] - arrays["coarse_lf"])
        return [scaled, *([arrays["u"], arrays["coarse_u"]] if state.calm else []), *self._users("u")]

    def _accuracy(self, name: str) -> float:
        """A coarse level only feeds guesses and the estimate, except that the last LF sets the finest band."""
        grid, order = self.level.grid, self.scheme.order
        if self.state.depth <= (name == "lf"):
            return accuracy(grid, order)
        return max(accuracy(grid, order), min(1e-5, 0.02 * max(grid.cells) ** -float(order)))

    def _users(self, name: str) -> list[Array]:
        return [] if self.guess is None else [users_guess(self.level, self.guess, name)]

    def _solve(self, name: str, unknown: Array) -> bool:
        grid, (newton_before, krylov_before, seconds_before) = self.level.grid, self.state.spent
        started = time.perf_counter() - seconds_before

        def on_step(step: int, norm: float, krylov_steps: int, iterate: Array) -> None:
            if not step and not np.isfinite(norm):
                check_finite(self.level, iterate)
            spent = stage.newton_steps + step, stage.krylov_steps + krylov_steps, time.perf_counter() - started
            self.state.spent = spent
            self.watcher.step(self.state, name, step, norm, krylov_steps)

        stage = Stage(name, self.equations, unknown, self._accuracy(name), self.hierarchy, on_step)
        stage.newton_steps, stage.krylov_steps = int(newton_before), int(krylov_before)
        if self.controls.solver == "pseudo-time":
            outcome = stage.march(self.controls.tau)
        else:
            outcome = stage.solve(
                self.scheme, self.state.arrays.get("coarse_u"), lambda text: self.watcher.say(f"{grid} {name}: {text}")
            )
        self.equations, self.state.easing = stage.equations, stage.easing
        self.state.spent = State.spent
        self.state.log.append(
            {
                "name": name,
                "shape": list(grid.shape),
                "converged": outcome.converged,
                "reason": outcome.reason,
                "residual": outcome.residual,
                "tolerance": self.equations.scales.tolerance(grid.size, stage.accuracy),
                "newton_steps": stage.newton_steps,
                "krylov_steps": stage.krylov_steps,
                "seconds": time.perf_counter() - started,
                "fallbacks": stage.fallbacks,
            }
        )
        self.watcher.finished(self.state.log[-1])
        self.failure = None if outcome.converged else (name, outcome)
        return outcome.converged

    def _advance(self, answer: str | None) -> None:
        """Close a stage. If the array `answer` completes the level, note how far it moved from the level below."""
        state, level = self.state, self.level
        state.stage = "done" if answer else "corrector"
        if f"coarse_{answer}" in state.arrays:
            change = np.abs(state.arrays[answer] - state.arrays[f"coarse_{answer}"])  # type: ignore[index]
            state.log[-1]["change"] = largest(level.comm, change[level.free])
        self.watcher.save(state)
