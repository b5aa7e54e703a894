"""Estimates of the largest and the mean error, from how u changed along the grid sequence."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from hjpetsc.parallel.collective import count, largest, mean, smallest
from hjpetsc.scheme.settings import closure_of
from hjpetsc.solver.result import Solved
from hjpetsc.solver.stages import accuracy

# How far the observed order on LF may fall below the scheme's. It is often far above, as the next terms die away.
SHORTFALL = 0.6
LEAST_ORDER = 0.5
# On the upwind base, the next refinements are taken to have an order in this range, whatever the last one's was.
UPWIND_ORDERS = (1.0, 1.6)
# A grid counts as coarser if it has this many times fewer cells on every axis.
COARSER = 1.5
# On random problems on the upwind base: the mean error's typical share of the mean change from the coarser grid, and
# the error's largest multiple of the correction.
SHARE_OF_CHANGE, TIMES_CORRECTION = 0.55, 1.5
# Two measures of the error that differ by this factor do not see the same features.
LOST = 2.0
# The grid does not resolve the problem if the mean error passes the first of these shares of the range of u. If the
# data has jumps or the changes do not shrink, and a finer grid would see more of the data, the second is enough.
UNRESOLVED = (0.1, 0.035)


@dataclass(frozen=True)
class Estimate:
    error: float | None = None
    mean: float | None = None
    order: float | None = None
    doubt: str | None = None  # why it cannot be trusted
    unresolved: bool = False


@dataclass(frozen=True)
class Change:
    """From one grid to the next."""

    ratio: float
    largest: float
    mean: float | None  # format 1 did not store it


def noise_of(solved: Solved) -> float:
    """The size of the algebraic error."""
    return 10 * accuracy(solved.level.grid, solved.scheme.order) * solved.scales.size


def estimate_error(solved: Solved) -> Estimate:
    """Collective."""
    level, changes, noise = solved.level, _changes(solved), noise_of(solved)
    if obstacle_missed(solved):
        return Estimate(doubt="the obstacle holds no node")
    if not changes:
        return Estimate(doubt="no coarser grid was solved")
    if changes[-1].largest <= noise and solved.scheme.base == "lf":
        estimate = Estimate(noise, noise)
    elif changes[-1].ratio < COARSER:
        estimate = Estimate(doubt="an axis has too few nodes to be coarsened")
    else:
        estimate = (_on_lf if solved.scheme.base == "lf" else _on_upwind)(solved, changes, noise)
    u = (solved.u + level.cone)[~level.blocked]
    size = largest(level.comm, u, -np.inf) - smallest(level.comm, u)
    stalls = len(changes) > 1 and (changes[-1].mean or 0.0) >= (changes[-2].mean or np.inf)
    if (
        estimate.mean is not None
        and estimate.mean > UNRESOLVED[(solved.has_jumps or stalls) and not solved.level.is_native] * size + noise
    ):
        return replace(estimate, doubt="the grid does not resolve the problem", unresolved=True)
    return replace(estimate, doubt=_lasting_error(solved) or estimate.doubt)


def obstacle_missed(solved: Solved) -> bool:
    """A function can fall between the nodes. An array cannot."""
    obstacle = solved.level.problem.obstacle
    return obstacle is not None and obstacle.data is None and not solved.level.obstacle_nodes


def smears_jumps(solved: Solved) -> bool:
    return solved.scheme.base == "lf" and solved.has_jumps


def slides_along_walls(solved: Solved) -> bool:
    """Whether paths of a safe set's problem may leave the domain. In a game none is barred, and so none is counted."""
    level = solved.level
    has_walls = "open" in sum(level.problem.faces, ()) or level.obstacle_nodes > 0
    return (
        solved.traits.marched_from is not None
        and has_walls
        and bool(solved.findings.inflow_nodes or not solved.traits.convexity)
    )


def _lasting_error(solved: Solved) -> str | None:
    """A cause of error on which all grids agree."""
    level = solved.level
    opens = np.array(["open" in pair or level.obstacle_nodes > 0 for pair in level.problem.faces])
    if count(level.comm, level.epsilon[opens] > 0):
        return "with viscosity, open faces and obstacles leave an error that no refinement removes"
    if solved.findings.stencil_limit and level.problem.has_noise:
        return "the second derivatives have an error that no refinement removes"
    if solved.findings.inflow_nodes or slides_along_walls(solved):
        return "the motion leaves the domain somewhere, and no refinement removes that error"
    return "LF smears the jumps in the data alike on all grids" if smears_jumps(solved) else None


def _on_lf(solved: Solved, changes: list[Change], noise: float) -> Estimate:
    """By Richardson's rule, at the observed order."""
    scheme, last, order = solved.scheme, changes[-1], _order(changes, noise)
    second = closure_of(scheme) == "linear" or scheme.stabiliser or any(solved.level.grid.graded)
    expected = scheme.p if scheme.name == "lf" else min(scheme.order, 2 + scheme.p, 2 if second else 3)

    def remaining(change: float | None, seen: float | None) -> float | None:
        rate = max(expected if seen is None else min(seen, expected), LEAST_ORDER)
        return None if change is None else change / (last.ratio**rate - 1)

    doubt = None
    if order is None:
        doubt = "an order needs three grids"
    elif order < max(expected - SHORTFALL, LEAST_ORDER):
        doubt = f"the observed order is {order:.2f}, not {expected:g}: u has kinks, or the grid is too coarse"
    elif count(solved.level.comm, solved.findings.clipped) or solved.reduced_nodes:
        doubt = "the correction was clipped or reduced at some nodes"
    return Estimate(remaining(last.largest, order), remaining(last.mean, _mean_order(changes, noise)), order, doubt)


def _on_upwind(solved: Solved, changes: list[Change], noise: float) -> Estimate:
    level, last, order = solved.level, changes[-1], _order(changes, noise)
    change = np.array([last.largest, last.mean]) / (last.ratio - 1)
    doubt = _upwind_doubt(solved, changes, noise)
    if solved.scheme.name == "lf":
        return Estimate(max(float(change[0]), noise), max(float(change[1]), noise), order, doubt)
    sizes = np.abs(solved.u - solved.u_base)
    correction = TIMES_CORRECTION * np.array([largest(level.comm, sizes), mean(level.comm, sizes[level.free])])
    if change[1] > max(LOST * correction[1], noise) and solved.level.is_native:
        # A finer grid would find no more features in an array, so the coarser one overstates the error.
        doubt = "the coarser grid loses thin features, so this is only the size of the correction"
        return Estimate(max(float(correction[0]), noise), max(float(correction[1]), noise), order, doubt)
    if change[0] > max(LOST * correction[0], noise) and not level.obstacle_nodes:
        doubt = doubt or "u changes far more from the coarser grid than the correction can explain"
    # The largest change depends on where a kink lies between the nodes, so the mean's order counts as much.
    # A staircase of obstacles is of first order.
    rate = 1.0 if level.obstacle_nodes else ((order or 0.0) + (_mean_order(changes, noise) or 0.0)) / 2
    error = last.largest / (last.ratio ** float(np.clip(rate, *UPWIND_ORDERS)) - 1)
    beside_data, elsewhere = (largest(level.comm, sizes[each]) for each in (~solved.comparable, solved.comparable))
    if beside_data > LOST * elsewhere:
        # u jumps to data that it does not attain. There the correction is as likely to be the error, on any grid.
        error = max(error, beside_data)
    if solved.findings.withheld > LOST * error:
        error = solved.findings.withheld
    return Estimate(max(error, noise), max(SHARE_OF_CHANGE * float(change[1]), noise), order, doubt)


def _upwind_doubt(solved: Solved, changes: list[Change], noise: float) -> str | None:
    """Collective. The largest and the mean change must both shrink as they should, unless there is none."""
    if not count(solved.level.comm, solved.comparable):
        return "every node is too near the data to be compared with a coarser grid"
    if len(changes) < 2:
        return "an order needs three grids"
    # Two grids may agree by chance, if the edge of a target falls on a node of both.
    if all(max(each.largest, each.mean or 0.0) <= noise for each in changes[-2:]):
        return None
    for order in (_order(changes, noise), _mean_order(changes, noise)):
        if order is None:
            return "the coarser grids show no order"
        if order < LEAST_ORDER:
            return f"the observed order is {order:.2f}, not 1 to 2: u jumps, or the grid is too coarse"
    return None


def _mean_order(changes: list[Change], noise: float) -> float | None:
    return _order([replace(each, largest=each.mean or 0.0) for each in changes], noise)


def _order(changes: list[Change], noise: float) -> float | None:
    if len(changes) < 2 or min(changes[-2].largest, changes[-1].largest) <= noise or changes[-2].ratio < COARSER:
        return None
    return math.log(changes[-2].largest / changes[-1].largest) / math.log(changes[-2].ratio)


def _changes(solved: Solved) -> list[Change]:
    """The unbroken run of levels, from coarse up to the finest, that each know their change from the level below."""
    known = {tuple(entry["shape"]): entry for entry in solved.log if "change" in entry}
    changes = []
    for fine, coarse in itertools.pairwise(solved.grids):
        if fine.shape not in known:
            break
        ratio = min(fine.cells[axis] / coarse.cells[axis] for axis in range(fine.dim - fine.regimes))
        changes.append(Change(ratio, known[fine.shape]["change"], known[fine.shape].get("mean_change")))
    return changes[::-1]
