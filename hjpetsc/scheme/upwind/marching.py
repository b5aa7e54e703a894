"""Gauss-Seidel for the eikonal equation, at the front alone. Times start at inf and only fall.

Any order of updates gives the same solution, so none needs fast marching's heap. Compiled code sweeps one tile at
a time, the earliest first, which keeps its data in the cache. NumPy updates the earlier half of the front at once.

`u`, `slowness` and `rows` are flat padded blocks, and the slowness is NaN where a node is not free. `rates[side, axis]`
is one over the distance to a neighbour, for each of the rank's `rows` or for all. `bounds` may have no columns.
"""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.compiling import anywhere, choose, formula

# A time that falls by less than this share of a step's is not passed on.
SETTLED = 1e-11
# So few nodes cost NumPy no more than its calls do.
FEW = 800
# A free node is IDLE or WAITING for an update. Any other is KEPT.
IDLE, WAITING, KEPT = 0, 1, 2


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
    u: Array,
    slowness: Array,
    strides: Any,
    rows: Array,
    rates: Array,
    bounds: Array,
    shape: Any,
    side: int,
    marks: Array,
    keys: Array,
    headings: Array,
    listed: Array,
    work: Array,
    beside: Array,
    budget: int,
) -> int:
    """Compiled. Settles tiles of `side` nodes an axis, for about `budget` visits, and returns the visits.

    A tile's key is the earliest time that has reached it, or inf. Its heading has a bit for each axis that is to be
    swept backward. `listed` has room for all tiles, `work` for four numbers an axis, and `beside` for two.
    """
    dim, visits, count = len(shape), 0, 0
    low, high, index, tile_strides = work[0], work[1], work[2], work[3]
    for tile in range(keys.size):
        listed[count], count = tile, count + (keys[tile] < np.inf)
    while count and visits < budget:
        best = 0
        for k in range(count):
            best = k if keys[listed[k]] < keys[listed[best]] else best
        tile, count = listed[best], count - 1
        listed[best], keys[tile], stride = listed[count], np.inf, 1
        for axis in range(dim):
            across = (shape[axis] + side - 1) // side
            low[axis] = tile // stride % across * side
            high[axis], tile_strides[axis], stride = min(low[axis] + side, shape[axis]) - 1, stride, stride * across
        heading, turn, behind = headings[tile], 0, 1
        while behind:
            behind, more = 0, True
            for axis in range(dim):
                index[axis] = high[axis] if heading >> axis & 1 else low[axis]
            while more:
                at, step, woken, earliest = 0, -1 if heading & 1 else 1, 0, np.inf
                for axis in range(dim):
                    at += (index[axis] + STENCIL_WIDTH) * strides[axis]
                # Bit 2 axis + side of `woken` is set if the line wakes a node on that side, and `edges` if outside.
                edges, length = 0, high[0] - low[0]
                for k in range(length + 1):
                    if marks[at] == WAITING:
                        marks[at], visits = IDLE, visits + 1
                        sides = _update(u, at, slowness[at], strides, rows, rates, bounds, marks, beside)
                        outside = (k == 0) << (heading & 1) | (k == length) << (~heading & 1)
                        woken, edges = woken | sides & ~outside, edges | sides & outside
                        earliest = min(earliest, u[at] if sides else np.inf)
                    at += step
                for axis in range(1, dim):
                    outside = ((index[axis] == low[axis]) | (index[axis] == high[axis]) << 1) << 2 * axis
                    woken, edges = woken & ~outside, edges | woken & outside
                for bit in range(2 * dim if woken | edges else 0):
                    axis, backward = bit >> 1, 1 - (bit & 1)
                    if woken >> bit & 1 and backward != heading >> axis & 1:
                        behind |= 1 << axis
                    if edges >> bit & 1:
                        other = tile + (1 - 2 * backward) * tile_strides[axis]
                        listed[count], count = other, count + (keys[other] == np.inf)
                        if earliest < keys[other]:
                            keys[other], headings[other] = earliest, heading & ~(1 << axis) | backward << axis
                more = _next_line(index, low, high, heading)
            while behind and not behind >> turn & 1:
                turn = (turn + 1) % dim
            heading, turn = heading ^ 1 << turn, (turn + 1) % dim
    return visits


@formula
def _update(
    u: Any, at: int, slowness: float, strides: Any, rows: Any, rates: Any, bounds: Any, marks: Any, beside: Any
) -> int:
    """Returns a bit for each neighbour that it has woken."""
    own, sides = rows[at] if rates.shape[2] > 1 else 0, 0
    for axis in range(len(strides)):
        beside[LOW, axis], beside[HIGH, axis] = u[at - strides[axis]], u[at + strides[axis]]
    time = arrival(beside, rates, own, slowness, len(strides))
    if bounds.shape[1]:
        time = min(max(time, bounds[LOW, rows[at]]), bounds[HIGH, rows[at]])
    if (u[at] - time) * rates[LOW, 0, own] > SETTLED * slowness:
        u[at] = time
        for bit in range(2 * len(strides)):
            other = at + (2 * (bit & 1) - 1) * strides[bit >> 1]
            wakes = (u[other] > time) & (marks[other] == IDLE)
            marks[other] |= wakes
            sides |= wakes << bit
    return sides


@formula
def _next_line(index: Any, low: Any, high: Any, heading: int) -> bool:
    for axis in range(1, len(index)):
        index[axis] += -1 if heading >> axis & 1 else 1
        if low[axis] <= index[axis] <= high[axis]:
            return True
        index[axis] = high[axis] if heading >> axis & 1 else low[axis]
    return False


def advance_front(
    u: Array, slowness: Array, strides: Any, rows: Array, rates: Array, bounds: Array, held: Array, budget: int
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
        if bounds.shape[1]:
            time = np.clip(time, *bounds[:, rows[due]])
        fell = u.take(due) - time > SETTLED / rates[LOW, 0, own] * here
        held = due.compress(fell)
        u[held] = time.compress(fell)
        held, budget = np.concatenate([waiting, held]), budget - due.size
    return held
