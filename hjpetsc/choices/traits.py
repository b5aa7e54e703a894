"""What kind of problem this is, as far as H and the data show before anything is solved."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from hjpetsc.choices.scales import measure
from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.sphere import LATITUDE
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS, shifted
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, together
from hjpetsc.parallel.distributed import node_hashes
from hjpetsc.scheme.block import Block

# Pairs of slopes on which convexity is tried, and the decades on either side of the typical slope that they span.
PAIRS, DECADES = 4000, 2.0
ROUND_OFF = 1e-9
# A multiple of the typical slope that is beyond any that u could have.
STEEP = 1e4
# Data whose steepest slope grows by more than this from one grid to the next has jumps, as far as that grid can tell.
JUMP = 1.4
# A change by this share of the data, across the box, is no sign of anything.
NEGLIGIBLE = 1e-2


class Traits:
    """Each is found when first asked for, which is collective. `guess` gives a level's first guess, if there is one."""

    def __init__(self, hierarchy: Hierarchy, guess: Callable[[Level], Array] | None) -> None:
        self._hierarchy, self._guess = hierarchy, guess
        self._steepest: dict[int, Array] = {}

    @cached_property
    def is_isotropic(self) -> bool:
        """Whether H = 0 is the eikonal equation."""
        return self._hierarchy.finest.traced.eikonal is not None

    @cached_property
    def is_traced(self) -> bool:
        return self.is_isotropic or not self._coarsest.traced.failure

    @cached_property
    def moves(self) -> int:
        """The length of H's lists."""
        kernel = None if self.is_isotropic else self._coarsest.traced.kernel
        return int(largest(self._hierarchy.finest.comm, len(kernel.lists) if kernel else 0))

    @cached_property
    def search_compiles(self) -> bool:
        """Whether H has a trace, but its flux takes a search."""
        return not self.is_traced and bool(count(self._coarsest.comm, self._coarsest.traced.gradient is not None))

    @cached_property
    def convexity(self) -> int:
        """1 if H is convex in p, -1 if it is concave, and otherwise 0."""
        if eikonal := self._hierarchy.finest.traced.eikonal:
            return eikonal.sense
        level, (u, slope) = self._coarsest, self._typical
        seeds, bulges = node_hashes(level.grid, level.mesh.window).ravel("F"), [np.zeros(0)]
        with together(level.comm), np.errstate(all="ignore"):
            for block in level.blocks:
                nodes = np.flatnonzero(level.free[block.rows]).repeat(1 + PAIRS // max(level.free_nodes, 1))
                noise = _scattered(
                    seeds[block.rows][nodes], np.arange(nodes.size) - np.searchsorted(nodes, nodes), 2 * block.dim + 1
                )
                ends = noise[1:].reshape(2, block.dim, -1) * slope[:, None] * 10 ** (DECADES * noise[0])
                first, middle, last = (
                    np.array(block.hamiltonian(p, u[block.rows][nodes], nodes))
                    for p in (ends[0], ends.mean(axis=0), ends[1])
                )
                bulges.append((first + last - 2 * middle) / (np.abs(first) + np.abs(last)))
        above, below = (count(level.comm, sign * np.concatenate(bulges) > ROUND_OFF) for sign in (1, -1))
        return 1 if not below else -1 if not above else 0

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether H is even in p and ignores u. Unless its trace shows that, every node is tried."""
        if self.is_isotropic:
            return True
        level, slope, differs = self._hierarchy.finest, self._typical[1], False
        seeds = node_hashes(level.grid, level.mesh.window).ravel("F")
        with together(level.comm), np.errstate(all="ignore"):
            for block, trial in itertools.product(level.blocks, range(4 * level.grid.dim**2)):
                noise = _scattered(seeds[block.rows], np.array(trial), block.dim + 2)
                p, u = noise[2:] * slope[:, None] * 10 ** (DECADES * noise[0]), noise[1] * (slope @ level.grid.lengths)
                ahead, back, rest = (np.array(block.hamiltonian(*each)) for each in ((p, u), (-p, 0 * u), (0 * p, u)))
                same = np.abs(ahead - back) <= ROUND_OFF * (np.abs(ahead) + np.abs(rest))
                differs |= (~same & ~level.blocked[block.rows]).any()
        return not count(level.comm, differs)

    @cached_property
    def front_direction(self) -> int:
        """1 if u rises away from its data in every direction, as a travel time does. -1 if it falls, and else 0."""
        level = self._hierarchy.finest
        problem = level.problem
        if not level.data_nodes or problem.has_noise or (problem.theta and not level.obstacle_nodes):
            return 0
        if self.is_isotropic and not problem.theta:
            return self.convexity
        start, steep, against = level.mean_known(), STEEP * self._typical[1], np.zeros(2, bool)
        with together(level.comm), np.errstate(all="ignore"):
            for block in level.blocks:
                on_axes = np.array([[_at_slope(block, sign * p, start) for p in np.diag(steep)] for sign in SIGNS])
                # A drift across the axes may outrun the front, though none of its components does.
                drift = (on_axes[HIGH] - on_axes[LOW]) / steep[:, None]
                drift *= np.linalg.norm(steep) / np.linalg.norm(drift, axis=0)
                drift = np.where(np.isfinite(drift).all(axis=0), drift, steep[:, None])
                across = [_at_slope(block, sign * drift, start) for sign in SIGNS]
                at_rest = _at_slope(block, 0 * steep, start)
                for sign, found in [(-1, at_rest), *((1, each) for each in (*on_axes[LOW], *on_axes[HIGH], *across))]:
                    value = sign * (found + problem.theta * start)[level.free[block.rows]]
                    against |= [(value < 0).any(), (value > 0).any()]
        rising, falling = (not count(level.comm, each) for each in against)
        return rising - falling

    @cached_property
    def marched_from(self) -> int | None:
        """The side of the bound from which u is marched in time. That is needed if nothing makes long paths costly."""
        level = self._hierarchy.finest
        if level.bounds is None or level.problem.theta or level.problem.has_noise:
            return None
        sides = [side for side in (HIGH, LOW) if count(level.comm, np.isfinite(level.bounds[side]) & level.free)]
        if not sides or not all(self._has_costs(lambda costs, sign=sign: sign * costs <= 0) for sign in SIGNS):
            return None
        return sides[-(len(sides) > 1 and self.convexity < 0)]

    @cached_property
    def may_not_arrive(self) -> bool:
        """Whether u is inf wherever the data is out of reach, and some states might be."""
        level = self._hierarchy.finest
        if level.problem.theta or level.problem.has_noise or level.problem.upper is not None or not level.data_nodes:
            return False
        if self.is_isotropic or self.front_direction:
            return False
        return self._costs is not None and not self._has_costs(lambda costs: costs <= 0)

    @cached_property
    def _costs(self) -> Array | None:
        """Minus H at p = 0 at the free nodes, unless that depends on u."""
        level = self._hierarchy.finest
        start, costs = level.mean_known(), np.empty((2, level.mesh.size))
        with together(level.comm), np.errstate(all="ignore"):
            for block in level.blocks:
                costs[:, block.rows] = [-_at_slope(block, np.zeros(block.dim), start + rise) for rise in (0, 1)]
        return None if count(level.comm, (costs[0] != costs[1]) & level.free) else costs[0, level.free]

    def _has_costs(self, test: Callable[..., Array]) -> bool:
        return self._costs is not None and bool(count(self._hierarchy.finest.comm, test(self._costs)))

    @cached_property
    def has_jumps(self) -> bool:
        return len(self._hierarchy.grids) > 1 and not self.is_resolved_on(1)

    @property
    def is_rough(self) -> bool:
        return bool(self._hierarchy.finest.obstacle_nodes) or self.has_jumps

    def is_resolved_on(self, depth: int) -> bool:
        """Whether the data is about as steep on that level as on the finest."""
        return bool(np.all(self._steepness(0) <= JUMP * self._steepness(depth)))

    @cached_property
    def _coarsest(self) -> Level:
        levels = map(self._hierarchy.level, reversed(range(len(self._hierarchy.grids))))
        return next(level for level in levels if level.free_nodes or level.finer is None)

    @cached_property
    def _typical(self) -> tuple[Array, Array]:
        """u on the coarsest level, and a slope for each axis."""
        level = self._coarsest
        u = self._guess(level) if self._guess else level.pin(np.full(level.mesh.size, level.mean_known()))
        return u, measure(level, u, level.problem.theta, flat=self._guess is None).slope

    def _steepness(self, depth: int) -> Array:
        """The steepest change in x of the boundary data, and of H at a few slopes."""
        if depth not in self._steepest:
            level = self._hierarchy.level(depth)
            found = [_steepest(level, level.pin(np.zeros(level.mesh.size)), level.has_data)]
            if self.is_isotropic and level.traced.eikonal:
                found.append(_steepest(level, level.traced.eikonal.slowness, level.free))
            else:
                slope, signs = self._typical[1], (-1) ** np.arange(level.grid.dim)
                start, values = self._hierarchy.finest.mean_known(), np.empty(level.mesh.size)
                for p in [0 * slope] if self.is_isotropic else [0 * slope, -slope, -slope * signs]:
                    with together(level.comm):
                        for block in level.blocks:
                            values[block.rows] = _at_slope(block, p, start)
                    found.append(_steepest(level, values, level.free))
            self._steepest[depth] = np.array(found)
        return self._steepest[depth]


def _at_slope(block: Block, p: Array, u: float) -> Array:
    """`p` is one slope for all nodes, or one for each."""
    slopes = np.broadcast_to(p.reshape(block.dim, -1), (block.dim, block.size)).copy()
    return np.array(block.hamiltonian(slopes, np.full(block.size, u)))


def _steepest(level: Level, values: Array, among: Array) -> float:
    """The largest slope between neighbours in `among`, plus what is too small to matter."""
    if not count(level.comm, among):
        return 0.0
    known = np.where(among & np.isfinite(values), values, np.nan)
    ghosted, slopes = level.mesh.ghosted(known, np.nan), [0.0]
    # East and north turn so fast near a pole that any H would seem to jump. So all parallels count as equally long,
    # and the step over the pole does not count.
    if level.grid.poles(LATITUDE)[HIGH] and level.mesh.window[LATITUDE].stop == level.grid.shape[LATITUDE]:
        ghosted[:, -STENCIL_WIDTH:] = np.nan
    units = np.divide(level.grid.spacing, level.grid.steps)[:, None]
    for block in level.blocks:
        own = ghosted[block.window]
        for axis, rate in enumerate(block.rates[HIGH] * block.scale_factors / units):
            steps = np.abs(shifted(own, axis, 1) - shifted(own, axis, 0)).ravel("F") * rate
            slopes.append(np.fmax.reduce(steps, initial=0.0))
    size = largest(level.comm, np.fmax.reduce(np.abs(known), initial=0.0))
    return largest(level.comm, slopes) + NEGLIGIBLE * size / max(level.grid.lengths)


def _scattered(seeds: Array, repeats: Array, rows: int) -> Array:
    """[row, node]: numbers between -1 and 1 that depend on the seeds alone, and so not on the ranks."""
    rates = np.sqrt(2.0 + 3 * np.arange(rows) ** 2 + np.arange(rows) * np.pi)[:, None]
    return 2 * ((((seeds >> np.uint64(44)).astype(float) + repeats) * rates) % 1.0) - 1
