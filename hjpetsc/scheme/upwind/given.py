"""A flux that the user supplies."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.problem.fields import per_node
from hjpetsc.scheme.block import EVERY, Nodes
from hjpetsc.scheme.upwind.flux import Flux, Tangent


class GivenFlux(Flux):
    """The problem's own `flux`. It is never asked about a missing neighbour: the `derived` one answers there."""

    def __init__(self, derived: Flux) -> None:
        super().__init__(derived.block, derived.stencil)
        self._derived, self.barriers, self.trapped = derived, derived.barriers, derived.trapped

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        block, walls, inner = self.block, self.block.walls, np.nan_to_num(slopes)
        assert block.problem.flux is not None and nodes is EVERY
        inner[..., walls] = np.where(block.missing, 0.0, inner[..., walls])
        value = np.array(per_node(block.problem.flux(*inner, u.copy(), block.x, **block.coefficients), u.size, "flux"))
        if walls.size:
            value[walls] = self._derived.at(slopes[..., walls], u[walls], walls)
        return value

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        def changed(place: tuple[int, int], step: float) -> Array:
            moved = slopes.copy()
            moved[place] += step
            return self(moved, u)

        speeds = [
            [
                (changed((side, axis), -sign * step) - changed((side, axis), sign * step)) / (2 * step)
                for axis, step in enumerate(steps[:-1])
            ]
            for side, sign in enumerate(SIGNS)
        ]
        value = self(slopes, u)
        return Tangent(value, np.array(speeds), (self(slopes, u + steps[-1]) - value) / steps[-1])
