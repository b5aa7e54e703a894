"""What a flux is, and what the schemes ask of it on a block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import shifted
from hjpetsc.scheme.block import EVERY, Block, Nodes
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.sources import Sources
from hjpetsc.scheme.upwind.slopes import Limiter, cone_on_links, cone_slopes, limited, limited_on_links, one_sided


@dataclass
class Tangent:
    """A flux with its derivatives. It is monotone where no speed is negative."""

    value: Array
    speeds: Array  # [side, row, node]: its derivative in the backward slopes, and minus that in the forward ones
    growth: Array  # its derivative in u

    @classmethod
    def along(cls, value: Array, drift: Array, growth: Array | None = None) -> "Tangent":
        """For a flux that takes each slope from the side that dH/dp comes from."""
        return cls(value, np.maximum([drift, -drift], 0.0), np.zeros(value.size) if growth is None else growth)


class Flux(ABC):
    """H on a block, of `slopes[side, row, node]`. It rises with the backward ones and falls with the others.

    The rows are the axes, and any further ones of the stencil's links. The slope towards a missing neighbour is NaN,
    and `barriers[side, row, wall]` replaces it.
    """

    barriers: Array
    trapped: Array = np.zeros(0, int)

    def __init__(self, block: Block, stencil: Stencil | None = None) -> None:
        self.block, self.stencil = block, stencil or Stencil(block)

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
        walls = self.stencil.walls
        if walls.size:
            slopes[..., walls] = np.where(self.stencil.missing, self.barriers, slopes[..., walls])
        return slopes

    def hamiltonian(self, p: Array, u: Array) -> Array:
        return self.at(self.stencil.links.arguments_of(p, EVERY), u, EVERY)

    def at_rest(self, u: Array) -> Array:
        """For a constant u. In a control problem, that is minus the least running cost."""
        return self(np.zeros((2, self.stencil.links.rows, u.size)), u)

    def of_values(self, ghosted: Array) -> Array:
        return self(self.stencil.arguments(self.differences(ghosted)), shifted(ghosted, 0, 0).ravel("F"))

    def differences(self, ghosted: Array) -> Array:
        return self.stencil.differences(ghosted, one_sided(self.block, ghosted))

    def second_order(self, ghosted: Array, limiter: Limiter, far: Array | None) -> Array:
        """Its arguments, with limited slopes. `far` holds the second differences at the ends of any links."""
        slopes, stencil = limited(self.block, ghosted, limiter), self.stencil
        if stencil.links.rows == self.block.dim:
            return slopes
        differences = self.differences(ghosted)
        if far is not None:
            on_links = limited_on_links(differences[:, self.block.dim : stencil.links.slopes], far, limiter)
            slopes = np.concatenate([slopes, on_links], axis=1)
        return stencil.arguments(differences, slopes)

    def defect(self, ghosted: Array, limiter: Limiter, far: Array | None = None) -> Array:
        """What second-order slopes add. It is 0 where H is not defined for them."""
        u = shifted(ghosted, 0, 0).ravel("F")
        plain, sharp = self.stencil.arguments(self.differences(ghosted)), self.second_order(ghosted, limiter, far)
        change = self._both_orders(self.completed(plain), self.completed(sharp), u)[1]
        change[~np.isfinite(change)] = 0.0
        return change

    def on_cone(
        self, sources: Sources, which: Array, limiter: Limiter, far: Array | None = None
    ) -> tuple[Array, Array]:
        """On each node's source's cone: [order, node] of its plain and limited slopes, and H of its true ones.

        `far` is 0, or NaN where a link has no second difference at its end.
        """
        block, u = self.block, np.zeros(self.block.size) + sources.starts[which]
        d = sources.displacement(which, block.x)
        plain, sharp = cone_slopes(block, sources, which, d, limiter)
        if far is not None:
            on_links = cone_on_links(self.stencil, sources, which, d, limiter, far)
            plain, sharp = (np.concatenate(pair, axis=1) for pair in zip((plain, sharp), on_links, strict=True))
        value, change = self._both_orders(plain, sharp, u)
        return np.array([value, value + change]), self.hamiltonian(sources.cone_slope(which, d), u)

    def _both_orders(self, plain: Array, sharp: Array, u: Array) -> tuple[Array, Array]:
        """The flux of the plain slopes, and what the limited ones add."""
        if not self.stencil.links.bases:
            value = self.at(plain, u, EVERY)
            return value, self.at(sharp, u, EVERY) - value
        # The best move is kept. A new choice among the bases would go to the one whose slopes err most early.
        tangent = self.derivatives(plain, u, np.zeros(0))
        back, forward = np.nan_to_num(tangent.speeds * (sharp - plain)).sum(axis=1)
        return tangent.value, back - forward
