"""Gauss-Seidel for the eikonal equation, at the front alone. Times start at inf and only fall.

Any order of updates gives the same solution, so none needs fast marching's heap. Compiled code sweeps one tile at
a time, the earliest first, which keeps its data in the cache. It goes by diagonals, whose nodes do not wait for each
other's square roots. NumPy updates the earlier half of the front at once.

`u`, `slowness` and `rows` are flat padded blocks, and the slowness is NaN where a node is not free. `rates[side, axis]`
is one over the distance to a neighbour, for each of the rank's `rows` or for all. `bounds` may be None.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.compiling import anywhere, choose, formula, greater, lesser, place

# A time that falls by less than this share of a step's is not passed on.
SETTLED = 1e-11
# So few nodes cost NumPy no more than its calls do.
FEW = 800


@formula
def arrival(beside: Any, rates: Any, row: Any, slowness: Any, dim: int) -> Any:
    """The time at which the slopes down to the times `beside[side, axis]` have the norm `slowness`.

    It starts from the best single neighbour. Each pass solves the quadratic of the neighbours that are earlier.
    """
    even, time = rates.shape[2] == 1, np.inf
    for axis in range(dim):
        if even:
            beside[LOW, axis] = np.minimum(beside[LOW, axis], beside[HIGH, axis])
        for side in range(1 if even else 2):
            direct = beside[side, axis] + slowness * (1 / rates[side, axis, row])
            time = np.minimum(time, direct) if axis or side else direct
    for _ in range(dim + 2):
        weight, mixed, excess, latest = 1e-300, 0.0, -(slowness * slowness), -np.inf
        for axis in range(dim):
            other, rate = beside[LOW, axis], rates[LOW, axis, row]
            if not even:
                ahead = (time - beside[HIGH, axis]) * rates[HIGH, axis, row] > (time - other) * rate
                other, rate = choose(ahead, beside[HIGH, axis], other), choose(ahead, rates[HIGH, axis, row], rate)
            slope = np.maximum((time - other) * rate, 0.0)
            rate = rate * (slope > 0)
            weight, mixed, excess = weight + rate * rate, mixed + rate * slope, excess + slope * slope
            if dim > 2:
                latest = np.maximum(latest, choose(slope > 0, other, latest))
        square = mixed * mixed - weight * excess
        fall = (mixed - np.sqrt(np.maximum(square, 0.0))) * (1 / weight)
        time = time - fall
        # Of two neighbours that are earlier than the start, both count. Of more, the latest may not.
        if even and (dim <= 2 or not anywhere((time < latest) | (square < 0) | (excess < -SETTLED * slowness**2))):
            break
    return time


@formula
def sweep_tiles(
    equation: Any, weights: Any, tiling: Any, keys: Array, headings: Array, winners: Array, budget: int
) -> int:
    """Compiled. Settles tiles for about `budget` visits, and returns the visits.

    `equation` holds `advance_front`'s first six arguments, and room for `beside`. A tile's key is the earliest time
    that has reached it, or inf. Its heading has a bit for each axis that is to be swept backward. `winners` has room
    for a tournament tree of the tiles.
    """
    u, strides = equation[0], equation[2]
    corners, orders, faces, ends, others = tiling
    visits = 0
    for k in range(winners.size - 1, 0, -1):
        winners[k] = k - keys.size if k >= keys.size else _earlier(keys, winners[2 * k], winners[2 * k + 1])
    while keys[winners[1]] < np.inf and visits < budget:
        tile = winners[1]
        _set_key(keys, winners, tile, np.inf)
        corner, heading, turn, behind = corners[tile], headings[tile], 0, 1
        while behind:
            behind, visits = 0, visits + orders.shape[1]
            for k in range(orders.shape[1]):
                at = corner + orders[heading, k]
                time = _lowered(equation, weights, equation[5], at)
                if time < u[place(at)]:
                    u[place(at)] = time
                    for axis in range(len(strides)):
                        behind |= (u[place(at + (2 * (heading >> axis & 1) - 1) * strides[axis])] > time) << axis
            while behind and not behind >> turn & 1:
                turn = (turn + 1) % len(strides)
            heading, turn = heading ^ (behind > 0) << turn, (turn + 1) % len(strides)
        for face in range(2 * len(strides)):
            axis, backward, other, earliest = face >> 1, 1 - (face & 1), others[tile, face], np.inf
            for k in range(ends[face], ends[face + 1] if other >= 0 else 0):
                inner = u[place(corner + faces[k])]
                at = corner + faces[k] + (1 - 2 * backward) * strides[axis]
                if (
                    inner < earliest
                    and inner < u[place(at)]
                    and _lowered(equation, weights, equation[5], at) < u[place(at)]
                ):
                    earliest = inner
            if earliest < keys[other]:
                headings[other] = heading & ~(1 << axis) | backward << axis
                _set_key(keys, winners, other, earliest)
    return visits


@formula
def _set_key(keys: Array, winners: Array, tile: int, key: float) -> None:
    keys[tile], k = key, (keys.size + tile) // 2
    while k:
        winners[k], k = _earlier(keys, winners[2 * k], winners[2 * k + 1]), k // 2


@formula
def _earlier(keys: Array, a: int, b: int) -> int:
    return a if keys[a] <= keys[b] else b


@formula
def _lowered(equation: Any, weights: Any, bounds: Any, at: int) -> float:
    """A node's new time, or inf if it keeps its own. On an even grid, `weights` are the squares of the rates."""
    u, slowness, strides, rows, rates, _, beside = equation
    own, here, dim, row = u[place(at)], slowness[place(at)], len(strides), 0
    first = lesser(u[place(at - 1)], u[place(at + 1)])
    excess, total, mixed, spread, latest = 0.0, 0.0, 0.0, 0.0, first
    if weights is None:
        row = max(rows[place(at)], 0)
    for axis in range(dim):
        low, high = u[place(at - strides[axis])], u[place(at + strides[axis])]
        if weights is None:
            excess += (
                greater(
                    greater((own - low) * rates[LOW, axis, row], 0.0),
                    greater((own - high) * rates[HIGH, axis, row], 0.0),
                )
                ** 2
            )
        else:
            other, weight = lesser(low, high), weights[axis]
            excess += weight * greater(own - other, 0.0) ** 2
            total, mixed, latest = total + weight, mixed + weight * (other - first), greater(other, latest)
            spread += weight * (other - first) ** 2
    if not excess > (1 + 2 * SETTLED) * here * here:
        return np.inf
    # At most nodes, a neighbour on every axis is earlier.
    time = (
        np.nan
        if weights is None
        else first + (mixed + np.sqrt(mixed * mixed - total * (spread - here * here))) * (1 / total)
    )
    if not time >= latest:
        for axis in range(dim):
            beside[LOW, axis], beside[HIGH, axis] = u[place(at - strides[axis])], u[place(at + strides[axis])]
        time = arrival(beside, rates, row, here, dim)
    if bounds is not None:
        time = min(max(time, bounds[LOW, rows[at]]), bounds[HIGH, rows[at]])
    return time


def advance_front(
    u: Array, slowness: Array, strides: Any, rows: Array, rates: Array, bounds: Any, held: Array, budget: int
) -> Array:
    """In NumPy, from the nodes `held` whose times have fallen, for about `budget` visits. Returns those still held."""
    offsets, places = np.concatenate([np.negative(strides), strides])[:, None], np.empty(u.size, np.int32)
    while held.size and budget > 0:
        # Methods such as `take` and `compress` are much faster than indexing.
        times = u.take(held)
        waiting = held[:0]
        if times.size > FEW:
            early = times <= np.partition(times, times.size // 2)[times.size // 2]
            waiting, held, times = held.compress(~early), held.compress(early), times.compress(early)
        due = held + offsets
        due = due.compress(((u.take(due) > times) & (slowness.take(due) >= 0)).ravel())
        places[due] = order = np.arange(due.size, dtype=np.int32)
        due = due.compress(places.take(due) == order)
        here, own = slowness.take(due), rows.take(due) if rates.shape[2] > 1 else 0
        time = arrival(u.take(due + offsets).reshape(2, len(strides), -1), rates, own, here, len(strides))
        if bounds is not None:
            time = np.clip(time, *bounds[:, rows[due]])
        fell = u.take(due) - time > SETTLED / rates[LOW, 0, own] * here
        held = due.compress(fell)
        u[held] = time.compress(fell)
        held, budget = np.concatenate([waiting, held]), budget - due.size
    return held
