"""H at open faces and beside obstacles, where the normal slope is one-sided.

A one-sided slope is monotone only where H grows with it, which is where information flows out. H sees the
slope clipped to that range, and the excess is added at a rate in step with LF's dissipation. The result is
continuous and monotone for any H. The range is found before each solve and held during it.
"""

from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.scheme.block import EVERY, Block, Nodes, at_nodes
from hjpetsc.scheme.colouring import hamiltonian_slopes

SEARCH_STEPS = 36
SEARCH_REACH = 8.0
PROBES = 1000.0 ** np.arange(1, 7)
# The step that shows whether H rises, as a share of the range searched.
TREND_STEP = 1e-6
# Where a path can slide along the wall, the excess only keeps the Jacobian regular. More would slow the path.
SLIDING = 0.1


@dataclass(frozen=True)
class Outflow:
    """The rule at `block.walls`."""

    slopes: Array  # [end, axis, wall]: the range of slopes that carry information out
    push: Array  # [axis, wall]: the weight of a slope outside that range
    trapped: int  # how often no slope at all lets information out


def walled_hamiltonian(
    block: Block, outflow: Outflow | None, kappa: Array, p: Array, u: Array, nodes: Nodes = EVERY
) -> Array:
    """H at `nodes`, which are all nodes or `block.walls`."""
    if outflow is None:
        return block.hamiltonian(p, u, nodes)
    walls = block.walls if nodes is EVERY else EVERY
    seen = _seen_slope(outflow, p, walls)
    value = np.array(block.hamiltonian(seen, u, nodes))
    value[walls] += (_rate(block, outflow, kappa) * (p[:, walls] - seen[:, walls])).sum(axis=0)
    return value


def walled_slopes(
    block: Block, outflow: Outflow | None, kappa: Array, p: Array, u: Array, steps: Array, nodes: Nodes = EVERY
) -> tuple[Array, Array]:
    """The derivatives of `walled_hamiltonian` in p and in u."""
    if outflow is None:
        return hamiltonian_slopes(block, p, u, steps, nodes)
    walls = block.walls if nodes is EVERY else EVERY
    in_p, in_u = hamiltonian_slopes(block, _seen_slope(outflow, p, walls), u, steps, nodes)
    margin = steps[:-1, None]
    flows_out = (p[:, walls] > outflow.slopes[0] + margin) & (p[:, walls] < outflow.slopes[1] - margin)
    in_p[:, walls] = np.where(flows_out, in_p[:, walls], _rate(block, outflow, kappa))
    return in_p, in_u


def find_outflow(block: Block, p: Array, u: Array, scale: Array) -> Outflow:
    """The rule for slopes near `p`."""
    slopes = np.stack([np.full(block.normal.shape, sign * np.inf) for sign in SIGNS])
    push, inflow = block.normal.copy(), 0
    for axis, edges in enumerate(block.edges):
        nodes = edges.at_wall
        if not nodes.size:
            continue
        places = np.searchsorted(block.walls, nodes)
        normal = block.normal[axis, places]
        reach = SEARCH_REACH * np.maximum(scale[axis], np.abs(p[axis, nodes]))
        low, high, turn = _turning_point(block, nodes, axis, p[:, nodes], u[nodes], reach)
        below, above = low * normal > 0, high * normal > 0
        slopes[0, axis, places] = np.where(below, -np.inf, turn)
        slopes[1, axis, places] = np.where(above, np.inf, turn)
        trapped = (low * normal < 0) & (high * normal < 0)
        push[axis, places] = normal * np.where(trapped, 1.0, SLIDING)
        inflow += np.count_nonzero(trapped)
    return Outflow(slopes, push, int(inflow))


def _turning_point(
    block: Block, nodes: Array, axis: int, p: Array, u: Array, reach: Array
) -> tuple[Array, Array, Array]:
    """The signs of dH/dp at steep slopes either way, and the slope between them where that sign changes, or 0."""

    def trend(slope: Array, among: Array) -> Array:
        moved, ends = p[:, among], []
        for sign in SIGNS:
            moved[axis] = slope + sign * TREND_STEP * (reach[among] + np.abs(slope))
            ends.append(np.array(block.hamiltonian(moved, u[among], nodes[among])))
        return np.sign(ends[1] - ends[0])

    everywhere, rung = np.arange(nodes.size), np.ones(nodes.size)
    low, high = (trend(sign * reach, everywhere) for sign in SIGNS)
    # The typical slope may be a poor guess, so a trend that holds within reach is followed much farther.
    if (among := np.flatnonzero(~(np.abs(low - high) > 0))).size:
        copies = np.tile(among, PROBES.size)
        lows, highs = (
            trend(sign * np.outer(PROBES, reach[among]).ravel(), copies).reshape(-1, among.size) for sign in SIGNS
        )
        turns = lows * highs < 0
        # Where H is defined for one sign of the slope alone, it may turn on the way to the other.
        one_sided = np.isnan(lows + highs) & ~np.isnan(np.fmax(lows, highs)) & (PROBES[:, None] == PROBES[-1])
        found = np.flatnonzero((turns | one_sided).any(axis=0))
        first = (turns | one_sided).argmax(axis=0)[found]
        low[among[found]], high[among[found]], rung[among[found]] = (
            lows[first, found],
            highs[first, found],
            PROBES[first],
        )
    undefined = np.where(np.isnan(low), -high, -low)
    low, high = (np.nan_to_num(np.where(np.isnan(end), undefined, end)) for end in (low, high))
    place, span = np.zeros(nodes.size), np.arcsinh(rung)
    for step in range(1, SEARCH_STEPS):
        here = trend(reach * np.sinh(place), everywhere)
        move = np.nan_to_num(np.where(np.isnan(here), undefined, here)) * np.sign(low - high)
        if not move.any():
            break
        place += move * span / 2**step
    return low, high, reach * np.sinh(place)


def _seen_slope(outflow: Outflow, p: Array, walls: Nodes) -> Array:
    seen = p.copy()
    seen[:, walls] = np.clip(p[:, walls], *outflow.slopes)
    return seen


def _rate(block: Block, outflow: Outflow, kappa: Array) -> Array:
    return outflow.push * 4 * at_nodes(kappa, block.walls) * at_nodes(block.spacing, block.walls)
