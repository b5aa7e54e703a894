"""LF as a base. Its rounds choose the dissipation anew for as long as the solution outgrows it."""

from hjpetsc.bases.base import Base, Findings
from hjpetsc.bases.lf.band import corrector_equations
from hjpetsc.bases.lf.calibration import Monotonicity, check_monotone, gamma_of, lf_equations
from hjpetsc.bases.lf.equations import LfEquations
from hjpetsc.bases.lf.extrema import count_spurious_extrema
from hjpetsc.choices.scales import measure
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.runtime import event
from hjpetsc.restart.state import Phase, State

MOST_ROUNDS = 12
MISLED = 4.0


class LaxFriedrichs(Base):
    factors_sources = corrects_every_level = True
    _lf: LfEquations | None = None
    _corrector: LfEquations | None = None
    _monotonicity: Monotonicity | None = None

    def equations(self, state: State) -> LfEquations:
        if self._lf is None:
            convex = self.scheme.gamma is not None or self.traits.convexity != 0
            self._lf = lf_equations(self.level, self.scheme, convex, state.reference, state.flat, state.rounds)
        if state.phase is Phase.BASE or self.scheme.name == "lf":
            return self._lf
        if self._corrector is None:
            with event("Band"):
                self._corrector = corrector_equations(self._lf, self.scheme, state.u_base, state.coarse_base)
        return self._corrector.narrowed(state.narrowing)

    def forget(self) -> None:
        self._lf = self._corrector = self._monotonicity = None

    def guesses(self, state: State, coarser: Grid | None) -> list[Array]:
        if state.phase is Phase.BASE:
            return [state.u_base] if state.coarse_base is None else [state.u_base, state.coarse_base]
        if coarser is None or state.u is None or state.coarse_u is None or state.coarse_base is None:
            return [state.u_base]
        # The correction is of order h, like the band. Scaled down, it keeps the level below's clipped set.
        shrink = self.level.grid.diagonal / coarser.diagonal
        scaled = state.u_base + shrink**self.scheme.p * (state.coarse_u - state.coarse_base)
        return [scaled, state.u, state.coarse_u] if state.unclipped else [scaled]

    def next_round(self, state: State) -> bool:
        if state.phase is not Phase.BASE:
            if state.depth:
                state.unclipped = not count(self.level.comm, self.equations(state).clipped(state.answer))
            return False
        if state.depth and self.scheme.gamma is not None:
            return False
        blind = (state.coarse_base is None and not state.rounds) or self._was_misled(state)
        settled = self._checked(state).monotone or self.scheme.gamma is not None
        if (settled and not blind) or state.rounds == MOST_ROUNDS:
            return False
        state.reference, state.flat, state.rounds = state.u_base.copy(), False, state.rounds + 1
        self.forget()
        return True

    def findings(self, state: State) -> Findings:
        equations, comm = self.equations(state), self.level.comm
        terms, check, clipped = equations.terms, self._checked(state), equations.clipped(state.answer)
        size = equations.scales.size
        return Findings(
            clipped=clipped,
            gamma=gamma_of(equations, self.scheme),
            monotone=check.monotone,
            gamma_needed=check.gamma_needed,
            least_growth=check.least_growth + terms.theta,
            inflow_nodes=comm.allreduce(sum(rule.trapped for rule in terms.outflow.values())),
            width=terms.width,
            limit=terms.limit if self.scheme.name == "limiter" else None,
            spurious_extrema=0
            if terms.lf is None
            else count_spurious_extrema(self.level, state.answer, terms.lf, clipped, size),
            reduced_nodes=count(comm, self.level.free & (terms.share < 1)),
        )

    def _was_misled(self, state: State) -> bool:
        """Whether the guess, which set the dissipation and the tolerance, had slopes of another size."""
        equations = self.equations(state)
        ratios = measure(self.level, state.u_base, equations.terms.theta, flat=False).slope / equations.scales.slope
        return bool(ratios.max() > MISLED or ratios.max() < 1 / MISLED)

    def _checked(self, state: State) -> Monotonicity:
        assert self._lf is not None
        self._monotonicity = self._monotonicity or check_monotone(self._lf, self.scheme, state.u_base)
        return self._monotonicity
