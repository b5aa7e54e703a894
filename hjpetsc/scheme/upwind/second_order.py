"""The searched flux of an H that takes second derivatives. They are held fixed during the search."""

from dataclasses import replace

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import LOW
from hjpetsc.scheme.block import EVERY, Nodes
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.godunov import LONGER_STEP, GodunovFlux


class SecondOrderFlux(Flux):
    def __init__(self, stencil: Stencil, scale: Array, convexity: int) -> None:
        super().__init__(stencil.block, stencil)
        self._scale, self._convexity = scale, convexity

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        return self._searched(slopes, nodes).at(slopes[:, : self.block.dim], u, nodes)

    def completed(self, slopes: Array) -> Array:
        slopes[:, : self.block.dim, self.block.pinned] = self._scale[:, None]
        return super().completed(slopes)

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        dim, speeds = self.block.dim, np.zeros(slopes.shape)
        tangent = self._searched(slopes, EVERY).derivatives(slopes[:, :dim], u, steps)
        speeds[:, :dim] = tangent.speeds
        for row, axis in enumerate(self.stencil.links.curved, dim):
            moved, typical = slopes.copy(), self._scale[axis] / self.block.grid.lengths[axis]
            step = LONGER_STEP * steps[axis] / self._scale[axis] * np.maximum(np.abs(slopes[LOW, row]), typical)
            moved[:, row] += step
            speeds[LOW, row] = (self.at(moved, u, EVERY) - tangent.value) / step
        return replace(tangent, speeds=speeds)

    def _searched(self, slopes: Array, nodes: Nodes) -> GodunovFlux:
        block = self.block
        q = np.zeros((block.dim, block.size))
        q[: slopes.shape[1] - block.dim, nodes] = -slopes[LOW, block.dim :]
        return GodunovFlux(replace(block, coefficients={**block.coefficients, "q": q}), self._scale, self._convexity)
