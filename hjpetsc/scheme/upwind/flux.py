"""What a flux is, and what the schemes ask of it on a block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import shifted
from hjpetsc.scheme.block import EVERY, Block, Nodes
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.slopes import Limiter, cone_slopes, limited, one_sided


@dataclass
class Tangent:
    """A flux with its derivatives. It is monotone where no speed is negative."""

    value: Array
    speeds: Array  # [side, axis, node]: its derivative in the backward slopes, and minus that in the forward ones
    growth: Array  # its derivative in u

    @classmethod
    def along(cls, value: Array, drift: Array, growth: Array | None = None) -> "Tangent":
        """For a flux that takes each slope from the side that dH/dp comes from."""
        return cls(value, np.maximum([drift, -drift], 0.0), np.zeros(value.size) if growth is None else growth)


class Flux(ABC):
    """H on a block, of `slopes[side, axis, node]`. It rises with the backward ones and falls with the others.

    The slope towards a missing neighbour is NaN, and `barriers[side, axis, wall]` replaces it.
    """

    barriers: Array
    trapped: Array = np.zeros(0, int)

    def __init__(self, block: Block) -> None:
        self.block = block

    @abstractmethod
    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        """At some nodes, with no slope missing."""

    @abstractmethod
    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        """At all nodes, with no slope missing. `steps` are for differencing in each p[i], and then in u."""

    def __call__(self, slopes: Array, u: Array) -> Array:
        return self.at(self.completed(slopes), u, EVERY)

    def completed(self, slopes: Array) -> Array:
        """In place."""
        walls = self.block.walls
        if walls.size:
            slopes[..., walls] = np.where(self.block.missing, self.barriers, slopes[..., walls])
        return slopes

    def hamiltonian(self, p: Array, u: Array) -> Array:
        return self.at(np.array([p, p]), u, EVERY)

    def at_rest(self, u: Array) -> Array:
        """For a constant u. In a control problem, that is minus the least running cost."""
        return self(np.zeros((2, self.block.dim, u.size)), u)

    def of_values(self, ghosted: Array) -> Array:
        return self(one_sided(self.block, ghosted), shifted(ghosted, 0, 0).ravel("F"))

    def defect(self, ghosted: Array, limiter: Limiter) -> Array:
        """What second-order slopes add. It is 0 where H is not defined for them."""
        u = shifted(ghosted, 0, 0).ravel("F")
        change = self(limited(self.block, ghosted, limiter), u) - self.of_values(ghosted)
        change[~np.isfinite(change)] = 0.0
        return change

    def on_cone(self, sources: Sources, which: Array, limiter: Limiter) -> tuple[Array, Array]:
        """On each node's source's cone: [order, node] of its plain and limited slopes, and H of its true ones."""
        block, u = self.block, np.zeros(self.block.size) + sources.starts[which]
        d = sources.displacement(which, block.x)
        fluxes = [self.at(slopes, u, EVERY) for slopes in cone_slopes(block, sources, which, d, limiter)]
        return np.array(fluxes), self.hamiltonian(sources.cone_slope(which, d), u)
