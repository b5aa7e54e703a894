"""Neighbours beyond the axes', within the box of width 2: oblique ones, and the same place in other regimes.

A link joins each node to the two that lie its step away on either side. The directions are the axes and then the
links. Along an axis a difference is a slope, and along a link it is not divided by a length.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.scheme.block import BLOCKED, FREE, Block, Nodes, at_nodes
from hjpetsc.scheme.diffusion import Cells


@dataclass(frozen=True)
class Links:
    """Arrays end with an axis of nodes, which has length 1 if all agree. A step of 0 links nothing.

    The flux takes one row of arguments for each axis and each of the first `sloped` links: the differences on either
    side. Then it takes one for each direction in `curved`: minus the second difference, on both sides.
    """

    cells: Cells
    steps: tuple[Array, ...] = ()  # [axis, node]
    bases: tuple[tuple[int, ...], ...] = ()  # of directions, in each of which H is upwinded. By default the axes
    sense: int = 1  # 1 if the best of those fluxes is the largest, and -1 if it is the least
    curved: tuple[int, ...] = ()
    weights: Array | None = None  # [side, direction, node]: of u less u at each neighbour, as differences are scaled
    switches: int = 0  # the last links, which lead to other regimes
    limit: str | None = None  # what the stencil is too narrow for

    @cached_property
    def slopes(self) -> int:
        """The rows that hold first differences."""
        return max([len(self.cells.spacing), *(1 + max(basis) for basis in self.bases)])

    @property
    def rows(self) -> int:
        return self.slopes + len(self.curved)

    @property
    def shifts(self) -> list[int]:
        """Those of the last links, which lead to other regimes."""
        return [int(step[-1, 0]) for step in self.steps[len(self.steps) - self.switches :]]

    def at(self, nodes: Nodes) -> "Links":
        steps = tuple(at_nodes(step, nodes) for step in self.steps)
        weights = None if self.weights is None else at_nodes(self.weights, nodes)
        return replace(self, cells=self.cells.at(nodes), steps=steps, weights=weights)

    def arguments_of(self, p: Array, nodes: Nodes) -> Array:
        """[side, row, node] for a plane of slope p."""
        if self.rows > len(p):
            moves = at_nodes(self.cells.spacing, nodes) * p
            along = [(at_nodes(step, nodes) * moves).sum(axis=0) for step in self.steps[: self.slopes - len(p)]]
            p = np.array([*p, *along, *np.zeros((len(self.curved), p.shape[1]))])
        return np.array([p, p])

    def typical(self, slope: Array, spacing: Array) -> Array:
        """The size of each row, from that of the slopes. That of a second difference does not matter."""
        return np.concatenate([slope, np.full(self.slopes - slope.size, slope @ spacing), np.zeros(len(self.curved))])


class Stencil:
    """The neighbours of a block's nodes."""

    def __init__(self, block: Block, links: Links | None = None) -> None:
        self.block, self.links = block, links.at(block.rows) if links else Links(Cells(block.spacing))

    @cached_property
    def centres(self) -> Array:
        """The place of each node in the flat padded block."""
        lines = np.ix_(*(STENCIL_WIDTH + np.arange(n) for n in self.block.shape))
        return np.ravel_multi_index(lines, self.block.kinds.shape, order="F").ravel("F")

    @cached_property
    def places(self) -> Array:
        """[side, link, node]: those of its neighbours. A block holds all regimes, and a step through them wraps."""
        block, strides = self.block, np.cumprod((1, *self.block.kinds.shape[:-1]))
        places = np.empty((2, len(self.links.steps), block.size), np.int32)
        for side, link in np.ndindex(places.shape[:2]):
            step = SIGNS[side] * self.links.steps[link].astype(int)
            if block.grid.regimes and step[-1].any():
                regime = block.spread(block.dim - 1, np.arange(block.shape[-1]))
                places[side, link] = self.centres + strides[-1] * ((regime + step[-1]) % block.shape[-1] - regime)
            else:
                places[side, link] = self.centres + strides @ step
        return places

    @cached_property
    def rates(self) -> Array:
        """[side, direction, node or 1]: the derivative of each difference in u, but for its sign."""
        if not self.links.steps:
            return self.block.rates
        on_axes = np.broadcast_to(self.block.rates, (2, self.block.dim, self.block.size))
        return np.concatenate([on_axes, self.places != self.centres], axis=1, dtype=float)

    @cached_property
    def walls(self) -> Array:
        """The free nodes that lack a neighbour which the flux takes a slope towards."""
        if self.links.slopes == self.block.dim:
            return self.block.walls
        return np.union1d(self.block.walls, np.flatnonzero(self._gone(slice(None)).any(axis=(0, 1))))

    @cached_property
    def missing(self) -> Array:
        """[side, row, node of `walls`]."""
        block = self.block
        if self.links.rows == block.dim:
            return block.missing
        missing = np.zeros((2, self.links.rows, self.walls.size), bool)
        missing[:, : block.dim, np.searchsorted(self.walls, block.walls)] = block.missing
        missing[:, block.dim : self.links.slopes] = self._gone(self.walls)
        return missing

    def beside_walls(self, padded: Array) -> Array:
        """[side, row that holds slopes, node of `walls`]: the values of a padded block at the neighbours."""
        strides = np.outer(SIGNS, np.cumprod((1, *padded.shape[:-1])))[..., None]
        on_links = self.places[:, : self.links.slopes - self.block.dim, self.walls]
        return padded.ravel("F")[np.concatenate([self.centres[self.walls] + strides, on_links], axis=1)]

    def _gone(self, nodes: Nodes) -> Array:
        kinds, places = self.block.kinds.ravel("F"), self.places[:, : self.links.slopes - self.block.dim, nodes]
        return (kinds[places] == BLOCKED) & (kinds[self.centres[nodes]] == FREE)

    def differences(self, ghosted: Array, slopes: Array) -> Array:
        """[side, direction, node], from the `slopes` along the axes."""
        if not self.links.steps:
            return slopes
        u = ghosted.ravel("F")
        found = u[self.places] - u[self.centres]
        found[LOW] *= -1
        return np.concatenate([slopes, found], axis=1)

    def arguments(self, differences: Array, slopes: Array | None = None) -> Array:
        """[side, row, node] for the flux, with other `slopes` if given. Beside a wall no second difference is taken."""
        slopes = differences[:, : self.links.slopes] if slopes is None else slopes
        if not (curved := list(self.links.curved)):
            return slopes
        second = np.nan_to_num(differences[LOW, curved] - differences[HIGH, curved]) * self._per_spacing
        return np.concatenate([slopes, [second, second]], axis=1)

    def speeds(self, by_argument: Array, missing: Array) -> Array:
        """From those of the flux in its arguments to those in the differences, with the linear terms."""
        links, speeds = self.links, by_argument
        if links.steps or links.curved:
            speeds = np.zeros(missing.shape) + (0.0 if links.weights is None else links.weights)
            speeds[:, : links.slopes] += by_argument[:, : links.slopes]
        if curved := list(links.curved):
            in_second = (by_argument[LOW] - by_argument[HIGH])[links.slopes :] * self._per_spacing
            speeds[:, curved] += np.where(missing[:, curved].any(axis=0), 0.0, in_second)
        return np.where(missing, 0.0, speeds)

    def linear_terms(self, differences: Array) -> Array | float:
        if self.links.weights is None:
            return 0.0
        terms = np.nan_to_num(self.links.weights * differences, copy=False).sum(axis=1)
        return terms[LOW] - terms[HIGH]

    @cached_property
    def _per_spacing(self) -> Array:
        spacing = self.block.spacing
        return np.array([1 / spacing[k] if k < len(spacing) else np.ones(spacing.shape[1]) for k in self.links.curved])
