"""A padded block cut into equal tiles, as tables of places in its flat array. The last tile on an axis overlaps."""

import itertools
from functools import lru_cache

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array

# The most nodes along a side, by dimension. Larger tiles are swept again more often, and smaller ones cost more each.
SIDES = (1024, 12, 8, 5, 4, 3)


class Tiling:
    def __init__(self, shape: tuple[int, ...]) -> None:
        nodes, dim = np.array(shape), len(shape)
        self._across = -(-nodes // SIDES[dim - 1])
        self._sides, self._padded = -(-nodes // self._across), tuple(nodes + 2 * STENCIL_WIDTH)
        strides, tile_strides = np.cumprod([1, *self._padded[:-1]]), np.cumprod([1, *self._across[:-1]])
        self.steps = np.concatenate([strides, -strides])[:, None]
        tiles, within = _indices(self._across), _indices(self._sides)
        self.corners = (np.minimum(tiles * self._sides, nodes - self._sides) + STENCIL_WIDTH) @ strides
        diagonals = within[np.argsort(within.sum(axis=1), kind="stable")]
        orders = [
            np.where(backward, self._sides - 1 - diagonals, diagonals) @ strides for backward in _indices([2] * dim)
        ]
        faces, others = [], []
        for axis, side in itertools.product(range(dim), (0, 1)):
            faces.append(within[within[:, axis] == side * (self._sides[axis] - 1)] @ strides)
            is_last = tiles[:, axis] == side * (self._across[axis] - 1)
            others.append(np.where(is_last, -1, tiles @ tile_strides + (2 * side - 1) * tile_strides[axis]))
        ends = np.cumsum([0, *map(len, faces)])
        # [tile]; [heading, node]; the faces' nodes; where each face starts; [tile, face]: the tile beyond, or -1.
        self.tables = self.corners, np.array(orders), np.concatenate(faces), ends, np.column_stack(others)

    def holding(self, places: Array) -> Array:
        """A tile for each."""
        indices = np.transpose(np.unravel_index(places, self._padded, order="F")) - STENCIL_WIDTH
        return np.ravel_multi_index(tuple((indices // self._sides).T), tuple(self._across), order="F")


tiling = lru_cache(maxsize=8)(Tiling)


def _indices(shape: Array | list[int]) -> Array:
    """[node, axis], along the first axis fastest."""
    return np.indices(tuple(shape)[::-1]).reshape(len(shape), -1)[::-1].T
