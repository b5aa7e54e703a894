"""u and the problem's fields on small patches of nodes, whichever ranks hold them.

A patch is the outer product of node numbers `indices[axis][k, patch]`, which may run past the box. Arrays over
patches have a dimension for each axis, and a last one that counts the patches.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import ON_NODE, Array, Grid
from hjpetsc.grids.nearest import cell_corners, nearest
from hjpetsc.grids.sphere import LATITUDE, LONGITUDE, POLE, TURN
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.fields import Field
from hjpetsc.scheme.sources import Shapes, Sources

# Times that differ by less than this share count as equal.
ROUND_OFF = 1e-9


class Patches:
    """Its methods are collective, and all ranks must name the same patches."""

    def __init__(self, data: Distributed, problem: Problem | None, sources: Sources | None) -> None:
        self.data, self.problem, self.grid, self.comm = data, problem, data.grid, data.comm
        self._window, self._given = data.window, sources
        self._blocks: dict[Field, Array] = {}

    @functools.cached_property
    def sources(self) -> Sources | None:
        """Without those that fire after a front has passed: `solve` drops them, but a loaded problem has them."""
        sources, problem = self._given, self.problem
        if not sources or problem is None or (problem.start_times is None and problem.front_times is None):
            return sources or None
        which, corners = np.arange(len(sources)), corners_of(self.grid, sources.points)
        back = [along - x for along, x in zip(sources.points, spread(positions(self.grid, corners)), strict=True)]
        arrivals = flat(self.heights(corners, None) + sources.cone(which, back)).min(axis=0)
        timely = self.comm.bcast(arrivals >= sources.starts - ROUND_OFF * np.abs(sources.starts).max())
        shapes = Shapes(*(each[..., timely] for each in vars(sources.shapes).values()))
        return replace(sources, points=sources.points[:, timely], starts=sources.starts[timely], shapes=shapes) or None

    @functools.cached_property
    def source_nodes(self) -> tuple[Array, Array]:
        """The sorted numbers of the nodes at which a source sets u, and for each that source."""
        assert self.sources is not None
        sources, (index, which) = self.sources, cell_corners(self.grid, self.sources.points)
        corners, starts = list(index[:, None]), sources.starts[which]
        times = starts + sources.cone(which, sources.displacement(which, np.array(positions(self.grid, list(index)))))
        held = self.heights(corners, None).ravel() >= starts - ROUND_OFF * np.abs(starts)
        earliest_first = np.argsort(times[held], kind="stable")
        nodes, first = np.unique(node_numbers(self.grid, corners).ravel()[held][earliest_first], return_index=True)
        return nodes, which[held][earliest_first][first]

    def source_at(self, indices: Sequence[Array]) -> Array:
        """Each node's source among `source_nodes`, or -1."""
        (nodes, which), numbers = self.source_nodes, node_numbers(self.grid, indices)
        place = np.searchsorted(nodes, numbers)
        return np.where(np.append(nodes, -1)[place] == numbers, np.append(which, -1)[place], -1)

    @property
    def front(self) -> Field | None:
        return None if self.problem is None else self.problem.front

    @property
    def is_timed(self) -> bool:
        """Whether the front carries times. Then u keeps its kink there."""
        return self.problem is not None and self.problem.front_times is not None

    @property
    def sharp_target(self) -> Field | None:
        """A target that is a function, whose edge lies between the nodes."""
        target = None if self.problem is None else self.problem.target
        return None if target is None or target.data is not None else target

    def nearest_source(self, x: Array) -> Array:
        """Not collective. Start times play no part, since a timely source's own cone is what shapes u beside it."""
        assert self.sources is not None
        count = len(self.sources)
        return np.zeros(1, int) if count == 1 else nearest(self.grid, x, self.sources.points, np.zeros(count))

    def heights(self, indices: Sequence[Array], sides: Array | None) -> Array:
        """u, or inf outside the box. From a front it is the time, which is negative across it from each patch's side.

        That leaves no kink on the front.
        """
        u = self._fetch(self.data.fields["u"], indices, np.inf)
        if self.problem is None or self.front is None or self.is_timed:
            return u
        phi = self.values(self.front, indices)
        negative = self.problem.signed & (phi < 0)
        return np.where((negative if sides is None else negative ^ (sides * phi < 0)) & (u < np.inf), -u, u)

    def values(self, field: Field, indices: Sequence[Array]) -> Array:
        """An array is laid out on the ranks' blocks at its first use. A function is asked for these nodes alone."""
        if field.data is None:
            x = coordinates(self.grid, indices)
            with together(self.comm):
                return field.evaluate(x.reshape(len(x), -1)).reshape(x.shape[1:])
        if field not in self._blocks:
            arguments = self.grid, self._window, np.zeros((self.grid.dim, 0))
            with together(self.comm):
                is_mask = self.problem is not None and field is self.problem.target
                block = field.mask(*arguments) if is_mask else field.on_nodes(*arguments)[0]
            self._blocks[field] = block.reshape(self.data.fields["u"].shape, order="F")
        return self._fetch(self._blocks[field], indices, np.nan)

    def between_nodes(self, field: Field, x: Array) -> Array:
        """A field at the points x[axis, point]. An array is linear between the nodes that have a value."""
        if field.data is None:
            with together(self.comm):
                return field.evaluate(wrapped(self.grid, x))
        corners = corners_of(self.grid, x)
        values = self.values(field, corners)
        weights = outer(linear_weights(self.grid, corners, x)) * np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return flat(weights * np.nan_to_num(values)).sum(axis=0) / flat(weights).sum(axis=0)

    def _fetch(self, block: Array, indices: Sequence[Array], outside: float) -> Array:
        offsets, stride, indices = [], 1, self.grid.over_poles(spread(indices))
        for index, part, nodes, wraps in zip(indices, self._window, self.grid.shape, self.grid.periodic, strict=True):
            local, width = (index % nodes if wraps else index) - part.start, part.stop - part.start
            offsets.append(np.where((local >= 0) & (local < width), local * stride, -block.size - 1))
            stride *= width
        places = functools.reduce(np.add, offsets)
        values = np.zeros(places.shape)
        if block.size:
            np.copyto(values, block.ravel("F").take(places, mode="clip"), where=places >= 0)
        self.comm.Allreduce(MPI.IN_PLACE, values)
        for index, nodes, wraps in zip(indices, self.grid.shape, self.grid.periodic, strict=True):
            if not wraps and (beyond := (index < 0) | (index >= nodes)).any():
                np.copyto(values, outside, where=beyond)
        return values


def corners_of(grid: Grid, x: Array) -> list[Array]:
    """The patches of the cells that hold the points x[axis, point]. On an axis where one is at a node, that twice."""
    places = [grid.index_of(axis, along) for axis, along in enumerate(x)]
    return [np.array([np.floor(place + ON_NODE), np.ceil(place - ON_NODE)], int) for place in places]


def linear_weights(grid: Grid, corners: Sequence[Array], x: Array) -> list[Array]:
    """For each axis, the weights of linear interpolation between the `corners`."""
    pairs = zip(positions(grid, corners), x, strict=True)
    shares = [np.divide(at - low, high - low, out=np.zeros(at.size), where=high > low) for (low, high), at in pairs]
    return [np.array([1 - share, share]) for share in shares]


def past_poles(grid: Grid, indices: Sequence[Array]) -> Array | bool:
    """Which of the patches' nodes lie past a pole. Paths keep off them, and cross a pole's cell in one step."""
    if not any(grid.poles(LATITUDE)):
        return False
    rows = spread(indices)[LATITUDE]
    return (rows < 0) | (rows >= grid.shape[LATITUDE])


def node_numbers(grid: Grid, indices: Sequence[Array]) -> Array:
    terms = [index % grid.shape[axis] * math.prod(grid.shape[:axis]) for axis, index in enumerate(indices)]
    return functools.reduce(np.add, spread(terms))


def positions(grid: Grid, indices: Sequence[Array]) -> list[Array]:
    """Periodic coordinates run on past the box."""
    return [grid.position(axis, index) for axis, index in enumerate(indices)]


def coordinates(grid: Grid, indices: Sequence[Array]) -> Array:
    """[axis, patches], all within the box."""
    pairs = zip(grid.over_poles(spread(indices)), grid.shape, grid.periodic, strict=True)
    within = [index % nodes if wraps else np.minimum(np.maximum(index, 0), nodes - 1) for index, nodes, wraps in pairs]
    x = np.empty((grid.dim, *map(len, indices), indices[0].shape[1]))
    for axis, along in enumerate(positions(grid, within)):
        x[axis] = along
    return x


def wrapped(grid: Grid, x: Array) -> Array:
    """The points x[axis, point], brought into the box."""
    low, high = np.array(grid.box).T[:, :, None]
    if any(poles := grid.poles(LATITUDE)):
        x, over = x.copy(), np.abs(x[LATITUDE]) > POLE
        x[:2, over] = x[LONGITUDE, over] + TURN / 2, np.copysign(2 * POLE, x[LATITUDE, over]) - x[LATITUDE, over]
        low[LATITUDE], high[LATITUDE] = np.where(poles, (-POLE, POLE), grid.box[LATITUDE])
    return np.where(np.array(grid.periodic)[:, None], low + (x - low) % (high - low), np.clip(x, low, high))


def spread(arrays: Sequence[Array]) -> list[Array]:
    """Give each axis's (k, patches) array its own dimension."""
    dim = len(arrays)
    return [a.reshape(*[1] * axis, len(a), *[1] * (dim - 1 - axis), a.shape[1]) for axis, a in enumerate(arrays)]


def outer(arrays: Sequence[Array]) -> Array:
    return functools.reduce(np.multiply, spread(arrays))


def flat(patches: Array) -> Array:
    """[node, patch]."""
    return patches.reshape(math.prod(patches.shape[:-1]), patches.shape[-1])
