"""The upwind schemes on one level."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hjpetsc.bases.equations import Damping, Equations, Sweeps
from hjpetsc.bases.upwind.fluxes import Fluxes
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.parallel.collective import count, largest, mean, together
from hjpetsc.scheme.block import Block, at_nodes
from hjpetsc.scheme.linear import Linear
from hjpetsc.scheme.links import Links
from hjpetsc.scheme.upwind.residual import linearise, residual

# Every row keeps this share of a typical diagonal, or a node whose best move is to rest would have an empty one.
LEAST_DIAGONAL = 1e-13
# An ergodic Jacobian is singular but for this share. Its steps have a large constant, which is taken out again.
ERGODIC_DIAGONAL = 1e-11
# A bound outweighs a typical diagonal by this much. Newton's method would otherwise send a node with a steeper
# equation to the bound from far away, and back.
STIFFNESS = 1e3
# What the solver's tolerance may leave between a node and the band's edge, as a share of the band.
AT_EDGE = 1e-4


@dataclass(frozen=True)
class UpwindEquations(Equations):
    is_upwind = True
    fluxes: Fluxes
    theta: float
    viscosity: Array  # [axis, node or 1]
    defect: Array | None
    causal: bool
    convex: bool
    sweeper: Callable[["UpwindEquations", Array, float, float], int] | None
    centre: Array | None = None  # of the band
    half_width: float = np.inf
    from_bound: int | None = None  # the side of the bound from which u is marched, if other solutions lie beyond
    stiffness: float = STIFFNESS

    @property
    def links(self) -> Links | None:
        return self.fluxes.links

    @property
    def is_ergodic(self) -> bool:
        return self.level.problem.ergodic

    @property
    def bound_weight(self) -> float:
        return self.stiffness * self.scales.diagonal

    def for_pseudo_time(self) -> "UpwindEquations":
        return replace(self, stiffness=1.0)

    @property
    def is_convex(self) -> bool:
        return self.convex

    @property
    def is_degenerate(self) -> bool:
        return self.from_bound is not None

    @property
    def is_causal(self) -> bool:
        return self.causal

    @property
    def sweeps(self) -> Sweeps | None:
        return None if self.sweeper is None else partial(self.sweeper, self)

    def leaves_bounds(self, unknown: Array) -> bool:
        """Collective."""
        free, outside = self.level.free, False
        for rows in (block.rows for block in self.level.blocks):
            if (bounds := self.bounds_at(rows)) is not None:
                outside |= (((unknown[rows] < bounds[LOW]) | (unknown[rows] > bounds[HIGH])) & free[rows]).any()
        return bool(count(self.level.comm, outside))

    def at_band(self, unknown: Array) -> Array:
        """Whether each node has reached the band's edge."""
        reached = np.zeros(unknown.size, bool)
        if self.centre is not None:
            for rows in (block.rows for block in self.level.blocks):
                reached[rows] = np.abs(unknown[rows] - self.centre[rows]) >= self.half_width * (1 - AT_EDGE)
        return reached

    def residual(self, unknown: Array, out: Array | None = None) -> Array:
        out = super().residual(unknown, out)
        if self.is_ergodic:
            np.subtract(out, mean(self.level.comm, out[self.level.free]), out=out, where=self.level.free)
        return out

    def ergodic_constant(self, unknown: Array) -> float:
        """Collective: what `residual` adds."""
        return -mean(self.level.comm, super().residual(unknown)[self.level.free]) if self.is_ergodic else 0.0

    def _residual(self, block: Block, ghosted: Array) -> Array:
        value = residual(self.fluxes.on[block], self.theta, at_nodes(self.viscosity, block.rows), ghosted)
        return value if self.defect is None else value + self.defect[block.rows]

    def _linearise(self, block: Block, ghosted: Array, damping: Damping | None) -> Linear:
        flux, viscosity = self.fluxes.on[block], at_nodes(self.viscosity, block.rows)
        linear = linearise(flux, self.theta, viscosity, ghosted, self.scales.steps)
        if self.defect is not None:
            linear.value += self.defect[block.rows]
        linear.reaction += (ERGODIC_DIAGONAL if self.is_ergodic else LEAST_DIAGONAL) * self.scales.diagonal
        if damping is not None:
            linear.reaction += damping.reaction[block.rows]
            linear.diffusion += damping.viscosity[block.rows] * (self.scales.diagonal / (2 * block.dim))
        return linear

    def damping(self, residual: Array, viscous: float, step: float) -> Damping:
        """A poor iterate's best moves may run in circles, and then only the damping bounds the step."""
        magnitude, scales = np.abs(residual), self.scales
        if self.is_ergodic:
            # An uneven reaction would turn the step's constant into a slope.
            magnitude[:] = mean(self.level.comm, magnitude)
        share = magnitude / (scales.diagonal * float(np.mean(scales.slope * self.level.grid.spacing)))
        return Damping(
            magnitude * (step / max(scales.size, scales.offset, self.half_width if self.centre is not None else 0.0)),
            np.minimum(viscous * share, 1.0),
        )

    def stable_step(self, unknown: Array) -> float:
        # Where u is flat the best move may be to rest, so steep slopes are tried too.
        jagged = unknown + np.mean(self.scales.slope * self.level.grid.spacing) * self.level.chequered()
        steepest = [np.fmax.reduce(linear.diagonal) for each in (unknown, jagged) for _, linear in self.linears(each)]
        # Speeds at the solution may be higher than at this iterate.
        return 0.5 / max(largest(self.level.comm, steepest), self.scales.diagonal)

    def more_viscous(self, factor: float) -> "UpwindEquations":
        added = (factor - 1) * self.scales.diagonal / (2 * self.level.grid.dim) * self.level.spacing**2
        added[len(added) - self.level.grid.regimes :] = 0.0
        return replace(self, viscosity=self.viscosity + added, causal=False, sweeper=None)

    def linears(self, unknown: Array) -> Iterator[tuple[Block, Linear]]:
        """Collective once exhausted: the Jacobian on each block, with nothing at the nodes that are not free."""
        ghosted = self._ghosted(unknown)
        with together(self.level.comm), np.errstate(all="ignore"):
            for block in self.level.blocks:
                linear = self._linearise(block, ghosted[block.window], None)
                linear.hold(block.pinned)
                yield block, linear
