"""The flux of the eikonal equation: the norm of the descents to the earlier neighbours, less the slowness.

It is that of Rouy and Tourin (1992). The general flux gives the same values, in several times as long.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.problem.hamiltonians import norm
from hjpetsc.scheme.block import BLOCKED, Block, Nodes
from hjpetsc.scheme.compiling import formula, run_compiled
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.slopes import Limiter, capped_central, checked


@formula
def descent(minus: Any, plus: Any) -> Any:
    return np.fmax(np.fmax(minus, -plus), 0.0)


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


class CompiledEikonalFlux(EikonalFlux):
    """The same on an even grid, in one pass over the block. It knows one limiter, `capped_central`."""

    def of_values(self, ghosted: Array) -> Array:
        return self._norms(ghosted, 1)[0] - self.slowness

    def defect(self, ghosted: Array, limiter: Limiter, far: Array | None = None) -> Array:
        plain, sharp = self._norms(ghosted, 2)
        return sharp - plain

    def on_cone(
        self, sources: Sources, which: Array, limiter: Limiter, far: Array | None = None
    ) -> tuple[Array, Array]:
        block = self.block
        if which.size > 1 or any(block.grid.periodic):
            return super().on_cone(sources, which, limiter)
        d = np.ix_(*(line - centre for line, centre in zip(block.lines[::-1], sources.points[::-1, 0], strict=True)))
        slowness, own = self.slowness, np.sqrt(sources.shapes.metric[0, 0, 0])
        return self._norms(sources.cone(which, d).T, 2) - slowness, own - slowness

    def _norms(self, ghosted: Array, orders: int) -> Array:
        block, strides = self.block, tuple(stride // ghosted.itemsize for stride in ghosted.strides)
        norms = np.empty((orders, block.size))
        rates = tuple(1 / h for h in block.grid.spacing)
        run_compiled(_descent_norms, ghosted.ravel("F"), block.kinds.ravel("F"), strides, block.shape, rates, norms)
        return norms


@formula
def _descent_norms(u: Array, kinds: Array, strides: Any, shape: Any, rates: Any, norms: Array) -> None:
    """Of the one-sided slopes, and if `norms` has a second row, of the limited ones."""
    length = shape[0]
    for line in range(norms.shape[1] // length):
        start, rest = STENCIL_WIDTH, line
        for axis in range(1, len(shape)):
            start, rest = start + (rest % shape[axis] + STENCIL_WIDTH) * strides[axis], rest // shape[axis]
        plain, sharp = norms[0, line * length : (line + 1) * length], norms[-1, line * length : (line + 1) * length]
        for k in range(length):
            plain[k] = sharp[k] = 0.0
        for axis in range(len(shape)):
            stride, rate = strides[axis], rates[axis]
            # Loops over whole slices become vector instructions.
            a, b, c, d, e = (
                u[start - 2 * stride :],
                u[start - stride :],
                u[start:],
                u[start + stride :],
                u[start + 2 * stride :],
            )
            for k in range(length):
                plain[k] += (descent(c[k] - b[k], d[k] - c[k]) * rate) ** 2
            ka, kb, kd, ke = (
                kinds[start - 2 * stride :],
                kinds[start - stride :],
                kinds[start + stride :],
                kinds[start + 2 * stride :],
            )
            for k in range(length if len(norms) > 1 else 0):
                back, ahead = c[k] - b[k], d[k] - c[k]
                low = (back - b[k] + a[k]) / 2 if (ka[k] != BLOCKED) & (kb[k] != BLOCKED) else np.nan
                own = (ahead - back) / 2 if (kb[k] != BLOCKED) & (kd[k] != BLOCKED) else np.nan
                high = (e[k] - d[k] - ahead) / 2 if (kd[k] != BLOCKED) & (ke[k] != BLOCKED) else np.nan
                minus = back + checked(capped_central(low, own, back), low + own, back)
                plus = ahead - checked(capped_central(own, high, ahead), own + high, ahead)
                sharp[k] += (descent(minus, plus) * rate) ** 2
        for order in range(len(norms)):
            row = norms[order, line * length : (line + 1) * length]
            for k in range(length):
                row[k] = np.sqrt(row[k])
