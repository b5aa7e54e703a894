"""A level as flat padded arrays, for Gauss-Seidel sweeps on each rank's block with ghost exchanges in between."""

from collections import Counter
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import INNER
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest
from hjpetsc.scheme.compiling import can_compile, run_compiled
from hjpetsc.scheme.upwind.marching import advance_front, sweep_tiles
from hjpetsc.scheme.upwind.tiling import tiling

# Ghosts are exchanged after visits to this share of a rank's nodes, but not after fewer than this many visits.
SHARE_A_ROUND, LEAST_VISITS = 0.02, 20_000
# Loading compiled code takes about a second, which a smaller grid would not win back.
COMPILED_NODES = 10_000
# This many entries of a list of moves cost as much as the rest of a node.
MOVES_A_NODE = 16
# In NumPy, each axis along which the flux is searched for makes a node about this many times as costly.
SEARCHED = 10
# It pays from this many small marches in one process, each of which NumPy makes 0.03 to 0.1 s longer.
MARCHES = 12
# By dimension and grading, each of which has its own code.
_marched: Counter[tuple[int, bool]] = Counter()


def compiles(finest: Level, moves: int, searches: bool, wanted: bool | None, marches: bool) -> bool:
    """Collective: whether to use Numba. All ranks must agree, since it decides which solver runs.

    A march gives the same times either way, so there the solves so far count.
    """
    grid = finest.grid
    nodes = grid.size * max(moves / MOVES_A_NODE, SEARCHED ** (grid.dim - grid.regimes) * searches, 1)
    pays = nodes >= COMPILED_NODES
    if marches:
        _marched[grid.dim, bool(grid.graded)] += MARCHES if pays or wanted else 1
        pays = largest(finest.comm, _marched[grid.dim, bool(grid.graded)]) >= MARCHES
    if not (pays if wanted is None else wanted):
        return False
    able = not count(finest.comm, not can_compile())
    if wanted and not able:
        raise InputError("-hj_compile needs Numba, which cannot be imported: install it with run/setup fast")
    return able


class Padded:
    """`gap` is the value of the nodes that no path may visit. `u` is valid until the mesh's ghosts are next used."""

    def __init__(self, level: Level, values: Array, gap: float, is_box: bool = False) -> None:
        self.level, self._inner = level, (INNER,) * level.grid.dim
        self.halo = level.mesh.box_halo if is_box else level.mesh.halo
        if level.blocked_nodes:
            values[level.blocked] = gap
        self._block = level.mesh.ghosted(values, gap)
        self.u = self._block.ravel("F")
        self.strides = tuple(stride // self._block.itemsize for stride in self._block.strides)
        rates = [block.rates for block in level.blocks] or [np.zeros((2, level.grid.dim, 0))]
        self.rates = np.concatenate(rates, axis=2) if level.grid.graded else rates[0]

    def padded(self, values: Array, outside: float) -> Array:
        """Other flat values in the layout of `u`, without ghosts."""
        block = np.full(self._block.shape, outside, values.dtype, order="F")
        block[self._inner] = values.reshape(self.level.mesh.shape, order="F")
        return block.ravel("F")

    def places(self, nodes: Array) -> Array:
        """Those in `u` of some of the rank's nodes."""
        indices = (
            np.unravel_index(nodes, self.level.mesh.shape, order="F") if nodes.size else [nodes] * len(self.strides)
        )
        return np.dot(self.strides, np.add(indices, STENCIL_WIDTH))

    def rows(self) -> Array:
        """For each padded node its number among the rank's own, or -1 unless it is free."""
        return self.padded(np.where(self.level.free, np.arange(self.level.mesh.size, dtype=np.int32), -1), -1)

    def exchange(self) -> Array:
        """Collective: share the new values. Returns which of the `halo` have changed."""
        ghosts, before = self.halo.ghosts, self.u[self.halo.ghosts]
        self.halo.renew()
        return (self.u[ghosts] < before) | (self.u[ghosts] > before)

    def copy_to(self, values: Array) -> None:
        values.reshape(self.level.mesh.shape, order="F")[:] = self._block[self._inner]


def march(level: Level, times: Array, slowness: Array, bounds: Array | None, compiled: bool) -> int:
    """Collective: lower `times`, which are inf where not yet known, until they solve the eikonal equation.

    `slowness` is a padded block, and NaN where a node is not free. Returns the rounds of ghost exchanges.
    """
    padded, rounds = Padded(level, times, np.inf), 0
    u, ghosts = padded.u, padded.halo.ghosts
    rows = padded.rows() if bounds is not None or level.grid.graded else np.zeros(0, np.int32)
    data = u, slowness.ravel("F"), padded.strides, rows, padded.rates, bounds
    budget = max(int(SHARE_A_ROUND * times.size), LEAST_VISITS) if ghosts.size else np.iinfo(np.int64).max
    # A node that is as late as any free one can lower none.
    latest = np.inf if bounds is None else times.max(where=level.free, initial=-np.inf)
    fallen = np.concatenate([padded.places(np.flatnonzero(times < latest)), ghosts[u[ghosts] < latest]])
    tiles = Tiles(padded) if compiled and times.size else None
    while count(level.comm, fallen.size or (tiles and tiles.keys.min() < np.inf)):
        with np.errstate(all="ignore"):
            fallen = tiles.sweep(data, fallen, budget) if tiles else advance_front(*data, fallen, budget)
        fallen, rounds = np.concatenate([fallen, ghosts[padded.exchange()]]), rounds + 1
    padded.copy_to(times)
    return rounds


class Tiles:
    """What `sweep_tiles` keeps between ghost exchanges."""

    def __init__(self, padded: Padded) -> None:
        level = padded.level
        self._tiling = tiling(level.mesh.shape)
        self._weights = None if level.grid.graded else tuple(h**-2.0 for h in level.grid.spacing)
        self.keys = np.full(self._tiling.corners.size, np.inf)
        self._lists = np.zeros(self.keys.size, int), np.empty(2 * self.keys.size, int)

    def sweep(self, data: tuple[Any, ...], fallen: Array, budget: int) -> Array:
        """As `advance_front`, but no node is left held."""
        (u, slowness, strides), tiles = data[:3], self._tiling
        beside = fallen + tiles.steps
        wakes = (u[beside] > u[fallen]) & (slowness[beside] >= 0)
        np.minimum.at(self.keys, tiles.holding(beside[wakes]), u[fallen][np.nonzero(wakes)[1]])
        equation = *data, np.empty((2, len(strides)))
        run_compiled(sweep_tiles, equation, self._weights, tiles.tables, self.keys, *self._lists, budget)
        return fallen[:0]
