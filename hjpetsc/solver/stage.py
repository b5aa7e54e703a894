"""One stage on one level: Newton with multigrid first, then slower but surer methods."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ..grid import Array
from ..scheme.settings import Scheme, chooses_band
from .equations import Equations
from .hierarchy import Hierarchy
from .methods import DAMPED, MULTIGRID, SCHWARZ, can_factor, pseudo_time
from .newton import Method, Newton, Outcome, StepCallback
from .options import stage_options
from .resolution import count_pits

Attempt = tuple[str, Callable[[], Outcome]]


class Stage:
    """Solves `equations` for `unknown`, in place. A last resort may change `equations`."""

    def __init__(
        self,
        name: str,
        equations: Equations,
        unknown: Array,
        accuracy: float,
        hierarchy: Hierarchy,
        on_step: StepCallback,
    ) -> None:
        self.prefix, self.equations, self.unknown, self.accuracy = f"{name}_", equations, unknown, accuracy
        self.hierarchy, self.on_step = hierarchy, on_step
        self.newton_steps = self.krylov_steps = 0
        self.fallbacks: list[str] = []
        self.easing = (1.0, 1.0)
        self._user = stage_options(self.prefix)

    def march(self, tau: float | None) -> Outcome:
        return self._run(pseudo_time(self.equations, tau))

    def solve(self, scheme: Scheme, coarse_u: Array | None, announce: Callable[[str], None]) -> Outcome:
        """The corrector's first fallback starts again from the level below's `coarse_u`, and later ones from LF."""
        lf = self.equations.terms.lf
        if lf is None:
            restarts = [self.unknown.copy()]
            outcome, fallbacks = self._run(MULTIGRID), self._lf_fallbacks()
        else:
            restarts = [lf] if coarse_u is None else [coarse_u, lf]
            outcome, fallbacks = self._correct(MULTIGRID, 1.5, scheme), self._corrector_fallbacks(scheme)
        for number, (remedy, attempt) in enumerate(fallbacks):
            if outcome.converged or ("snes_max_it" in self._user and outcome.reason == "DIVERGED_MAX_IT"):
                break
            self.fallbacks.append(f"after {outcome.reason}, {remedy}")
            announce(self.fallbacks[-1])
            self.unknown[:] = restarts[min(number, len(restarts) - 1)]
            outcome = attempt()
        return outcome

    def _lf_fallbacks(self) -> Iterator[Attempt]:
        yield "used vanishing viscosity", lambda: self._vanishing_viscosity(DAMPED)
        if self._may_factor():
            yield "used vanishing viscosity and Schwarz with LU", lambda: self._vanishing_viscosity(SCHWARZ)

    def _corrector_fallbacks(self, scheme: Scheme) -> Iterator[Attempt]:
        yield "used damped Newton", lambda: self._correct(DAMPED, 5.0, scheme)
        ease = partial(self._correct_eased, self.equations, scheme)
        for factor in (0.5, 0.1):
            if scheme.gamma is None:
                yield f"took only {factor:g} of the correction", partial(ease, factor, 1.0)
            elif chooses_band(scheme):
                yield f"narrowed the band to {factor**2:g} of its width", partial(ease, 1.0, factor**2)
        if self._may_factor():
            yield "used damped Newton and Schwarz with LU", lambda: self._correct(SCHWARZ, 5.0, scheme)

    def _correct_eased(self, whole: Equations, scheme: Scheme, share: float, width: float) -> Outcome:
        self.equations, self.easing = whole.eased(share, width), (share, width)
        return self._correct(DAMPED, 2.0, scheme)

    def _correct(self, method: Method, damping: float, scheme: Scheme) -> Outcome:
        outcome = self._run(replace(method, viscous_damping=damping))
        chosen_by_us = scheme.gamma is None and chooses_band(scheme)
        if outcome.converged and chosen_by_us and (pits := count_pits(self.equations, self.unknown)):
            return replace(outcome, converged=False, reason=f"{pits} spurious extrema at the band's edge")
        return outcome

    def _vanishing_viscosity(self, method: Method) -> Outcome:
        """Start with so much dissipation that the problem is nearly linear, and take it away in steps."""
        terms, factor = self.equations.terms, float(max(self.equations.level.grid.shape))
        while (factor := factor / 3) > 1.5:
            viscous = replace(self.equations, terms=replace(terms, kappa=terms.kappa * factor))
            outcome = self._run(method, viscous, 1e-3)
            if not outcome.converged:
                return outcome
        return self._run(method)

    def _may_factor(self) -> bool:
        return "pc_type" not in self._user and can_factor(self.equations)

    def _run(self, method: Method, equations: Equations | None = None, accuracy: float = 0.0) -> Outcome:
        equations = equations or self.equations
        tolerance = equations.scales.tolerance(equations.level.grid.size, accuracy or self.accuracy)
        newton = Newton(equations, self.hierarchy, self.prefix, method, self.on_step)
        outcome = newton.solve(self.unknown, tolerance)
        self.newton_steps += outcome.newton_steps
        self.krylov_steps += outcome.krylov_steps
        return outcome
