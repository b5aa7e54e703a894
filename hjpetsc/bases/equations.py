"""What SNES needs of any scheme on one level: the residual and the Jacobian, from the local vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hjpetsc.choices.scales import Scales
from hjpetsc.grids.grid import Array
from hjpetsc.levels.level import Level
from hjpetsc.levels.matrix import StencilMatrix
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.runtime import event
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.coarsening import summarise
from hjpetsc.scheme.linear import Linear, stencil_weights
from hjpetsc.scheme.links import Links

# Nonlinear Gauss-Seidel: it improves the unknown in place, towards a residual norm, in about so many visits
# a node. It returns its rounds.
Sweeps = Callable[[Array, float, float], int]


@dataclass(frozen=True)
class Damping:
    """Terms added to the Jacobian where the residual is still large. They vanish as Newton converges."""

    reaction: Array  # [node]
    viscosity: Array  # [node]: as a multiple of the scheme's own


@dataclass(frozen=True)
class Equations(ABC):
    """Public methods are collective, and raise an exception from the user's H on every rank."""

    is_upwind: ClassVar[bool] = False
    level: Level
    scales: Scales
    bounds: Array | None  # [lower and upper, node], of the unknown

    @property
    def closure(self) -> str | None:
        """The ghost closure of a Jacobian of width 2."""
        return None

    @property
    def links(self) -> Links | None:
        """Those of the Jacobian, if it reaches beyond the star."""
        return None

    @property
    def is_ergodic(self) -> bool:
        """Whether they fix u only up to a constant, and leave out the constant of their own residual."""
        return False

    @property
    def bound_weight(self) -> float:
        return self.scales.diagonal

    def for_pseudo_time(self) -> "Equations":
        return self

    @property
    def width(self) -> int:
        return 1 if self.closure is None else 2

    @abstractmethod
    def _residual(self, block: Block, ghosted: Array) -> Array:
        """Only the values at free nodes have a meaning."""

    @abstractmethod
    def _linearise(self, block: Block, ghosted: Array, damping: Damping | None) -> Linear: ...

    @abstractmethod
    def damping(self, residual: Array, viscous: float, step: float) -> Damping | None:
        """`viscous` smooths a Newton step, and `step` keeps it within about 1 / `step` of the range of u."""

    @abstractmethod
    def stable_step(self, unknown: Array) -> float:
        """The longest pseudo-time step."""

    @abstractmethod
    def more_viscous(self, factor: float) -> "Equations":
        """With about `factor` times the artificial viscosity."""

    @property
    def is_convex(self) -> bool:
        """Whether each equation is convex in the unknown, or each concave, so that full Newton steps converge."""
        return False

    @property
    def is_degenerate(self) -> bool:
        """Whether they have many solutions. The one that is meant is then the limit of a monotone iteration."""
        return False

    @property
    def is_causal(self) -> bool:
        """Whether each node depends mostly on nodes that lie earlier in the order of u."""
        return False

    @property
    def sweeps(self) -> Sweeps | None:
        return None

    def bounds_at(self, rows: slice) -> Array | None:
        return None if self.bounds is None else self.bounds[:, rows]

    def _ghosted(self, unknown: Array) -> Array:
        return self.level.ghosted_u(unknown, self.is_upwind)

    def residual(self, unknown: Array, out: Array | None = None) -> Array:
        level = self.level
        out = np.empty(level.mesh.size) if out is None else out
        with event("Residual"):
            ghosted = self._ghosted(unknown)
            with together(level.comm), np.errstate(all="ignore"):
                for block in level.blocks:
                    out[block.rows] = self._bounded(block, unknown, self._residual(block, ghosted[block.window]))
            out[level.pinned] = self.scales.diagonal * (unknown[level.pinned] - level.pinned_values)
        return out

    def _bounded(self, block: Block, unknown: Array, value: Array) -> Array:
        """min(F, K (u - lower)) and max(F, K (u - upper)) in one, where K is the `bound_weight`."""
        if (bounds := self.bounds_at(block.rows)) is None:
            return value
        above_lower, above_upper = self.bound_weight * (unknown[block.rows] - bounds)
        return np.minimum(np.maximum(value, above_upper), above_lower)

    def norm(self, unknown: Array) -> float:
        """The residual's 2-norm, or inf where it is not finite."""
        values = self.residual(unknown)
        with np.errstate(all="ignore"):
            total = self.level.comm.allreduce(float(np.square(values).sum()))
        return float(np.sqrt(total)) if np.isfinite(total) else np.inf

    def jacobian(
        self,
        unknown: Array,
        matrix: StencilMatrix | None,
        summary: Array | None = None,
        damping: Damping | None = None,
    ) -> None:
        """Fill the matrix, and the `summary` of coefficients that multigrid coarsens."""
        with event("Jacobian"):
            ghosted = self._ghosted(unknown)
            with together(self.level.comm), np.errstate(all="ignore"):
                for block in self.level.blocks:
                    linear = self._linearise(block, ghosted[block.window], damping)
                    if self.bounds_at(block.rows) is not None:
                        value = self._residual(block, ghosted[block.window]) if linear.value is None else linear.value
                        linear.hold(self._bounded(block, unknown, value) != value, self.bound_weight)
                    linear.hold(block.pinned)
                    if matrix is not None:
                        matrix.set_rows(block, stencil_weights(block, linear, self.scales.diagonal))
                    if summary is not None:
                        summarise(block, linear, summary[:, block.rows], self.links)
            if matrix is not None:
                matrix.finish()
