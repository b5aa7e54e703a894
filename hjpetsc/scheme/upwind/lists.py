"""Long lists of affine functions of the slopes, such as the moves of a game, and the choice of the best one.

The best is the largest, over a list's rows, of the least in each row. With the sign -1, it is the other way round.
Each factor is a number plus a multiple of one array, so moves that differ by constants share their arrays.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.compiling import formula, run_compiled
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Expression, Value
from hjpetsc.scheme.tracing.forms import ONE
from hjpetsc.scheme.upwind.branching import best_entry, factor_of, kd_tree

# A max of up to this many affine branches is written out. A longer one is a loop over a table.
WRITTEN_OUT = 16
ROUND_OFF = 8 * float(np.finfo(float).eps)
# NumPy compares about this many values at a time.
BATCH = 2**16


class TooLong(Exception):
    """The arrays would pass the room that was given."""


class Lists:
    """`chosen` are the variables that stand for the factors of each list's best entry."""

    compiled = False  # whether `best` may use Numba

    def __init__(self, dim: int, nodes: int, most_arrays: float) -> None:
        self.dim, self.nodes, self._most_arrays = dim, nodes, most_arrays
        self.chosen: list[Expression] = []
        self._shapes: list[tuple[int, int, int, int]] = []
        self._entries: list[list[tuple[float, float, int]]] = []
        self._arrays: list[Array] = []

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, entries: Iterable[Sequence[Value]], rows: int, width: int, sign: int) -> dict[int, Value]:
        """Each entry has a factor for each slope, and then one for 1. Returns those of the best."""
        self._shapes.append((len(self), rows, width, sign))
        latest: list[list[tuple[int, int, int]]] = [[] for _ in range(self.dim + 1)]
        self._entries += [[self._shared(*pair) for pair in zip(entry, latest, strict=True)] for entry in entries]
        factors = [ex.variable("chosen", len(self.chosen) + k) for k in range(self.dim + 1)]
        self.chosen += factors
        return dict(zip((*range(self.dim), ONE), factors, strict=True))

    def _shared(self, factor: Value, known: list[tuple[int, int, int]]) -> tuple[float, float, int]:
        """The number, the multiple and the array.

        `known` holds the column's first and latest array, with their extremes.
        """
        if isinstance(factor, float):
            return factor, 0.0, 0
        for k, low, high in known:
            array = self._arrays[k]
            least, most = array.item(low), array.item(high)
            multiple = (factor.item(high) - factor.item(low)) / (most - least)
            number = factor.item(low) - multiple * least
            allowed = ROUND_OFF * (abs(number) + abs(multiple) * max(-least, most))
            rest = factor - multiple * array
            if number - allowed <= rest[rest.argmin()] and rest[rest.argmax()] <= number + allowed:
                return number, multiple, k
        if len(self._arrays) >= self._most_arrays:
            raise TooLong
        if np.isfinite(factor).all():
            known[1:] = [(len(self._arrays), int(factor.argmin()), int(factor.argmax()))]
        self._arrays.append(factor)
        return 0.0, 1.0, len(self._arrays) - 1

    @cached_property
    def tables(self) -> tuple[Any, ...]:
        """What `best_entry` reads, with the entries in the order of each response's tree."""
        *table, arrays = self._table
        shapes, orders, boxes = [], [np.zeros(0, int)], [np.zeros((0, self.dim + 1, 6))]
        sizes = np.fmax.reduce(np.abs(arrays[:: len(arrays) // WRITTEN_OUT + 1]), initial=0.0)
        for first, rows, width, sign in self._shapes:
            entries = first + np.arange(rows * width).reshape(rows, width)
            numbers, multiples, places = (each.T[entries] for each in table)
            with np.errstate(all="ignore"):
                order, tree = kd_tree(numbers, multiples, places, sizes, sign)
            leaves, starts = tree.shape[1] // 2, (sum(map(len, each)) for each in (orders, boxes))
            shapes.append((*starts, width, sign, leaves, order.size // leaves))
            orders.append(entries[order].T.ravel())
            boxes.append(tree.reshape(-1, self.dim + 1, 6))
        ordered = tuple(np.take(each, np.concatenate(orders), axis=1) for each in table)
        waiting = np.empty((len(self).bit_length() + 1, 2))
        return np.array(shapes, np.int64).reshape(-1, 6), ordered, arrays, np.concatenate(boxes), waiting

    @cached_property
    def _table(self) -> tuple[Array, ...]:
        """[column, entry] of the numbers, of the multiples and of the arrays' places; and [node, place].

        The first place holds 0.
        """
        numbers, multiples, places = np.ascontiguousarray(np.reshape(self._entries, (-1, self.dim + 1, 3)).T)
        arrays = np.column_stack([np.zeros(self.nodes), *self._arrays]) if len(self) else np.zeros((0, 1))
        self._arrays = []
        return numbers, multiples, ((places + 1) * (multiples != 0)).astype(np.uint32), arrays

    def best(self, slopes: Array, nodes: slice | Array) -> list[Array]:
        """The values of `chosen`. In NumPy, every entry is tried."""
        if not len(self):
            return []
        if self.compiled:
            inputs = np.empty((slopes.shape[2], 2 * self.dim + 1 + len(self.chosen)))
            inputs[:, : 2 * self.dim] = slopes.reshape(2 * self.dim, -1).T
            picked = np.arange(*nodes.indices(self.nodes)) if isinstance(nodes, slice) else nodes
            run_compiled(_choose_at, inputs, self.dim, picked, (*self.tables, np.empty(len(self))))
            return list(inputs[:, 2 * self.dim + 1 :].T)
        numbers, multiples, places, arrays = self._table
        arrays, found = arrays[nodes], []
        slopes = np.concatenate([slopes, np.ones_like(slopes[:, :1])], axis=1)
        for first, rows, width, sign in self._shapes:
            own, which = slice(first, first + rows * width), np.empty(len(arrays), int)
            varies = multiples[:, own].any(axis=1)
            # Numbers, and a cost that is the same array throughout, come to one product of matrices.
            varies[-1] &= np.ptp(places[-1, own]) > 0
            fixed = [side(numbers[~varies, own], 0.0) for side in (np.maximum, np.minimum)]
            weights = sign * np.vstack([*fixed, multiples[-1, own] * ~varies[-1]])
            factors = np.vstack([*slopes[:, ~varies], arrays[:, places[-1, first]]]).T
            for part in np.array_split(np.arange(which.size), 1 + which.size * rows * width // BATCH):
                gains = factors[part] @ weights
                for k in np.flatnonzero(varies):
                    factor = numbers[k, own] + multiples[k, own] * arrays[part][:, places[k, own]]
                    gains += sign * factor * np.where(factor > 0, *slopes[:, k, part, None])
                gains = gains.reshape(part.size, rows, width)
                row = (gains.min(axis=2) if width > 1 else gains[..., 0]).argmax(axis=1)
                which[part] = first + row * width + gains[np.arange(part.size), row].argmin(axis=1)
            found += list(numbers[:, which] + multiples[:, which] * arrays[np.arange(which.size), places[:, which]])
        return found


@formula
def choose_best(inputs: Any, dim: int, node: int, lists: Any) -> None:
    """Compiled. `inputs` holds the backward slopes, the forward ones and u, and receives the values of `chosen`."""
    shapes, table, arrays, boxes, waiting, gains = lists
    for k in range(len(shapes)):
        best = best_entry(inputs, dim, shapes[k], table, arrays[node], boxes, waiting, gains)
        for column in range(dim + 1):
            inputs[2 * dim + 1 + k * (dim + 1) + column] = factor_of(table, arrays[node], best, column)


@formula
def _choose_at(inputs: Any, dim: int, nodes: Any, lists: Any) -> None:
    for k in range(len(nodes)):
        choose_best(inputs[k], dim, nodes[k], lists)
