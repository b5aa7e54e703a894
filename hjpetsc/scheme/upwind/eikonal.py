"""The flux of the eikonal equation: the norm of the descents to the earlier neighbours, less the slowness.

It is that of Rouy and Tourin (1992). The general flux gives the same values, in several times as long.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import INNER
from hjpetsc.problem.hamiltonians import norm
from hjpetsc.scheme.block import BLOCKED, Block, Nodes
from hjpetsc.scheme.compiling import run_compiled
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.descents import descent, descent_norms, fill_cones, fill_slopes
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.slopes import MOST_CHANGE, UNCHECKED, Limiter, cautious_central
from hjpetsc.scheme.upwind.trends import TrendedSources


class EikonalFlux(Flux):
    """With `sense` -1, u is minus a time."""

    def __init__(self, block: Block, slowness: Array, sense: int) -> None:
        super().__init__(block)
        self.slowness, self.sense = slowness, sense

    def completed(self, slopes: Array) -> Array:
        """No descent leads to a missing neighbour."""
        return slopes

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        return self.sense * (norm(descent(*(slopes if self.sense > 0 else -slopes))) - self.slowness[nodes])

    def at_rest(self, u: Array) -> Array:
        return -self.sense * self.slowness

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        minus, plus = self.sense * slopes
        descents = descent(minus, plus)
        size = norm(descents)
        drift = np.where(descents == minus, descents, -descents) / (size + 1e-300)
        return Tangent.along(self.sense * (size - self.slowness), drift)

    def on_cone(self, sources: Sources, which: Array, limiter: Limiter, far: Any = None) -> tuple[Array, Array]:
        """The second order takes any trend into account, so each order has its own true value."""
        if not isinstance(sources, TrendedSources):
            return super().on_cone(sources, which, limiter)
        (plain, exact), (sharp, true) = (Flux.on_cone(self, each, which, limiter) for each in (sources.plain, sources))
        return np.array([plain[0], sharp[1]]), np.array([exact, true])


class CompiledEikonalFlux(EikonalFlux):
    """The same on an even grid, in one pass over the block. Its limiter is `capped_central`, or the cautious one."""

    def of_values(self, ghosted: Array) -> Array:
        return self._norms(ghosted.ravel("F"), None) - self.slowness

    def defect(self, ghosted: Array, limiter: Limiter, far: Array | None = None) -> Array:
        u = ghosted.ravel("F")
        return self._norms(u, u, limiter) - self._norms(u, None)

    def on_cone(
        self, sources: Sources, which: Array, limiter: Limiter, far: Array | None = None
    ) -> tuple[Array, Array]:
        block = self.block
        if which.size > 1 or any(block.grid.periodic) or not isinstance(sources, TrendedSources):
            return super().on_cone(sources, which, limiter)
        trend, own = sources.trends[:, 0], np.sqrt(sources.shapes.metric[0, 0, 0])
        d = [line - centre for line, centre in zip(block.lines, sources.points[:, 0], strict=True)]
        terms = [np.array([each * each, g * each]) for each, g in zip(d, trend, strict=True)]
        cones, exact = np.empty((2, block.kinds.size)), np.ones((2, block.size))
        _run_on_lines(fill_cones, terms, trend, cones.reshape(2, -1, d[0].size))
        _run_on_lines(fill_slopes, [each[:, INNER] for each in terms], trend, exact[1].reshape(-1, block.shape[0]))
        gapped = np.where(block.kinds.ravel("F") == BLOCKED, np.nan, cones[1])
        fluxes = np.array([self._norms(cones[0], None), self._norms(cones[1], gapped, limiter)])
        return own * fluxes - self.slowness, own * exact - self.slowness

    def _norms(self, u: Array, gapped: Array | None, limiter: Limiter | None = None) -> Array:
        norms, lone = np.empty(self.block.size), UNCHECKED if limiter is cautious_central else MOST_CHANGE
        run_compiled(descent_norms, u, gapped, lone, *self._layout, np.empty((2, u.size)), norms)
        return norms

    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        block = self.block
        strides = tuple(math.prod(block.kinds.shape[:axis]) for axis in range(block.dim))
        return strides, block.shape, tuple(1 / h for h in block.grid.spacing)


def _run_on_lines(loop: Any, terms: list[Array], trend: Array, out: Array) -> None:
    """`terms[axis]` are added up over all axes but the first, for each line along that one."""
    others = np.zeros((2, 1))
    for each in terms[1:]:
        others = (each[:, :, None] + others[:, None]).reshape(2, -1)
    run_compiled(loop, np.ascontiguousarray(terms[0]), others, float(trend @ trend), out)
