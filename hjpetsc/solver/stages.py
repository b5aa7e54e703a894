"""The two stages on one level: their guesses, their rounds, and the log of each solve."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.bases.base import Base
from hjpetsc.choices.base import needs_upwind
from hjpetsc.choices.guesses import users_guess
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import Level
from hjpetsc.levels.validation import check_finite
from hjpetsc.options.controls import Controls
from hjpetsc.options.database import AUXILIARY, stage_options, steering
from hjpetsc.parallel.collective import count, largest, mean
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.restart.state import Entry, Phase, StageName, State
from hjpetsc.restart.watcher import Watcher
from hjpetsc.scheme.settings import chooses_band, given_width
from hjpetsc.solver.fallbacks import FallbackSolver
from hjpetsc.solver.outcome import Outcome
from hjpetsc.solver.result import Failed

# The algebraic error, as a share of the range of u, and of the scheme's error for derivatives of size 1.
FINE_ACCURACY, FINE_SHARE = 1e-8, 0.05
COARSE_ACCURACY, COARSE_SHARE = 1e-5, 0.02
# A stored solution whose residual is this many times the tolerance is solved again.
UNSOLVED = 100.0
# What the last resorts on LF multiply the band's width by.
NARROWINGS = (0.25, 0.01)


def accuracy(grid: Grid, order: int) -> float:
    """The algebraic error to aim for, as a share of the range of u. It stays well below the scheme's error."""
    return min(FINE_ACCURACY, FINE_SHARE * max(grid.cells) ** -float(order))


class Stages:
    """They advance `state`. Without a `watcher`, they run silently, and whatever the options say."""

    def __init__(
        self, base: Base, state: State, hierarchy: Hierarchy, controls: Controls, watcher: Watcher | None, guess: Any
    ) -> None:
        self.base, self.state, self.hierarchy = base, state, hierarchy
        self.controls, self.watcher, self.guess = controls, watcher, guess
        self.level, self.scheme = base.level, base.scheme

    def solve_base(self) -> Failed | None:
        state = self.state
        if state.phase is not Phase.BASE:
            return None
        with PETSc.Log.Stage("Lax-Friedrichs"):
            if not any(state.spent) and self.base.needs_guess:
                state.u_base = self._best_guess("lf")
            if not (failed := self._solve_rounds("lf", state.u_base)):
                self._advance(Phase.DONE if self.scheme.name == "lf" else Phase.BASE_SOLVED)
            return failed

    def correct(self, may_narrow: bool) -> Failed | None:
        state = self.state
        if state.phase is Phase.DONE:
            return None
        with PETSc.Log.Stage("Corrector"):
            if state.phase is Phase.BASE_SOLVED:
                state.u, state.phase = self._best_guess("u"), Phase.CORRECTING
            failed = self._solve_rounds("corrector", state.answer)
            may_narrow &= state.base == "lf" and chooses_band(self.scheme) and not steering(stage_options("corrector_"))
            may_narrow &= self.controls.solver == "newton"
            while failed and may_narrow and (narrower := [each for each in NARROWINGS if each < state.narrowing]):
                state.narrowing, state.u = narrower[0], state.u_base.copy()
                state.log[-1]["fallbacks"].append(
                    f"after {failed.outcome.reason}, narrowed the band to {narrower[0]:g} of its width"
                )
                failed = self._solve_rounds("corrector", state.answer)
            if failed:
                state.u = None
            else:
                self._advance(Phase.DONE)
            return failed

    def judge_stored(self) -> int:
        """Reopen any stage that a checkpoint calls solved but that is not. Returns the nodes corrected only in part."""
        state, comm = self.state, self.level.comm

        def holds(name: StageName, phase: Phase, residual: Array) -> bool:
            tolerance = self.base.equations(replace(state, phase=phase)).scales.tolerance(
                self.level.grid.size, self._accuracy(name)
            )
            return bool(np.sqrt(comm.allreduce(np.square(residual).sum())) <= UNSOLVED * tolerance)

        if state.phase is Phase.BASE:
            return 0
        first = self.base.equations(replace(state, phase=Phase.BASE))
        if not holds("lf", Phase.BASE, first.residual(state.u_base)):
            self.base.forget()
            state.phase, state.u, state.reference, state.rounds = Phase.BASE, None, state.u_base.copy(), 0
        elif state.phase is Phase.DONE and state.u is not None:
            if state.revised and state.base == "upwind" and self._keeps_answer():
                return 0
            residual = whole = self.base.equations(state).residual(state.u)
            if state.partly_corrected:
                # Some share of the correction solves a node's equation if the two residuals differ in sign.
                residual = np.median([0 * whole, whole, first.residual(state.u)], axis=0)
            if holds("corrector", Phase.DONE, residual):
                return count(comm, np.abs(whole) > UNSOLVED * largest(comm, np.abs(residual)))
            state.phase, state.partly_corrected = Phase.CORRECTING, False
        return 0

    def _keeps_answer(self) -> bool:
        """An earlier release's answer stands if it keeps today's bounds to within a cell. It is moved onto them."""
        equations, u, free = self.base.equations(self.state), self.state.answer, self.level.free
        bounds = equations.bounds_at(slice(None))
        within = u if bounds is None else np.where(free, np.clip(u, *bounds), u)
        cell = float(equations.scales.slope @ self.level.grid.spacing)
        if keeps := largest(self.level.comm, np.abs(within - u)) <= cell:
            u[:] = within
        return keeps

    def _best_guess(self, field: str) -> Array:
        below = self.hierarchy.grids[self.state.depth + 1 :]
        candidates = self.base.guesses(self.state, below[0] if below else None)
        if self.guess is not None and self.base.needs_guess and self.base.traits.marched_from is None:
            candidates.append(users_guess(self.level, self.guess, field))
        best = min(candidates, key=self.base.equations(self.state).norm) if len(candidates) > 1 else candidates[0]
        return best.copy()

    def _solve_rounds(self, name: StageName, unknown: Array) -> Failed | None:
        while (outcome := self._solve(name, unknown)).converged:
            if not self.base.next_round(self.state):
                return None
        theta, admits_lf = self.level.problem.theta, needs_upwind(self.level) is None
        return Failed(self.level.grid, self.scheme, self.state.base, name, outcome, theta, admits_lf)

    def _accuracy(self, name: StageName) -> float:
        """A coarse level only feeds guesses and the estimate, except that the last LF may set the finest band."""
        grid, order = self.level.grid, self.scheme.order
        is_final = self.state.depth <= (name == "lf" and self.state.base == "lf" and not given_width(self.scheme, grid))
        # Monotone steps gain each digit slowly, and their residual need only be small beside the cost of waiting.
        if is_final and not self.base.equations(self.state).is_degenerate:
            return accuracy(grid, order)
        return max(accuracy(grid, order), min(COARSE_ACCURACY, COARSE_SHARE * max(grid.cells) ** -float(order)))

    def _solve(self, name: StageName, unknown: Array) -> Outcome:
        state, grid, watcher = self.state, self.level.grid, self.watcher
        equations = self.base.equations(state)
        newton_before, krylov_before, seconds_before = state.spent
        started = time.perf_counter() - seconds_before

        def on_step(step: int, norm: float, krylov_steps: int, iterate: Array) -> None:
            if not step and not np.isfinite(norm) and not state.depth and name == "lf":
                check_finite(self.level, iterate)
            state.spent = stage.newton_steps + step, stage.krylov_steps + krylov_steps, time.perf_counter() - started
            if watcher:
                watcher.step(state, name, step, norm, krylov_steps)

        prefix = f"{name}_" if watcher else AUXILIARY
        stage = FallbackSolver(prefix, equations, unknown, self._accuracy(name), self.hierarchy, on_step)
        stage.newton_steps, stage.krylov_steps = int(newton_before), int(krylov_before)
        if self.controls.solver == "pseudo-time" and watcher:
            outcome = stage.march(self.controls.tau)
        else:
            restarts = [each for each in (state.coarse_u, state.u_base) if each is not None and equations.width > 1]
            outcome = stage.solve(restarts, lambda text: watcher.say(f"{grid} {name}: {text}") if watcher else None)
        state.spent = State.spent
        state.log.append(
            Entry(
                name=name,
                base=state.base,
                shape=list(grid.shape),
                converged=outcome.converged,
                reason=outcome.reason,
                residual=outcome.residual,
                tolerance=equations.scales.tolerance(grid.size, stage.accuracy),
                newton_steps=stage.newton_steps,
                krylov_steps=stage.krylov_steps,
                sweep_rounds=stage.sweep_rounds,
                seconds=time.perf_counter() - started,
                fallbacks=stage.fallbacks,
            )
        )
        if watcher:
            watcher.finished(state.log[-1])
        return outcome

    def _advance(self, phase: Phase) -> None:
        """Close a stage. If that completes the level, note how far the answer lies from the one before."""
        state, level = self.state, self.level
        state.phase = phase
        before = state.coarse_base if self.scheme.name == "lf" else state.coarse_u
        if phase is Phase.DONE and before is not None:
            change, compared = np.abs(state.answer - before), self.base.comparable
            state.log[-1]["mean_change"] = mean(level.comm, change[compared])
            if state.base == "upwind":
                # Between the coarser grid's nodes, the error of interpolating across a kink would pass for a change.
                # A staircase of obstacles has errors of that size, and at any node.
                nearest = level.free & _nearest_to(self.hierarchy.grids[state.depth + 1], level)
                compared = nearest | compared if level.obstacle_nodes else nearest
            state.log[-1]["change"] = largest(level.comm, change[compared])
        if self.watcher:
            self.watcher.save(state)


def _nearest_to(coarser: Grid, level: Level) -> Array:
    """Whether each node is the nearest one to a node of the coarser grid."""
    near = np.ones(level.mesh.shape, bool, order="F")
    for axis, part in enumerate(level.mesh.window):
        places = np.arange(part.start, part.stop) * (ratio := coarser.cells[axis] / level.grid.cells[axis])
        near.swapaxes(0, axis)[np.abs(places - np.rint(places)) > 0.501 * ratio] = False
    return near.ravel("F")
