"""Steps along the interpolated flow, one path at a time, in plain floats or compiled.

A path keeps track of its nearest node, and a step ends within that node's neighbours. Where u must fall along a
path, the path must keep finding lower nodes. If it does not, it goes back to its lowest node and on to a lower
neighbour of that, which a monotone scheme always has. So it arrives, however rough the medium.

All arrays are flat, and there is a window for each path. `places[axis, i, path]` are the coordinates of its nodes,
and those past a face lie on it. Nodes are numbered within their window. A path's anchor is its nearest node at its
last progress, and its record is the height there.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.compiling import formula

# Kinds of node: on a Dirichlet FACE, a STOP at a bound or in an array's target, IN_TARGET if that is a function.
# A path ends among nodes of the first two, or as soon as its nearest node is of a later kind than FACE.
FREE, FACE, STOP, IN_TARGET, ACROSS_FRONT, SOURCE = range(6)
# A path's status is the kind of node at which it has arrived, or one of these.
MOVING, RETREATING, AT_REST = -1, -2, -3
# A path's tally: its status, points, those up to its last progress, and steps taken where u need not fall.
STATUS, POINTS, PROGRESS, ROAMED, TALLIES = range(5)
# The ceiling of a node from which u need not fall.
NO_CEILING = 1e300
# A path may take this many steps without progress.
PATIENCE = 40
# A step is halved while the flow turns by more than the angle with this cosine, down to this share of a cell.
STRAIGHT, SHORTEST = 0.9, 1 / 200
# The nearest node changes just past the middle of a cell, so that round-off does not decide it on a symmetric path.
MIDDLE = 0.5 + 1e-7
# Flows that part by less than this share of their speed across a cell are smooth.
PARTING = 1e-3
# A step that ends this near a line of nodes ends on it.
SNAP = 1e-9


def working_space(dim: int) -> list[Array]:
    """The `space` of `advance`, which it may get as arrays or as lists."""
    floats, integers = (dim, dim, dim, dim, 3 * dim, 2**dim), (dim, 2**dim, dim)
    return [*map(np.zeros, floats), *(np.zeros(size, int) for size in integers)]


@formula
def advance(flow: Any, windows: Any, paths: Any, space: Any, log: Any, most_roamed: int) -> int:
    """Take each path to the rim of its window, or to its end. Returns the rows of `log`: path, point's number, x."""
    heights, ceilings, kinds, velocity, _ = flow
    places, sizes, strides = windows
    points, nearest, anchors, tallies, records = paths
    dim, count, rows = len(sizes), len(records), 0
    x, to, v, ahead, around, weights, node, corners, bits = space
    scratch = corners, weights, bits
    for path in range(count):
        own, tally = path * dim, path * TALLIES
        for axis in range(dim):
            x[axis], node[axis] = points[own + axis], nearest[own + axis]
        status, length = tallies[tally + STATUS], tallies[tally + POINTS]
        for _ in range(len(heights) // count):
            at = _locate(places, sizes, strides, path, node, around)
            if at < 0:
                break
            falls = ceilings[at] < NO_CEILING
            if status == RETREATING:
                if not _descend(heights, strides, at, around, node, x):
                    status = AT_REST
                    break
                status = MOVING
            elif not _blend(flow, strides, at, around, x, v, scratch):
                status = FACE
                break
            elif kinds[at] > FACE:
                # One more point shows which way the path was heading.
                status = int(kinds[at])
                _stride(around, x, v, 1.0, to)
                for axis in range(dim):
                    x[axis] = to[axis]
            else:
                if (heights[at] < records[path]) if falls else (length == 1 or _has_left(node, anchors, own)):
                    records[path], tallies[tally + PROGRESS] = heights[at] if falls else NO_CEILING, length
                    for axis in range(dim):
                        anchors[own + axis] = node[axis]
                tallies[tally + ROAMED] += not falls
                from_ridge = length == 1 and _pick_side(velocity, at, around, x, v)
                if not (
                    length - tallies[tally + PROGRESS] < PATIENCE
                    and tallies[tally + ROAMED] < most_roamed
                    and _aim(flow, strides, at, around, x, v, ahead, to, from_ridge, scratch)
                    and _move(heights, ceilings[at], strides, at, around, node, x, to, ahead)
                ):
                    if not falls:
                        status = AT_REST
                        break
                    status, length = RETREATING, tallies[tally + PROGRESS]
                    for axis in range(dim):
                        node[axis] = anchors[own + axis]
                    continue
            log[rows * (dim + 2)], log[rows * (dim + 2) + 1] = path, length
            for axis in range(dim):
                log[rows * (dim + 2) + 2 + axis] = x[axis]
            rows, length = rows + 1, length + 1
            if status != MOVING:
                break
        tallies[tally + STATUS], tallies[tally + POINTS] = status, length
        for axis in range(dim):
            points[own + axis], nearest[own + axis] = x[axis], node[axis]
    return rows


@formula
def _locate(places: Any, sizes: Any, strides: Any, path: int, node: Any, around: Any) -> int:
    """The node's place in the flow, or -1 on the rim. `around[axis]` gets its coordinate between its neighbours'."""
    at, first, count = path, path, strides[len(node) - 1]
    for axis in range(len(node)):
        if not 0 < node[axis] < sizes[axis] - 1:
            return -1
        at, middle = at + node[axis] * strides[axis], first + node[axis] * count
        around[3 * axis], around[3 * axis + 1] = places[middle - count], places[middle]
        around[3 * axis + 2], first = places[middle + count], first + sizes[axis] * count
    return at


@formula
def _blend(flow: Any, strides: Any, at: int, around: Any, x: Any, v: Any, scratch: Any) -> bool:
    """Interpolate `v` at x. A wall's corner pushes towards the nearest node. Returns False if x is at an end."""
    heights, ceilings, kinds, velocity, cell_speed = flow
    corners, weights, bits = scratch
    dim, nodes, used = len(x), len(heights), 1
    corners[0], weights[0] = at, 1.0
    for axis in range(dim):
        v[axis], offset, bits[axis] = 0.0, x[axis] - around[3 * axis + 1], 0
        if offset != 0:
            sign = 1 if offset > 0 else -1
            share = offset / (around[3 * axis + 1 + sign] - around[3 * axis + 1])
            for k in range(used):
                corners[used + k], weights[used + k] = corners[k] + sign * strides[axis], weights[k] * share
                weights[k] *= 1 - share
            bits[axis], used = sign * used, 2 * used
    is_free, ceiling = False, ceilings[at]
    for k in range(used):
        corner, weight = corners[k], weights[k]
        if heights[corner] <= ceiling:
            is_free = is_free or (weight > 0 and not FACE <= kinds[corner] <= STOP)
            for axis in range(dim):
                v[axis] += weight * velocity[axis * nodes + corner]
        else:
            is_free = is_free or kinds[at] != FACE
            for axis in range(dim):
                if k & abs(bits[axis]):
                    wall = around[3 * axis + (2 if bits[axis] > 0 else 0)]
                    v[axis] += weight * cell_speed[at] * (around[3 * axis + 1] - wall)
    return is_free


@formula
def _pick_side(velocity: Any, at: int, around: Any, x: Any, v: Any) -> bool:
    """Where the flow parts, its blend may run along the ridge. Then `v` becomes that of the nearest node."""
    nodes, parting, size = len(velocity) // len(x), 0.0, 0.0
    for axis in range(len(x)):
        width = around[3 * axis + 2] - around[3 * axis]
        parting += (velocity[axis * nodes + at] - v[axis]) * (around[3 * axis + 1] - x[axis]) / (width * width)
        size += abs(velocity[axis * nodes + at]) / width
    if parting <= PARTING * size:
        return False
    for axis in range(len(x)):
        v[axis] = velocity[axis * nodes + at]
    return True


@formula
def _aim(
    flow: Any, strides: Any, at: int, around: Any, x: Any, v: Any, ahead: Any, to: Any, trusted: bool, scratch: Any
) -> bool:
    """The midpoint rule: set `to`, unless the flow gives no direction. A `trusted` v may turn at will."""
    share = 1.0
    while share > SHORTEST:
        _stride(around, x, v, share / 2, to)
        _blend(flow, strides, at, around, to, ahead, scratch)
        mixed = before = after = 0.0
        for axis in range(len(x)):
            width = around[3 * axis + 2] - around[3 * axis]
            a, b = v[axis] / width, ahead[axis] / width
            mixed, before, after = mixed + a * b, before + a * a, after + b * b
        if after == 0:
            return _stride(around, x, v, share, to)
        if trusted or (mixed > 0 and mixed * mixed > STRAIGHT * STRAIGHT * before * after):
            return _stride(around, x, ahead, share, to)
        share /= 2
    return False


@formula
def _stride(around: Any, x: Any, v: Any, share: float, to: Any) -> bool:
    """`to` is this share of the way along v to the next line of nodes. What of v would leave the box is dropped."""
    rate = 0.0
    for axis in range(len(x)):
        to[axis] = around[3 * axis + (2 if v[axis] > 0 else 0)]
        if to[axis] == x[axis]:
            v[axis] = 0.0
        elif v[axis] / (to[axis] - x[axis]) > rate:
            rate = v[axis] / (to[axis] - x[axis])
    for axis in range(len(x)):
        step = share * v[axis] / rate if rate > 0 else 0.0
        if abs(step) < (1 - SNAP) * abs(to[axis] - x[axis]):
            to[axis] = x[axis] + step
    return rate > 0


@formula
def _move(
    heights: Any, ceiling: float, strides: Any, at: int, around: Any, node: Any, x: Any, to: Any, times: Any
) -> bool:
    """From x to `to`, sliding along any wall that would become the nearest node. Returns whether it moved."""
    crossings, moved = 0, False
    for axis in range(len(x)):
        here = around[3 * axis + 1]
        border = here + MIDDLE * (around[3 * axis + (2 if to[axis] > x[axis] else 0)] - here)
        times[axis] = 2.0
        if (to[axis] - border) * (to[axis] - x[axis]) > 0:
            times[axis], crossings = (border - x[axis]) / (to[axis] - x[axis]), crossings + 1
    for _ in range(crossings):
        axis = 0
        for other in range(len(x)):
            axis = other if times[other] < times[axis] else axis
        sign, times[axis] = 1 if to[axis] > x[axis] else -1, 2.0
        if heights[at + sign * strides[axis]] <= ceiling:
            at, node[axis] = at + sign * strides[axis], node[axis] + sign
        else:
            to[axis] = x[axis]
    for axis in range(len(x)):
        moved, x[axis] = moved or to[axis] != x[axis], to[axis]
    return moved


@formula
def _descend(heights: Any, strides: Any, at: int, around: Any, node: Any, x: Any) -> bool:
    """Go to the node's lowest neighbour, if that is lower."""
    lowest, way, sense = heights[at], 0, 0
    for axis in range(len(x)):
        x[axis] = around[3 * axis + 1]
        for sign in (-1, 1):
            if heights[at + sign * strides[axis]] < lowest:
                lowest, way, sense = heights[at + sign * strides[axis]], axis, sign
    x[way], node[way] = around[3 * way + 1 + sense], node[way] + sense
    return sense != 0


@formula
def _has_left(node: Any, anchors: Any, first: int) -> bool:
    """Whether the node is neither the anchor nor beside it."""
    far = False
    for axis in range(len(node)):
        far = far or abs(node[axis] - anchors[first + axis]) > 1
    return far
