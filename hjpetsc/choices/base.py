"""Which base to solve on: LF where u is smooth, since its correction is the more accurate there, and else upwind."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.choices.traits import Traits
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.stencil import HIGH, LOW, shifted
from hjpetsc.levels.footprint import is_plain
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, smallest
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.scheme.diffusion import is_correlated
from hjpetsc.scheme.settings import Scheme, lf_setting
from hjpetsc.scheme.upwind.slopes import one_sided

# At a kink the largest curvature grows as the number of cells. Where u is smooth it settles, except that along a
# line which the flow does not cross, upwinding's own error adds up to the root. These are the exponents that still
# count as smooth, among free nodes and beside fixed ones, and what a coarse grid adds to them, over its cells.
CURVATURE_GROWTH, MISMATCH_GROWTH, COARSENESS = 0.5, 0.65, 4.0
# The choice is made on coarser grids than the finest, if they have this many cells, and on none of more nodes.
ENOUGH_CELLS, MOST_NODES = 30, 300_000
# A change of slope by this share across the box is no sign of anything.
NEGLIGIBLE = 0.02
# A slope that changes by this many typical slopes within two cells belongs to a jump, whatever the trend.
STEEPEST_TURN = 8.0
# With more moves than this, a solve on LF takes several times as long as one on the upwind base.
LONG_LIST = 32


@dataclass(frozen=True)
class Choice:
    base: str
    reason: str


def needs_upwind(level: Level) -> str | None:
    """Collective: a part of the problem for which LF has no monotone form."""
    problem, moves = level.problem, as_hamiltonian(level.problem.hamiltonian).moves
    parts = {
        'connectivity "corners"': problem.connectivity == "corners",
        "a diffusion with cross terms": level.diffusion is not None
        and count(level.comm, is_correlated(level.diffusion)),
        "a diffusion that the moves choose": moves and moves.diffusion,
        **{name: getattr(problem, name) for name in ("second_order", "switching", "ergodic")},
    }
    return next((name for name, is_given in parts.items() if is_given), None)


def from_problem(level: Level, scheme: Scheme, traits: Traits, is_one_of_many: bool) -> Choice | None:
    """Collective. None if it takes the solutions on coarse grids to tell."""
    problem = level.problem
    if need := needs_upwind(level):
        if setting := "the lf base" if scheme.base == "lf" else lf_setting(scheme):
            raise InputError(f"{need} needs the upwind base, and cannot go with {setting}")
        return Choice("upwind", "as given" if scheme.base else f"{need} needs it")
    if scheme.base is not None:
        return Choice(scheme.base, "as given")
    if setting := "the lf scheme" if scheme.name == "lf" else lf_setting(scheme):
        return Choice("lf", f"{setting} belongs to it")
    if problem.flux is not None:
        return Choice("upwind", "the problem has its own flux")
    if problem.dim > 2 and not traits.is_traced:
        if not traits.convexity:
            return Choice("lf", "H is not traced, and no search finds the flux of a nonconvex H in over two dimensions")
        if problem.dim > 4:
            return Choice("lf", "H is not traced, and a search for its flux would be slow in over four dimensions")
    if traits.marched_from is not None:
        return Choice("upwind", "without a discount or a cost, only it finds the limit of marching from the bound")
    if traits.moves > LONG_LIST:
        return Choice("upwind", "LF would go through the long list of moves for every colour of every Jacobian")
    if level.obstacle_nodes:
        return Choice("upwind", "the problem has obstacles")
    if len(problem.sources) > 1 or (problem.sources and any(level.grid.periodic)):
        return Choice("upwind", "the fronts of several sources, or round a periodic axis, meet in kinks")
    if level.grid.reaches_pole:
        return Choice("upwind", "the cells shrink to nothing at a pole")
    # LF converges more evenly as a grid is refined, which a model on its own grid is not.
    if (
        traits.is_isotropic
        and problem.sources
        and level.only_sources
        and is_plain(problem, scheme)
        and (is_one_of_many or (level.is_native and not traits.has_jumps))
    ):
        return Choice("upwind", "marching from a point source is about as accurate as LF, in a fraction of the time")
    if traits.has_jumps:
        return Choice("upwind", "the data has jumps, or features a few nodes wide")
    return None


def telling_depths(grids: list[Grid]) -> range:
    """The levels, from coarse to fine, whose solutions are compared with the one before to see if u is smooth."""
    small = [depth for depth, grid in enumerate(grids) if grid.size <= MOST_NODES] or [len(grids) - 1]
    last = max(small[0], int(len(grids) > 2 and max(grids[1].cells) >= ENOUGH_CELLS))
    fine_enough = [depth for depth, grid in enumerate(grids[:-1]) if max(grid.cells) >= ENOUGH_CELLS]
    return range(max(fine_enough + [last]), last - 1, -1)


def curvatures(level: Level, u: Array) -> list[float] | None:
    """Collective: the largest change of slope over the distance, among free nodes and then beside fixed ones.

    Beside an outflow face, even a smooth first-order solution misses the data by O(h). None if u is not resolved.
    """
    sources, grid = level.sources, level.grid
    known, length = (u + level.cone)[~level.blocked], max(grid.lengths)
    if len(sources) and not level.cones:
        u = u - sources.cone(np.zeros(1, int), sources.displacement(np.zeros(1, int), level.x))
    inner, beside = [0.0], [0.0]
    ghosted = level.with_gaps(u).copy("F")
    second_differences = np.full((grid.dim, level.mesh.size), np.nan)
    for block in level.blocks:
        slopes = one_sided(block, ghosted[block.window])
        second_differences[:, block.rows] = (slopes[HIGH] - slopes[LOW]) / block.spacing
    free = level.mesh.neighbours(level.free)
    for axis, second in enumerate(second_differences):
        among_free = level.free & (free[2 * axis] > 0) & (free[2 * axis + 1] > 0)
        beside.append(np.fmax.reduce(np.abs(second[level.free & ~among_free]), initial=0.0) * grid.spacing[axis])
        # A kink between two nodes is shared by their second differences, so pairs are summed.
        padded = level.mesh.ghosted(np.where(among_free, second, np.nan), np.nan)
        inner.append(np.fmax.reduce(np.abs(shifted(padded, axis, 0) + shifted(padded, axis, 1)), None, initial=0.0))
    slope = (largest(level.comm, known, -np.inf) - smallest(level.comm, known)) / length
    curvature = largest(level.comm, inner)
    if curvature * min(grid.spacing) > STEEPEST_TURN * slope:
        return None
    return [curvature + NEGLIGIBLE * slope / length, largest(level.comm, beside) + NEGLIGIBLE * slope]


def looks_smooth(grid: Grid, found: list[float], coarser: Grid, before: list[float]) -> bool:
    """From the `curvatures` on a grid and on the one before."""
    ratio = max(np.divide(grid.cells, coarser.cells))
    allowed = ratio ** (np.array([CURVATURE_GROWTH, MISMATCH_GROWTH]) + COARSENESS / max(grid.cells))
    return bool(np.all(np.array(found) <= np.array(before) * allowed))
