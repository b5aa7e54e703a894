"""The best entry of a long list, by branch and bound (Land and Doig, 1960).

The rows of a list are halved again and again into a k-d tree, whose box k has the halves 2k and 2k + 1. A box holds the
range of each factor, and a plane that lies above its rows' constant terms. That bounds their gains, to second order
in the box's size. A row's gain is its least, so any one response bounds it, and there is a tree for each.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.compiling import formula, greater, place

# The rows of a leaf are tried with vector instructions, so smaller boxes would not pay.
LEAF = 128
# What a box holds for each factor. For the constant term, `TILT` is the plane's height.
LEAST, MOST, LEAST_MULTIPLE, MOST_MULTIPLE, TILT, PLACE = range(6)
# It keeps the plane level along any direction in which the rows do not differ.
RIDGE = 1e-9


def kd_tree(numbers: Array, multiples: Array, places: Array, sizes: Array, sign: int) -> tuple[Array, Array]:
    """From [row, response, factor]: the rows of the leaves, in turn, and [response, box, factor, what it holds].

    `sizes` are those of the arrays at the `places`.
    """
    rows, width, factors = numbers.shape
    leaves = 1 << max(int(np.log2(rows / LEAF) + 0.5), 0)
    order = np.arange(leaves * -(-rows // leaves))
    order = order * rows // order.size  # some rows come twice, so that all leaves are alike
    features = np.nan_to_num(np.hstack([numbers[:, 0, :-1], (multiples * sizes[places])[:, 0, :-1]]))
    boxes = np.zeros((width, 2 * leaves, factors, 6))
    for count in 2 ** np.arange(leaves.bit_length()):
        groups = order.reshape(count, -1)
        own = [each[groups].transpose(2, 0, 3, 1) for each in (numbers, multiples, places)]
        boxes[:, count : 2 * count] = _boxes(sign, *own)
        widest = features[groups, np.ptp(features[groups], axis=1).argmax(axis=1)[:, None]]
        order = np.take_along_axis(groups, widest.argsort(axis=1, kind="stable"), axis=1).ravel()
    return order, boxes


def _boxes(sign: int, numbers: Array, multiples: Array, places: Array) -> Array:
    """From [response, box, factor, row]. Rows that do not share their arrays have no bound."""
    moves, gains = numbers[..., :-1, :], sign * numbers[..., -1:, :]
    offsets, rises = (
        np.nan_to_num(each - each.mean(axis=-1, keepdims=True), posinf=0, neginf=0) for each in (moves, gains)
    )
    normal = offsets @ offsets.swapaxes(-1, -2)
    ridge = RIDGE * np.square(moves).sum(axis=-1, keepdims=True)
    normal += np.where(ridge > 0, ridge, 1.0) * np.eye(normal.shape[-1])
    tilts = np.linalg.solve(normal, offsets @ rises.swapaxes(-1, -2))
    shared = places.max(axis=-1)
    is_mixed = ((places > 0) & (places != shared[..., None])).any(axis=-1)
    height = np.where(is_mixed.any(axis=-1), np.inf, (gains[..., 0, :] - (tilts * moves).sum(axis=-2)).max(axis=-1))
    ranges = [extreme(each, axis=-1) for each in (numbers, multiples) for extreme in (np.min, np.max)]
    return np.stack([*ranges, np.concatenate([tilts[..., 0], height[..., None]], axis=-1), shared * ~is_mixed], axis=-1)


@formula
def _bound(inputs: Any, dim: int, sign: float, box: Any, own: Any) -> float:
    value = sign * own[np.uint32(box[dim, PLACE])]
    bound = box[dim, TILT] + max(box[dim, LEAST_MULTIPLE] * value, box[dim, MOST_MULTIPLE] * value)
    for axis in range(dim):
        value, tilt = own[np.uint32(box[axis, PLACE])], box[axis, TILT]
        first, last = box[axis, LEAST_MULTIPLE] * value, box[axis, MOST_MULTIPLE] * value
        low, high = box[axis, LEAST] + min(first, last), box[axis, MOST] + max(first, last)
        # The gain is linear in the factor on either side of 0.
        minus, plus, middle = sign * inputs[axis] + tilt, sign * inputs[dim + axis] + tilt, min(max(low, 0.0), high)
        ends = max(low * (minus if low > 0 else plus), high * (minus if high > 0 else plus))
        bound += max(ends, middle * (minus if middle > 0 else plus)) - min(tilt * first, tilt * last)
    return bound if bound == bound else np.inf


@formula
def _gains(inputs: Any, dim: int, sign: float, table: Any, own: Any, first: int, box: Any, gains: Any) -> None:
    """Of the entries from `first` on, which lie in the `box`."""
    for row in range(len(gains)):
        gains[row] = 0.0
    for column in range(dim + 1):
        minus, plus = (sign * inputs[column], sign * inputs[dim + column]) if column < dim else (sign, sign)
        numbers, multiples, places = table[0][column, first:], table[1][column, first:], table[2][column, first:]
        if box[dim, TILT] < np.inf:
            value = own[np.uint32(box[column, PLACE])]
            for row in range(len(gains)):
                factor = numbers[row] + multiples[row] * value
                gains[row] += factor * (minus if factor > 0 else plus)
        else:
            for row in range(len(gains)):
                factor = numbers[row] + multiples[row] * own[places[row]]
                gains[row] += factor * (minus if factor > 0 else plus)


@formula
def _largest(gains: Any, least: float) -> float:
    """Four at a time, since each comparison would otherwise wait for the one before."""
    most, last = least, len(gains) - 1
    for row in range(0, len(gains), 4):
        first = greater(gains[place(min(row + 1, last))], greater(gains[place(row)], least))
        second = greater(gains[place(min(row + 3, last))], greater(gains[place(min(row + 2, last))], least))
        most = greater(greater(first, second), most)
    return most


@formula
def factor_of(table: Any, own: Any, entry: int, column: int) -> float:
    return table[0][column, entry] + table[1][column, entry] * own[table[2][column, entry]]


@formula
def best_entry(inputs: Any, dim: int, shape: Any, table: Any, own: Any, boxes: Any, waiting: Any, room: Any) -> int:
    """`inputs` starts with the backward slopes and the forward ones. `own` holds the node's values of the arrays."""
    first, first_box, width, sign, leaves, leaf = shape[0], shape[1], shape[2], 1.0 * shape[3], shape[4], shape[5]
    top, best, response, depth, gains = -np.inf, first, 0, 1, room[:leaf]
    waiting[0, 0], waiting[0, 1] = 1, np.inf
    while depth:
        depth -= 1
        box, tree = int(waiting[depth, 0]), first_box + 2 * leaves * response
        if waiting[depth, 1] <= top:
            continue
        if box < leaves:
            for half in range(2):
                waiting[depth + half, 1] = _bound(inputs, dim, sign, boxes[tree + 2 * box + half], own)
            left, right = waiting[depth, 1], waiting[depth + 1, 1]
            # The more promising half comes next.
            waiting[depth, 0], waiting[depth, 1] = 2 * box + (left >= right), min(left, right)
            waiting[depth + 1, 0], waiting[depth + 1, 1] = 2 * box + (left < right), max(left, right)
            depth += 2
            continue
        start, tried = first + (box - leaves) * leaf, -1
        while tried != response:
            # The response to the best row so far is likely to rule most others out.
            tried = response
            _gains(
                inputs,
                dim,
                sign,
                table,
                own,
                start + tried * leaves * leaf,
                boxes[first_box + 2 * leaves * tried + box],
                gains,
            )
            while tried == response:
                most, row = _largest(gains, top), 0
                if not most > top:
                    break
                while gains[place(row)] != most:
                    row += 1
                least, worst, gains[row] = most, tried, -np.inf
                for other in range(width if width > 1 else 0):
                    entry = start + other * leaves * leaf + row
                    gain = factor_of(table, own, entry, dim)
                    for axis in range(dim):
                        factor = factor_of(table, own, entry, axis)
                        gain += factor * (inputs[axis] if factor > 0 else inputs[dim + axis])
                    if sign * gain < least:
                        least, worst = sign * gain, other
                if least > top:
                    top, best, response = least, start + worst * leaves * leaf + row, worst
                if least == most:
                    break
    return best
