"""Grid sequencing: choose a base, and then solve both stages on each level, from the coarsest up."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from hjpetsc.bases.base import Base
from hjpetsc.choices.base import Choice, from_problem, needs_upwind
from hjpetsc.grids.grid import Array
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.options.controls import Controls
from hjpetsc.options.database import stage_options, steering, wants_newton
from hjpetsc.restart.state import WITHOUT_CHOICE, Entry, Phase, State
from hjpetsc.restart.watcher import Watcher
from hjpetsc.scheme.settings import Scheme, chooses_band, lf_setting
from hjpetsc.solver.grid_sequence import GridSequence
from hjpetsc.solver.result import Failed, Solved
from hjpetsc.solver.smoothness import smoothness_test

# The error estimate needs the answer on this many levels below the finest.
ESTIMATE_DEPTH = 2


class NestedIteration:
    """`log` lists the solves so far, whatever becomes of `run`. Without a `watcher`, no solver option applies."""

    def __init__(
        self, hierarchy: Hierarchy, scheme: Scheme, controls: Controls, watcher: Watcher | None, guess: Any
    ) -> None:
        self.sequence, self.scheme, self.watcher = GridSequence(hierarchy, controls, guess), scheme, watcher
        self.log: list[Entry] = []
        self._coarse_solutions: dict[int, Array] = {}
        self._swept = not watcher or (controls.solver == "newton" and not wants_newton(stage_options("lf_")))

    def run(self, resumed: State | None = None, admit: Callable[[str], None] = lambda base: None) -> Solved | Failed:
        """`admit` may refuse a base before its work begins."""
        if resumed and not self._is_outdated(resumed):
            admit(resumed.base)
            self.log, name = resumed.log, resumed.base
            result = self._refine(self._base(name, resumed.depth), resumed, judged=False)
        else:
            admit(self._choice.base)
            name, result = self._choice.base, self._refine(*self._first(self._choice))
        other = self._other_base(name)
        if other and (isinstance(result, Failed) or result.findings.spurious_extrema):
            cause = (
                result.outcome.reason
                if isinstance(result, Failed)
                else f"{result.findings.spurious_extrema} spurious extrema"
            )
            self.log[-1]["fallbacks"].append(f"after {cause}, changed to the {other} base")
            self._coarse_solutions.clear()
            admit(other)
            return self._refine(*self._first(Choice(other, f"the {name} base failed")))
        return result

    @cached_property
    def _choice(self) -> Choice:
        choice = from_problem(
            self.sequence.hierarchy.finest, self.scheme, self.sequence.traits, self.sequence.controls.in_table
        )
        if choice is None and self.sequence.has_unreachable_nodes:
            return Choice("upwind", "some states cannot reach the target")
        if choice is None:
            choice, self._coarse_solutions = smoothness_test(
                self.sequence.for_smoothness_test(), self.scheme.stabiliser
            )
        return choice

    def _is_outdated(self, state: State) -> bool:
        """Whether a checkpoint holds unfinished work on LF from before there was a choice, which is now upwind."""
        finished = state.phase is Phase.DONE and not state.depth
        return state.reason == WITHOUT_CHOICE and not finished and self._choice.base == "upwind"

    def _other_base(self, name: str) -> str | None:
        """The base to turn to if this one fails, unless the user has chosen it or may be the cause."""
        scheme, steered = self.scheme, any(steering(stage_options(prefix)) for prefix in ("lf_", "corrector_"))
        if (
            scheme.base
            or steered
            or needs_upwind(self.sequence.hierarchy.finest)
            or self.sequence.controls.solver != "newton"
            or any(e["base"] != name for e in self.log)
        ):
            return None
        if name == "upwind":
            return None if self.sequence.traits.is_traced and not self.sequence.hierarchy.finest.problem.flux else "lf"
        return "upwind" if scheme.name == "cutoff" and not lf_setting(replace(scheme, order=2)) else None

    def _base(self, name: str, depth: int) -> Base:
        return self.sequence.base(name, depth, self.scheme, self._swept)

    def _first(self, choice: Choice) -> tuple[Base, State]:
        sequence, most = self.sequence, len(self.sequence.hierarchy.grids)
        if not sequence.controls.sequence:
            most = 0
        elif sequence.guess is not None:
            # On LF, the band's width comes from the change since the level below.
            most = int(choice.base == "lf" and chooses_band(self.scheme))
        elif choice.base == "upwind" and (ESTIMATE_DEPTH in self._coarse_solutions or not self._needs_coarse_guess()):
            most = ESTIMATE_DEPTH if sequence.controls.estimates or self._needs_coarse_guess() else 0
        depth = sequence.coarsest(most)
        base = self._base(choice.base, depth)
        return base, sequence.start(base, depth, choice, self.log)

    def _needs_coarse_guess(self) -> bool:
        traits = self.sequence.traits
        return self._base("upwind", 0).needs_guess and (traits.marched_from is None or bool(traits.convexity))

    def _refine(self, base: Base, state: State, judged: bool = True) -> Solved | Failed:
        while True:
            stages = self.sequence.stages(base, state, self.watcher)
            reduced, judged = 0 if judged else stages.judge_stored(), True
            if (
                state.depth in self._coarse_solutions
                and self.sequence.guess is None
                and self.sequence.controls.sequence
            ):
                state.reference = state.u_base = self._coarse_solutions.pop(state.depth)
                state.flat = False
            failed = stages.solve_base()
            if not failed and (base.corrects_every_level or state.depth <= ESTIMATE_DEPTH):
                failed = stages.correct(may_narrow=not self._other_base(state.base))
            if not state.depth:
                return failed or self._solved(base, state, reduced)
            base, state = self.sequence.up(base, state)

    def _solved(self, base: Base, state: State, reduced_nodes: int) -> Solved:
        suits_lf, findings = "gamma" in base.level.problem.scheme_defaults, base.findings(state)
        return Solved(
            level=base.level,
            grids=self.sequence.hierarchy.grids,
            scheme=replace(base.scheme, base=state.base),
            reason=state.reason,
            u_base=state.u_base,
            u=state.answer,
            scales=base.equations(state).scales,
            findings=findings,
            comparable=base.comparable,
            narrowed=state.narrowing < 1,
            reduced_nodes=reduced_nodes or findings.reduced_nodes,
            has_jumps=not suits_lf
            and (state.base == "lf" or self.sequence.controls.estimates)
            and self.sequence.traits.has_jumps,
            traits=self.sequence.traits,
            log=[entry for entry in state.log if entry["base"] == state.base],
            state=state,
        )
