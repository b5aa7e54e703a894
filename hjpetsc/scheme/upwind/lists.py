"""Long lists of affine functions of the slopes, such as the moves of a game, and the choice of the best one.

The best is the largest, over a list's rows, of the least in each row. With the sign -1, it is the other way round.
Each factor is a number plus a multiple of one array, so moves that differ by constants share their arrays.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.compiling import formula
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Expression, Value
from hjpetsc.scheme.tracing.forms import ONE

# A max of up to this many affine branches is written out. A longer one is a loop over a table.
WRITTEN_OUT = 16
ROUND_OFF = 8 * float(np.finfo(float).eps)
# NumPy compares about this many values at a time.
BATCH = 2**16


class TooLong(Exception):
    """The arrays would pass the room that was given."""


class Lists:
    """`chosen` are the variables that stand for the factors of each list's best entry."""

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
            multiple = (factor[high] - factor[low]) / (array[high] - array[low])
            number = factor[low] - multiple * array[low]
            size = abs(number) + abs(multiple) * max(-array[low], array[high])
            if np.abs(number + multiple * array - factor).max() <= ROUND_OFF * size:
                return float(number), float(multiple), k
        if len(self._arrays) >= self._most_arrays:
            raise TooLong
        if np.isfinite(factor).all():
            known[1:] = [(len(self._arrays), int(factor.argmin()), int(factor.argmax()))]
        self._arrays.append(factor)
        return 0.0, 1.0, len(self._arrays) - 1

    @cached_property
    def tables(self) -> tuple[Array, ...]:
        """[list, its first entry, rows, width and sign]; [column, entry] of the numbers, of the multiples and of the
        arrays' places; and [node, place], which holds 0 at the first place.
        """
        numbers, multiples, places = np.ascontiguousarray(np.reshape(self._entries, (-1, self.dim + 1, 3)).T)
        arrays = np.column_stack([np.zeros(self.nodes), *self._arrays]) if len(self) else np.zeros((0, 1))
        self._arrays = []
        shapes = np.array(self._shapes, np.int64).reshape(-1, 4)
        return shapes, numbers, multiples, ((places + 1) * (multiples != 0)).astype(np.uint32), arrays

    def best(self, slopes: Array, nodes: slice | Array) -> list[Array]:
        """In NumPy: the values of `chosen`."""
        if not len(self):
            return []
        shapes, numbers, multiples, places, arrays = self.tables
        arrays, found = arrays[nodes], []
        slopes = np.concatenate([slopes, np.ones_like(slopes[:, :1])], axis=1)
        for first, rows, width, sign in shapes:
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
    shapes, numbers, multiples, places, arrays, gains = lists
    if not len(shapes):
        return
    own = arrays[node]
    for entry in range(len(gains)):
        gains[entry] = numbers[dim, entry] + multiples[dim, entry] * own[places[dim, entry]]
    for axis in range(dim):
        minus, plus = inputs[axis], inputs[dim + axis]
        for entry in range(len(gains)):
            factor = numbers[axis, entry] + multiples[axis, entry] * own[places[axis, entry]]
            gains[entry] += factor * (minus if factor > 0 else plus)
    for k in range(len(shapes)):
        first, rows, width, sign = shapes[k, 0], shapes[k, 1], shapes[k, 2], shapes[k, 3]
        top, best = -np.inf, first
        for start in range(first, first + rows * width, width):
            if sign * gains[start] > top:
                response = start
                for entry in range(start + 1, start + width):
                    response = entry if sign * gains[entry] < sign * gains[response] else response
                if sign * gains[response] > top:
                    top, best = sign * gains[response], response
        for column in range(dim + 1):
            factor = numbers[column, best] + multiples[column, best] * own[places[column, best]]
            inputs[2 * dim + 1 + k * (dim + 1) + column] = factor
