"""The length of Newton's steps, as the pre-check of a line search that takes them whole."""

import math
from typing import Any

import numpy as np

from hjpetsc.bases.equations import Equations
from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import mean

# A shortened step halves while the residual falls by less than half of what it should, and else grows by this factor.
GROWTH, SHORTEST = 1.5, 0.05
# Policy iteration for a game can cycle. So each setback lowers the longest step, until the best residual has halved.
SETBACK = 0.8
# A step that still leaves the domain of H at a millionth of its length starts on the edge of it.
LEAST_WITHIN, REGAINED = 1e-6, 4.0


class LineSearch:
    """A step is halved until H is defined at its end. If `adapts`, steps also shrink while the residual fails to fall.

    That leaves the residual at the step's end in SNES's own vector `residual`, where SNES is about to ask for it.
    """

    def __init__(self, equations: Equations, residual: Any, adapts: bool) -> None:
        self.equations, self.residual, self.adapts = equations, residual, adapts
        self.length, self.longest, self.last_norm, self.best_norm = 1.0, 1.0, math.inf, math.inf
        self.within = 1.0  # the share of the last step that stayed within the domain
        self.has_residual = False
        self.undefined: Array = np.zeros(0, int)  # the nodes at which a step last left the domain

    def follow(self, step: int, norm: float) -> None:
        if self.adapts and step > 1:
            fell = norm < (1 - 0.5 * self.length) * self.last_norm
            if norm < 0.5 * self.best_norm:
                self.best_norm, self.longest = norm, 1.0
            elif not fell:
                self.longest *= SETBACK
            self.length = max(min(self.length * GROWTH, self.longest) if fell else self.length * 0.5, SHORTEST)
        self.last_norm = norm

    def centre(self, x: Any, step: Any) -> bool:
        """Take the constant out of a step for ergodic equations."""
        if self.equations.is_ergodic:
            level = self.equations.level
            step.array[level.free] -= mean(level.comm, step.array_r[level.free])
        return self.equations.is_ergodic

    def shorten(self, x: Any, step: Any) -> bool:
        if not math.isfinite(step.norm()):
            return False
        self.centre(x, step)
        # Near the domain's edge one short step follows another, so each starts from the length of the last.
        self.within = min(self.within * REGAINED, 1.0)
        step.scale(self.length * self.within)
        while self.within > LEAST_WITHIN:
            self.equations.residual(x.array_r - step.array_r, self.residual.array)
            self.has_residual = math.isfinite(self.residual.norm())
            if self.has_residual:
                break
            self.undefined = np.flatnonzero(np.isnan(self.residual.array_r))
            self.within /= 2
            step.scale(0.5)
        return True
