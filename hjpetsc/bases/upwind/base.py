"""Upwinding as a base. The corrector's rounds are steps of defect correction."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from types import MappingProxyType
from typing import Any

import numpy as np

from hjpetsc.bases.base import Base, Findings
from hjpetsc.bases.upwind.correction import Correction
from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.bases.upwind.fluxes import Fluxes, eikonal_fluxes, general_fluxes
from hjpetsc.bases.upwind.sweeps import eikonal_sweeps, flow_sweeps
from hjpetsc.bases.upwind.waiting import waiting_cost
from hjpetsc.choices.fronts import front_guess
from hjpetsc.choices.scales import Scales, measure
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.levels.footprint import is_plain
from hjpetsc.levels.trends import with_trends
from hjpetsc.parallel.collective import largest, mean, means, smallest, together
from hjpetsc.parallel.runtime import event
from hjpetsc.restart.state import Phase, State
from hjpetsc.scheme.coarsening import empty_summary, summarise
from hjpetsc.scheme.settings import given_width
from hjpetsc.scheme.tracing.forms import Eikonal
from hjpetsc.scheme.upwind.cones import cone_errors
from hjpetsc.scheme.upwind.slopes import Limiter, capped_central, cautious_central, minmod

# The limiter and the steps of defect correction. A travel time is continuous, and its medium's many
# small jumps bias the minmod. A value function may jump, and there a sharper limiter makes the steps diverge.
# If H is not convex, it would steepen kinks that the solution does not have.
FOR_FRONTS, FOR_VALUES = (capped_central, 3), (minmod, 2)
# The first stage is solved again if its solution calls for a tolerance this many times smaller than its guess did.
STRICTER = 10.0
MOST_ROUNDS = 4
# The price of giving up, in typical costs of crossing the box.
PRICE = 1e6
# The further nodes that a cubic from the coarser grid carries a boundary value to.
CUBIC_REACH = 3
# A derivative of the wrong sign, as a share of the others, that differencing can explain.
NOISE = 1e-4


class Upwind(Base):
    factors_sources = corrects_every_level = False
    _first: UpwindEquations | None = None
    _settled: UpwindEquations | None = None
    _corrector: UpwindEquations | None = None
    _cone_defects: Mapping[int, Array] = MappingProxyType({})
    _correction: Correction | None = None

    @cached_property
    def _eikonal(self) -> Eikonal | None:
        return self.level.traced.eikonal if is_plain(self.level.problem, self.scheme) else None

    @cached_property
    def needs_guess(self) -> bool:  # type: ignore[override]
        return not (self._eikonal and self.level.data_nodes and self.swept)

    @cached_property
    def comparable(self) -> Array:  # type: ignore[override]
        """Where u does not attain its data, the interpolation across that jump would pass for an error."""
        level = self.level
        if level.only_sources:
            return level.free
        beside_data = np.any(level.mesh.neighbours(level.has_data), axis=0)
        return level.free & (level.nearby_largest(beside_data * 1.0, CUBIC_REACH) == 0)

    def equations(self, state: State) -> UpwindEquations:
        if state.phase is Phase.BASE:
            self._first = self._first or self._monotone(state.reference, state.flat)
            return self._first
        if self.scheme.name == "lf":
            return self._at_solution(state)
        self._corrector = self._corrector or self.corrected(state)
        return self._corrector

    def forget(self) -> None:
        self._first = self._settled = self._corrector = self._correction = None

    def guesses(self, state: State, coarser: Grid | None) -> list[Array]:
        if state.phase is not Phase.BASE:
            return [self._start() if self.equations(state).is_degenerate else state.u_base]
        if self.traits.marched_from is not None and (state.coarse_base is None or self._from_bound is not None):
            state.reference, state.flat = self._start(), False
            return [state.reference]
        # Coarse grids close passages and lose roads, and Newton moves a front by few nodes a step.
        if self.needs_guess and self.traits.front_direction and (state.flat or self.traits.is_rough):
            state.reference, state.flat = front_guess(self.level, self.traits.front_direction, self.compiled()), False
            return [state.reference]
        return (
            [state.u_base] if state.coarse_base is None or not self.needs_guess else [state.u_base, state.coarse_base]
        )

    def next_round(self, state: State) -> bool:
        if self.level.problem.ergodic:
            u, free = state.u_base if state.phase is Phase.BASE else state.answer, self.level.free
            u[free] -= smallest(self.level.comm, u[free])
        if state.phase is not Phase.BASE:
            if state.rounds + 1 >= self._limiting[1]:
                return False
            state.reference, state.rounds, self._corrector = state.answer.copy(), state.rounds + 1, None
            if self.equations(state).is_degenerate:
                state.answer[:] = self._start()
            return True
        before, after = self.equations(state).scales, self._at_solution(state).scales
        again = self.needs_guess and state.rounds < MOST_ROUNDS
        again = again and (state.flat or before.size * before.rate > STRICTER * after.size * after.rate)
        state.reference, state.flat, state.rounds = (
            state.u_base.copy() if again else state.u_base,
            False,
            again * (state.rounds + 1),
        )
        if again:
            self._first, self._settled = self._settled, None
        return again

    def findings(self, state: State) -> Findings:
        level, comm, equations = self.level, self.level.comm, self._at_solution(state)
        fastest, least_growth, least_speed = self._eikonal.fastest if self._eikonal else 0.0, 0.0, 0.0
        if self.needs_guess:
            extremes = [[0.0, -np.inf, 0.0]]
            for block, linear in equations.linears(state.u_base):
                total = 2 * block.spacing * linear.diffusion
                wrong = (np.abs(linear.drift) - total) / (total.sum(axis=0) + 1e-300)
                growth = np.delete(linear.reaction, block.pinned).min(initial=np.inf)
                if linear.links is not None:
                    wrong = np.vstack([wrong, -linear.links.min(axis=(0, 1)) / (linear.diagonal + 1e-300)])
                extremes.append([(np.abs(linear.drift) * block.spacing).max(), -growth, wrong.max()])
            fastest, least_growth, least_speed = (
                sign * largest(comm, column, -np.inf)
                for sign, column in zip((1 / max(level.grid.widest), -1, -1), np.transpose(extremes), strict=True)
            )
        last, links = self.equations(state), equations.links
        # Under a convex H paths come to rest at a minimum of u, and under a concave one at a maximum.
        resting = [side for side in (LOW, HIGH) if level.problem.theta and SIGNS[side] * self.traits.convexity <= 0]
        return Findings(
            withheld=max(map(self._correction.withheld, resting), default=0.0) if self._correction else 0.0,
            clipped=last.at_band(state.answer),
            gamma=fastest,
            monotone=least_speed > -NOISE,
            gamma_needed=0.0,
            least_growth=least_growth,
            inflow_nodes=comm.allreduce(sum(flux.trapped.size for flux in equations.fluxes.on.values())),
            width=last.half_width,
            flux=equations.fluxes.way,
            flux_reason=equations.fluxes.reason,
            stencil="box" if links and len(links.steps) > links.switches else "star",
            stencil_limit=links.limit if links else None,
            ergodic_constant=last.ergodic_constant(state.answer) if last.is_ergodic else None,
        )

    def giving_up(self) -> tuple[UpwindEquations, float]:
        """The first stage's equations if any path may end at a price far above its cost. And that price."""
        level = self.level
        start = level.pin(np.full(level.mesh.size, level.mean_known()))
        usual = measure(level, start, 0.0, flat=True)
        size = PRICE * usual.size
        scales = Scales(size, size + usual.magnitude, size / np.array(level.grid.spacing))
        bounds = level.unbounded()
        bounds[HIGH] = price = level.mean_known() + size
        equations = self._general(level.pin(bounds[HIGH].copy()), scales, 0.0)
        # At a flat start the best move may be to rest, so the rates are taken from steep slopes.
        scales = _with_rates(equations, start + size * level.chequered())
        return replace(equations, scales=scales, bounds=bounds, from_bound=HIGH), price

    def _start(self) -> Array:
        """The bound from which u is marched. Where there is none, its extreme value elsewhere."""
        level, side = self.level, self.traits.marched_from
        assert level.bounds is not None and side is not None
        bound = SIGNS[side] * level.pin(level.bounds[side].copy())
        extreme = largest(level.comm, bound[np.isfinite(bound) & ~level.blocked], -np.inf)
        return level.pin(np.clip(SIGNS[side] * np.minimum(bound, extreme), *level.bounds))

    @property
    def _limiting(self) -> tuple[Limiter, int]:
        if not (self.traits.front_direction and self.traits.convexity):
            return FOR_VALUES
        problem = self.level.problem
        return FOR_FRONTS if problem.front is None and problem.target is None else (cautious_central, FOR_FRONTS[1])

    def _at_solution(self, state: State) -> UpwindEquations:
        """The first stage's equations, with the scales of its solution. No later result depends on a guess."""
        self._settled = self._settled or self._monotone(state.u_base, False, solved=True)
        return self._settled

    def _monotone(self, guess: Array, flat: bool, solved: bool = False) -> UpwindEquations:
        level = self.level
        theta = level.problem.theta + self.scheme.stabiliser * max(level.grid.widest) ** 2
        with event("Calibrate"):
            if self.needs_guess or not self._eikonal:
                equations = self._general(guess, measure(level, guess, theta, flat), theta)
                from_bound = None if theta else self._from_bound
                equations = replace(equations, scales=_with_rates(equations, guess), from_bound=from_bound)
            else:
                fluxes, sweeps = (
                    eikonal_fluxes(level, self._eikonal, self.compiled()),
                    partial(eikonal_sweeps, compiled=self.compiled()),
                )
                equations = self._equations(self._eikonal_scales(self._eikonal, guess, solved), fluxes, theta, sweeps)
            defects = [each for each in (self._cone_defect(equations.fluxes, 1), self._waiting) if each is not None]
            return replace(equations, defect=reduce(np.add, defects) if defects else None)

    @cached_property
    def _waiting(self) -> Array | None:
        if (side := self.traits.marched_from) is None:
            return None
        return -SIGNS[side] * waiting_cost(self.level, measure(self.level, self._start(), 0.0, flat=False).size)

    @property
    def _from_bound(self) -> int | None:
        """Newton's method finds the one solution that the cost of waiting leaves, but may circle in a game."""
        return None if self.traits.convexity else self.traits.marched_from

    def _general(self, guess: Array, scales: Scales, theta: float) -> UpwindEquations:
        level = self.level
        if self._eikonal:
            return self._equations(scales, eikonal_fluxes(level, self._eikonal, False), theta, None)
        compiled = self.compiled()
        fluxes = general_fluxes(level, guess, scales, self.traits, compiled)
        swept = (
            self.swept
            and compiled
            and fluxes.way == "traced"
            and level.traced.is_kept
            and not (level.problem.has_noise or level.problem.ergodic)
        )
        return self._equations(scales, fluxes, theta, flow_sweeps if swept else None)

    def _equations(self, scales: Scales, fluxes: Fluxes, theta: float, sweeps: Any) -> UpwindEquations:
        level, traits = self.level, self.traits
        kind = traits.front_direction != 0, traits.convexity != 0 and not level.problem.second_order
        return UpwindEquations(level, scales, level.bounds, fluxes, theta, level.epsilon, None, *kind, sweeps)

    def _eikonal_scales(self, eikonal: Eikonal, u: Array, solved: bool) -> Scales:
        """They are known without a guess."""
        level, grid = self.level, self.level.grid
        slowness = mean(level.comm, eikonal.slowness[level.free]) or 1.0
        size, magnitude = slowness * min(grid.lengths), largest(level.comm, np.abs(level.pinned_values))
        if solved:
            known = u[~level.blocked] if level.blocked_nodes else u
            size = largest(level.comm, known, -np.inf) - smallest(level.comm, known) or size
        diagonal = float(means(level.comm, 1 / level.spacing).sum())
        return Scales(size, 2 * (size + magnitude), np.full(grid.dim, slowness), slowness / size, diagonal)

    def _cone_defect(self, fluxes: Fluxes, order: int) -> Array | None:
        """What takes the scheme's error on the sources' cones off its residual. Both orders are found at once."""
        level, sources = self.level, self.level.sources
        if order not in self._cone_defects and sources.shapes.factored.any():
            sources = with_trends(level, self._eikonal.slowness) if self._eikonal else sources
            self._cone_defects = {k: np.empty(level.mesh.size) for k in (1, 2)}
            gaps = level.with_gaps(np.zeros(level.mesh.size)) if fluxes.links else np.zeros(0)
            far = fluxes.with_far(level, gaps)[1]
            with together(level.comm), np.errstate(all="ignore"):
                for block in level.blocks:
                    errors = cone_errors(fluxes.on[block], sources, self._limiting[0], far(block))
                    for error, defect in zip(errors, self._cone_defects.values(), strict=True):
                        np.negative(error, out=defect[block.rows])
            # At the tip it is nearly the whole cost, and would hurry another front past a source that is a bound.
            for defect in self._cone_defects.values():
                defect[level.corners.nodes] = 0.0
        return self._cone_defects.get(order)

    def corrected(self, state: State) -> UpwindEquations:
        if self._correction is None:
            base = self._at_solution(state)
            on_cones = self._cone_defect(base.fluxes, 2)
            # The first stage's arrays are no longer needed.
            self._first, self._settled, self._cone_defects = None, replace(base, defect=self._waiting), {}
            self._correction = Correction(self._settled, state.u_base, self._limiting[0], on_cones, self._eikonal)
        return self._correction.equations(state.reference, given_width(self.scheme, self.level.grid))


def _with_rates(equations: UpwindEquations, u: Array) -> Scales:
    """From the Jacobian. Geometric means, since a few nodes of a poor guess can have any speed."""
    level, lengths = equations.level, np.array(equations.level.grid.lengths)[:, None]
    logarithms, links = [np.zeros((2, 0))], equations.links
    for block, linear in equations.linears(u):
        summary = empty_summary(block.dim, 1, block.size, links.switches if links else 0, float)
        summarise(block, linear, summary, links)
        first, second = np.split(np.abs(summary[1 : 1 + 2 * block.dim]), 2)
        cells = lengths / block.spacing
        # Of a diffusion that H chooses, only the Jacobian tells.
        noise = np.maximum(second - first, 0.0) / cells**2 if level.problem.has_noise else 0.0
        smooth = (2 * first / cells + noise).sum(axis=0)
        found = np.array([equations.theta + smooth, np.abs(linear.diagonal)])
        logarithms.append(np.log(found[:, level.free[block.rows] & (found[0] > 0)]))
    rate, diagonal = np.exp(means(level.comm, np.hstack(logarithms)))
    return replace(equations.scales, rate=float(rate), diagonal=float(diagonal))
