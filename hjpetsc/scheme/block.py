"""A slab of nodes, with what the stencil of each node may reach.

Values on a block are flat arrays, counted along the first axis fastest. Only the unknown and the kinds of
the nodes come as arrays of the block's shape, padded with two layers of ghosts.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array, Grid, Window, all_points, window_shape
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS, shifted
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian
from hjpetsc.scheme.curvature import curvature_weights

# BLOCKED is zero so that the ghosts outside the box, which nothing fills, count as blocked.
BLOCKED, FIXED, FREE = 0, 1, 2
Nodes = slice | Array
EVERY = slice(None)


@dataclass(frozen=True)
class Edges:
    """The free nodes whose stencil is cut short along one axis. Each pair lists the low side, then the high."""

    walled: tuple[Array, ...]  # the neighbour is blocked
    reaching: tuple[Array, ...]  # a wall on the other side, but a whole stencil on this one
    closed: tuple[Array, ...]  # no wall, but the neighbour has no second difference; the other one has
    narrow: Array  # no wall, and neither neighbour has a second difference
    at_wall: Array

    @classmethod
    def of(cls, kinds: Array, axis: int) -> "Edges":
        def kind(offset: int) -> Array:
            return shifted(kinds, axis, offset).ravel("F")

        free = kind(0) == FREE
        wall = [free & (kind(sign) == BLOCKED) for sign in SIGNS]
        whole = [(kind(sign) == FREE) & (kind(2 * sign) != BLOCKED) for sign in SIGNS]
        inner = free & ~wall[LOW] & ~wall[HIGH]
        return cls(
            walled=tuple(np.flatnonzero(side) for side in wall),
            reaching=tuple(np.flatnonzero(wall[1 - side] & whole[side]) for side in (LOW, HIGH)),
            closed=tuple(np.flatnonzero(inner & ~whole[side] & whole[1 - side]) for side in (LOW, HIGH)),
            narrow=np.flatnonzero(inner & ~whole[LOW] & ~whole[HIGH]),
            at_wall=np.flatnonzero(free & ~inner),
        )


@lru_cache(maxsize=1)
def _coordinates(lines: tuple[bytes, ...]) -> Array:
    """Blocks are visited one at a time, so only the current one's are kept."""
    return all_points([np.frombuffer(line) for line in lines])


@dataclass(frozen=True, eq=False)
class Block:
    """`nodes` places the block in the grid, `rows` among its rank's nodes, and `window` in its ghosted array.

    Where point sources are factored out the unknown is u minus `cone`, and `cone_slope` is the cone's gradient.
    """

    problem: Problem
    grid: Grid
    nodes: Window
    rows: slice
    window: Window
    kinds: Array
    coefficients: Mapping[str, Array]
    epsilon: Array  # [axis, node or 1]
    tabulated: Callable[[Array, Array, Array], Array] | None = None  # H at some of the rank's nodes, if that is faster
    cone: Array | None = None
    cone_slope: Array | None = None

    @cached_property
    def dim(self) -> int:
        return self.grid.dim

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return window_shape(self.nodes)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def pinned(self) -> Array:
        return np.flatnonzero(~self.free)

    @property
    def free(self) -> Array:
        return (shifted(self.kinds, 0, 0) == FREE).ravel("F")

    @cached_property
    def edges(self) -> list[Edges]:
        return [Edges.of(self.kinds, axis) for axis in range(self.dim)]

    @cached_property
    def walls(self) -> Array:
        return np.unique(np.concatenate([edges.at_wall for edges in self.edges]))

    @cached_property
    def missing(self) -> Array:
        """[side, axis, node of `walls`]: whether the neighbour is blocked."""
        return np.array([[np.isin(self.walls, e.walled[side]) for e in self.edges] for side in (LOW, HIGH)])

    @cached_property
    def normal(self) -> Array:
        """[axis, node of `walls`]: the outward normal."""
        return self.missing[HIGH] * 1.0 - self.missing[LOW]

    @cached_property
    def lines(self) -> list[Array]:
        """The coordinates along each axis, ghosts included."""
        reach = [np.arange(part.start - STENCIL_WIDTH, part.stop + STENCIL_WIDTH) for part in self.nodes]
        return [self.grid.position(axis, index) for axis, index in enumerate(reach)]

    @cached_property
    def spacing(self) -> Array:
        """[axis, node or 1]: half the distance between a node's two neighbours."""
        return spacing_of(self.grid, self.nodes)

    @property
    def scale_factors(self) -> Array:
        """[axis, node or 1]: the length of a unit of each coordinate."""
        if not self.grid.sphere:
            return np.ones((self.dim, 1))
        lines = np.ix_(*(line[STENCIL_WIDTH:-STENCIL_WIDTH] for line in self.lines[::-1]))[::-1]
        return self.grid.scale_factors(lines).reshape(self.dim, -1)

    @cached_property
    def curvature(self) -> Array | None:
        """The `curvature_weights`, on a sphere with viscosity. Beside a wall no second difference is taken."""
        if not (self.grid.sphere and self.epsilon.any()):
            return None
        middles = [(line[1:-2] + line[2:-1]) / 2 for line in self.lines]
        cells = [np.array([self.spread(axis, m[:-1]), self.spread(axis, m[1:])]) for axis, m in enumerate(middles)]
        weights = curvature_weights(self.grid, self.x, cells, self.spacing, self.epsilon)
        for axis, edges in enumerate(self.edges):
            weights[:, axis, edges.at_wall] = 0.0
        return weights

    def per_length(self, slopes: Array) -> Array:
        """In place: from slopes[..., axis, node] in the coordinates."""
        return np.divide(slopes, self.scale_factors, out=slopes) if self.grid.sphere else slopes

    @cached_property
    def rates(self) -> Array:
        """[side, axis, node or 1]: one over the distance to each neighbour."""
        if not self.grid.graded:
            return np.stack([1 / self.spacing] * 2)
        return np.array([[self.stretch(axis, side) for axis in range(self.dim)] for side in (LOW, HIGH)]) / self.spacing

    def gaps(self, axis: int, shape: tuple[int, ...]) -> Array:
        """The steps between successive coordinates on an axis, ghosts included, or the one step of an even axis."""
        return (
            np.diff(self.lines[axis]).reshape(shape) if self.grid.is_graded(axis) else np.array(self.grid.steps[axis])
        )

    def stretch(self, axis: int, offset: int) -> Array:
        """The spacing, over the length of the step that ends `offset` nodes along a graded axis."""
        line = self.lines[axis]
        return self.spread(axis, (line[3:-1] - line[1:-3]) / 2 / np.diff(line)[1 + offset :][: self.shape[axis]])

    def spread(self, axis: int, values: Array) -> Array:
        """Values along one axis, at every node."""
        return np.broadcast_to(values.reshape(-1, *[1] * axis), self.shape[::-1]).ravel()

    @property
    def x(self) -> Array:
        return _coordinates(self._own_lines)

    @cached_property
    def _own_lines(self) -> tuple[bytes, ...]:
        return tuple(line.tobytes() for line in self.grid.axes(self.nodes))

    def hamiltonian(self, p: Array, u: Array, nodes: Nodes = EVERY) -> Array:
        if self.tabulated:
            return self.tabulated(p, u, np.arange(self.rows.start, self.rows.stop)[nodes])
        values = {name: value[..., nodes] for name, value in self.coefficients.items()}
        return evaluate_hamiltonian(self.problem, p, u, self.x[:, nodes], values)


def spacing_of(grid: Grid, window: Window) -> Array:
    if not grid.graded:
        return np.array(grid.spacing)[:, None]
    lines = [grid.position(axis, np.arange(part.start - 1, part.stop + 1)) for axis, part in enumerate(window)]
    steps = all_points([(line[2:] - line[:-2]) / 2 for line in lines])
    return steps * grid.scale_factors(grid.coordinates(window)) if grid.sphere else steps


def at_nodes(values: Array, nodes: Nodes) -> Array:
    """Of an array whose last axis runs over nodes, or has length 1 because they all agree."""
    return values if values.shape[-1] == 1 else values[..., nodes]
