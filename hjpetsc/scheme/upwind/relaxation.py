"""Compiled Gauss-Seidel for any traced flux, in the order of the flow (Bey and Wittum, 1997).

A node depends on the neighbours that its best move heads for. Tarjan's algorithm visits those first, and finds the
loops, such as the nodes around a resting point. A loop is relaxed until it settles, before anything that leads to it.
The arrays are as in `marching`, but u is NaN at blocked nodes. The directions are the axes and then any links,
and bit side * directions + direction of `needs` marks a dependence.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.compiling import call_kernel, formula
from hjpetsc.scheme.upwind.lists import choose_best

NEWTON_STEPS = 40
# Looking at this many nodes to see if they wait costs about one visit.
SCANS_PER_VISIT = 16


@formula
def _solve_node(u: Any, at: int, row: int, grid: Any, equation: Any, kernel: Any) -> Any:
    """The root of a node's equation that is nearest to its value, and the neighbours that it needs.

    Newton's method is kept within the bracket that its steps have found. Where the equation is flat, the steps
    start at the stable length for pseudo-time, and grow.
    """
    strides, rates, walls, barriers, links, _ = grid
    theta, defect, bounds, tolerance, diagonal = equation
    inputs, results, address, data, lists = kernel
    axes, dim, own, needs = len(strides), len(strides) + len(links), row if rates.shape[2] > 1 else 0, 0
    least, most = (bounds[LOW, row], bounds[HIGH, row]) if bounds.shape[1] else (-np.inf, np.inf)
    value, below, above, time_step = min(max(u[at], least), most), -np.inf, np.inf, 1 / diagonal
    known, first, root, resolution = value, 0.0, np.nan, tolerance / diagonal
    for step in range(NEWTON_STEPS):
        for axis in range(axes):
            inputs[axis] = (value - u[at - strides[axis]]) * rates[LOW, axis, own]
            inputs[dim + axis] = (u[at + strides[axis]] - value) * rates[HIGH, axis, own]
        for link in range(len(links)):
            inputs[axes + link] = value - u[at - links[link, row]]
            inputs[dim + axes + link] = u[at + links[link, row]] - value
        wall, barred = walls[row], 0
        for k in range(2 * dim if wall >= 0 else 0):
            if np.isnan(inputs[k]):
                inputs[k], barred = barriers[k, wall], barred | 1 << k
        inputs[2 * dim] = value
        choose_best(inputs, dim, row, lists)
        call_kernel(address, inputs, row, data, results)
        excess, weight, needs = results[0] + theta * value + defect[row], theta + results[2 * dim + 1], 0
        for side in range(2):
            for axis in range(dim):
                k = side * dim + axis
                speed = 0.0 if barred >> k & 1 else abs(results[1 + k])
                weight += speed * rates[side, axis, own] if axis < axes else speed
                needs |= (speed > 0) << k
        if not np.isfinite(excess):
            if not step:
                break
            value = (value + known) / 2
            continue
        known, first = value, first if step else excess
        if abs(excess) <= tolerance:
            if weight > 0 or not step:
                return value, needs
            # On a flat stretch of roots, the nearest one may lie behind.
            excess, root = -first, value
        below, above = (below, value) if excess > 0 else (value, above)
        if weight > 0:
            trial = value - excess / weight
        else:
            trial, time_step = value - excess * time_step, 4 * time_step
        if weight > 0 and (trial == value or abs(trial - root) <= resolution):
            return min(max(trial, least), most), needs
        if not below < trial < above or (weight <= 0 and above - below < np.inf):
            trial = (below + above) / 2
        trial = min(max(trial, least), most)
        if trial == value or above - below <= resolution:
            return trial, needs
        value = trial
    return (known if above - below < np.inf else u[at]), needs


@formula
def relax(
    u: Array,
    waiting: Array,
    places: Array,
    rows: Array,
    roots: Array,
    needs: Array,
    stacks: Array,
    grid: Any,
    equation: Any,
    kernel: Any,
    budget: int,
) -> int:
    """One pass over the waiting nodes, in the order of `needs` and else of `roots`. Returns its visits, to `budget`."""
    strides, links, woken = grid[0], grid[4], grid[5]
    dim, size, visits, count = len(strides) + len(links), places.size, 0, 0
    # A node's number is 0 until it is found, and `size` + 1 once its loop is closed.
    number, lowest, path, tried, loop = stacks[0], stacks[1], stacks[2], stacks[3], stacks[4]
    for row in range(size):
        number[row] = 0
    for root in roots:
        if number[root] or rows[places[root]] < 0:
            continue
        depth, finished = 0, 0
        path[0], tried[0] = root, 0
        while depth >= 0:
            row = path[depth]
            if not number[row]:
                count += 1
                number[row] = lowest[row] = count
            if needs[row] >> tried[depth]:
                bit = tried[depth]
                while not needs[row] >> bit & 1:
                    bit += 1
                tried[depth] = bit + 1
                way = bit - dim if bit >= dim else bit
                stride = strides[way] if way < len(strides) else links[way - len(strides), row]
                other = rows[places[row] + (stride if bit >= dim else -stride)]
                if other >= 0 and not number[other]:
                    depth += 1
                    path[depth], tried[depth] = other, 0
                elif other >= 0:
                    lowest[row] = min(lowest[row], number[other])
                continue
            depth, loop[finished], finished = depth - 1, row, finished + 1
            if depth >= 0:
                lowest[path[depth]] = min(lowest[path[depth]], lowest[row])
            if lowest[row] < number[row]:
                continue
            members = 1
            while members < finished and number[loop[finished - members - 1]] > number[row]:
                members += 1
            finished, unsettled = finished - members, True
            # A large loop may break up, so its order is found anew after a while.
            enough = min(visits + 2 * size, budget)
            while unsettled and visits < enough:
                unsettled, visits = False, visits + members // SCANS_PER_VISIT
                for place in range(finished, finished + members):
                    member = loop[place]
                    at = places[member]
                    if not waiting[at]:
                        continue
                    waiting[at], visits = False, visits + 1
                    value, needs[member] = _solve_node(u, at, member, grid, equation, kernel)
                    if value != u[at]:
                        u[at], unsettled = value, members > 1
                        for stride in woken:
                            waiting[at - stride] = waiting[at + stride] = True
            for place in range(finished, finished + members):
                number[loop[place]] = size + 1
    return visits
