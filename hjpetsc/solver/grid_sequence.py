"""The levels of one solve: a base on each, its first state, and the step from one level to the next."""

import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

from hjpetsc.bases.base import Base
from hjpetsc.bases.lf.base import LaxFriedrichs
from hjpetsc.bases.upwind.base import Upwind
from hjpetsc.choices.base import Choice
from hjpetsc.choices.guesses import cold_start, next_state, users_guess
from hjpetsc.choices.traits import Traits
from hjpetsc.levels.footprint import is_plain
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.sweeping import COMPILED_NODES, compiles
from hjpetsc.options.controls import Controls
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.runtime import event
from hjpetsc.restart.state import Entry, Phase, State
from hjpetsc.restart.watcher import Watcher
from hjpetsc.scheme.settings import Scheme
from hjpetsc.scheme.upwind.traced import long_list
from hjpetsc.solver.reachability import unreachable_nodes
from hjpetsc.solver.stages import Stages

BASES: dict[str, type[Base]] = {"lf": LaxFriedrichs, "upwind": Upwind}


class GridSequence:
    def __init__(self, hierarchy: Hierarchy, controls: Controls, guess: Any) -> None:
        self.hierarchy, self.controls, self.guess = hierarchy, controls, guess
        self.traits = traits = Traits(
            hierarchy, None if guess is None else partial(users_guess, guess=guess, name="lf")
        )
        self._compiled = cache(
            lambda: compiles(hierarchy.finest, traits.moves, traits.search_compiles, controls.compile, self._marches)
        )
        self._spares_numba = False
        self._examined: set[int] = set()
        for depth in range(len(hierarchy.grids) if long_list(hierarchy.finest.problem) else 0):
            compiled = self._compiled()
            if kernel := hierarchy.level(depth).traced.kernel:
                kernel.lists.compiled = compiled

    @property
    def _marches(self) -> bool:
        finest = self.hierarchy.finest
        return self.traits.is_isotropic and finest.data_nodes > 0 and is_plain(finest.problem, Scheme())

    @cached_property
    def has_unreachable_nodes(self) -> bool:
        """Collective. They are then blocked, on each level as it is first used."""
        return self.traits.may_not_arrive and self._exclude_unreachable(0)

    def _exclude_unreachable(self, depth: int) -> bool:
        self._examined.add(depth)
        level = self.hierarchy.level(depth)
        found = unreachable_nodes(Upwind(level, Scheme("lf"), self.traits, True, self._compiled), self.hierarchy)
        if any_found := bool(count(level.comm, found)):
            level.exclude(found)
        return any_found

    def base(self, name: str, depth: int, scheme: Scheme, swept: bool) -> Base:
        if self.has_unreachable_nodes and depth not in self._examined:
            self._exclude_unreachable(depth)
        return self.base_on(self.hierarchy, name, depth, scheme, swept)

    def base_on(self, hierarchy: Hierarchy, name: str, depth: int, scheme: Scheme, swept: bool) -> Base:
        """For any problem that has this one's traits."""
        level = hierarchy.level(depth, BASES[name].factors_sources)
        scheme = replace(scheme, order=2) if name == "upwind" else scheme
        spared = self._spares_numba and level.grid.size < COMPILED_NODES
        return BASES[name](level, scheme, self.traits, swept, (lambda: False) if spared else self._compiled)

    def for_smoothness_test(self) -> "GridSequence":
        """Small grids are solved without Numba, which a solve that ends on LF would load for nothing."""
        sequence = copy.copy(self)
        sequence._spares_numba = self.traits.is_isotropic and not self.controls.compile
        return sequence

    def coarsest(self, most: int) -> int:
        """The depth to start from. A grid on which a front has vanished is of no use."""
        depth = min(most, len(self.hierarchy.grids) - 1)
        while depth and self.hierarchy.finest.problem.front is not None and not self.hierarchy.level(depth).data_nodes:
            depth -= 1
        return depth

    def start(self, base: Base, depth: int, choice: Choice, log: list[Entry]) -> State:
        state = cold_start(base.level, depth)
        if self.guess is not None:
            guess = users_guess(base.level, self.guess, "lf")
            state = State(depth, guess, guess.copy())
        return replace(state, base=choice.base, reason=choice.reason, staircase=self.hierarchy.data.staircase, log=log)

    def stages(self, base: Base, state: State, watcher: Watcher | None) -> Stages:
        return Stages(base, state, self.hierarchy, self.controls, watcher, self.guess)

    def up(self, base: Base, state: State) -> tuple[Base, State]:
        """On the next finer level. If this one's first stage failed, that starts afresh."""
        finer = self.base(state.base, state.depth - 1, base.scheme, base.swept)
        if state.phase is Phase.BASE:
            return finer, self.start(finer, state.depth - 1, Choice(state.base, state.reason), state.log)
        level = finer.level
        cone = len(level.sources) == 1 and not (finer.needs_guess or any(level.grid.periodic) or self.traits.is_rough)
        with event("Interpolate"):
            return finer, next_state(
                state, base.level, level, base.scheme.order, finer.needs_guess, cone and level.only_sources
            )
