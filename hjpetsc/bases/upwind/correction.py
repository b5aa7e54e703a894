"""The corrected equations on one level, by defect correction (Stetter, 1978)."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.bases.upwind.limits import at_rest, constant_bound, straight_times
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.parallel.collective import largest, mean, together
from hjpetsc.parallel.runtime import event
from hjpetsc.scheme.block import at_nodes
from hjpetsc.scheme.tracing.forms import Eikonal
from hjpetsc.scheme.upwind.cones import MOST_OF_SLACK
from hjpetsc.scheme.upwind.jumps import find_jumps, jump_defect
from hjpetsc.scheme.upwind.residual import slack
from hjpetsc.scheme.upwind.slopes import Limiter

# The band's half-width, in ranges of u over the root of the cells. A maze's corners take a quarter of it.
WIDTH = 4.0


class Correction:
    """`u` solves `base`. `on_cones` is the defect at point sources, and may be overwritten."""

    def __init__(
        self, base: UpwindEquations, u: Array, limiter: Limiter, on_cones: Array | None, eikonal: Eikonal | None
    ) -> None:
        self._base, self._u, self._limiter, self._eikonal, self._level = base, u, limiter, eikonal, base.level
        self._fixed = self._with_jumps(on_cones, eikonal) if eikonal else on_cones
        self._band: Array | None = None
        # What the cap took off the last defect. It matters only if paths can come to rest.
        self._excess = np.zeros(u.size) if base.theta and not base.level.problem.has_noise else None

    def equations(self, last: Array, width: float) -> UpwindEquations:
        """Collective: with the defect of the `last` solution. Without a `width`, the band's is chosen."""
        level, room, delta = self._level, self._slack, np.zeros(self._level.mesh.size)
        with event("Defect"):
            for beyond in level.beyond_interfaces():
                # u has a kink at an interface, so no second difference may reach across it.
                ghosted = level.ghosted_u(last if beyond is None else np.where(beyond, np.nan, last), True)
                ghosted, far = self._base.fluxes.with_far(level, ghosted)
                with together(level.comm), np.errstate(all="ignore"):
                    for block, flux in self._base.fluxes.on.items():
                        change = flux.defect(ghosted[block.window], self._limiter, far(block))
                        if self._fixed is not None:
                            change += self._fixed[block.rows]
                        down, up = (MOST_OF_SLACK * at_nodes(each, block.rows) for each in room)
                        capped, own = np.fmax(np.fmin(change, down), -up), beyond is None or ~beyond[block.rows]
                        np.copyto(delta[block.rows], capped, where=own)
                        if self._excess is not None:
                            np.copyto(self._excess[block.rows], change - capped, where=own)
        if self._base.defect is not None:
            delta += self._base.defect
        width = width or self._width
        if self._band is None and not self._base.is_ergodic:
            self._band = self._bounds(width)
        return replace(self._base, defect=delta, centre=self._u, half_width=width, bounds=self._band)

    def withheld(self, side: int) -> float:
        """Collective: how far the last correction would have passed the base's least or largest value, without limits.

        A smooth extremum between the nodes does, if H has a kink there. The limits then leave that much error.
        """
        if self._excess is None:
            return 0.0
        level, sign, resting = self._level, SIGNS[side], self._u - self._excess / self._base.theta
        resting = resting if level.bounds is None else np.clip(resting, *level.bounds)
        unlimited = largest(level.comm, sign * resting[level.free & ~np.isnan(resting)], -np.inf)
        base = largest(level.comm, sign * self._u[~level.blocked], -np.inf)
        return max(unlimited - base, 0.0)

    def _bounds(self, width: float) -> Array:
        """The band, within the limits and the problem's own bounds."""
        eikonal, own = self._eikonal, self._base.bounds
        low, high = (straight_times(self._level, eikonal.slowness), np.inf) if eikonal else self._limits
        band = self._u + np.array([[-width], [width]])
        np.maximum(band[LOW], low, out=band[LOW])
        np.minimum(band[HIGH], high, out=band[HIGH])
        return band if own is None else np.clip(band, own[LOW], own[HIGH], out=band)

    @cached_property
    def _slack(self) -> tuple[Array, ...]:
        """The defects that would take each node down to its lowest neighbour, and up to its highest."""
        level, base = self._level, self._base
        if self._eikonal:
            # A travel time may peak wherever fronts meet.
            return (self._eikonal.slowness, np.full(1, np.inf))[:: self._eikonal.sense]
        reach = base.scales.magnitude + base.scales.size
        extremes, tie = np.clip(np.ravel(self._limits), -reach, reach).tolist(), base.scales.steps[-1]
        constant = base.ergodic_constant(self._u)
        found, ghosted = np.empty((2, level.mesh.size)), level.ghosted_u(self._u, True)
        with together(level.comm), np.errstate(all="ignore"):
            for block, flux in base.fluxes.on.items():
                viscosity = at_nodes(base.viscosity, block.rows)
                found[:, block.rows] = slack(
                    flux, base.theta, viscosity, ghosted[block.window], extremes, tie, constant
                )
        return found[LOW], found[HIGH]

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        if self._level.problem.slope or self._base.is_ergodic:
            # No constant meets a given slope, and any constant may be added to an ergodic solution.
            return np.full(1, -np.inf), np.full(1, np.inf)
        low, high = (np.full(1, constant_bound(self._base, self._u, side)) for side in (LOW, HIGH))
        return low, high

    @cached_property
    def _width(self) -> float:
        """A monotone scheme is within a constant times the root of h. The constant is what moving adds to u."""
        level, base = self._level, self._base
        size = base.scales.size
        if base.theta and not level.data_nodes:
            # No path ends, so an error builds up for the time 1 / theta, however small the range of u is.
            rest = at_rest(base, mean(level.comm, self._u[level.free]))[level.free]
            size = max(size, mean(level.comm, np.abs(rest[np.isfinite(rest)])) / base.theta)
        return WIDTH * size / math.sqrt(max(level.grid.cells))

    def _with_jumps(self, defect: Array | None, eikonal: Eikonal) -> Array | None:
        """The first stage's solution says which way each jump is crossed."""
        level = self._level
        with np.errstate(all="ignore"):
            # No path runs through the medium at a node that holds data.
            slowness = level.with_gaps(np.where(level.has_data | level.obstacle, np.nan, eikonal.slowness))
            jumps = {block: find_jumps(block, slowness[block.window]) for block in level.blocks}
            u = level.with_gaps(self._u if eikonal.sense > 0 else -self._u)
            for block in filter(jumps.get, jumps):
                defect = np.zeros(level.mesh.size) if defect is None else defect
                defect[block.rows] += eikonal.sense * jump_defect(block, jumps[block], u[block.window])
        return defect
