"""Multigrid's interpolation between grids of any two sizes."""

import itertools
import math
from typing import Any

import numpy as np

from ..resample import axis_weights
from .level import Level
from .matrix import block_indices, matrix_from, split_rows


def interpolation_matrix(coarse: Level, fine: Level) -> Any:
    """Multilinear, from free nodes to free nodes. The caller destroys it.

    A correction is zero at fixed nodes. Blocked nodes have none, and hand their weight to the others.
    """
    rules = axis_weights(coarse.grid, fine.grid, fine.mesh.window, 2)
    corners = [corner[::-1] for corner in itertools.product((0, 1), repeat=fine.grid.dim)]
    pieces, values = [], []
    for block in fine.blocks:
        local = [
            index - part.start for index, part in zip(block_indices(fine.mesh, block), fine.mesh.window, strict=True)
        ]
        columns = np.empty((len(corners), block.size), np.int64)
        weights = np.empty(columns.shape)
        for point, corner in enumerate(corners):
            picked = [(i[k, at], w[k, at]) for (i, w), k, at in zip(rules, corner, local, strict=True)]
            shapes = [(-1, *[1] * axis) for axis in range(block.dim)]
            indices, factors = (
                [a.reshape(s) for a, s in zip(arrays, shapes, strict=True)] for arrays in zip(*picked, strict=True)
            )
            columns[point] = coarse.mesh.partition.numbers(indices).ravel()
            weights[point] = np.ravel(math.prod(factors))
        piece = split_rows(columns, weights != 0, coarse.mesh.first, coarse.mesh.first + coarse.mesh.size)
        values.append([weights.take(picks) for picks in piece.picks])
        pieces.append(type(piece)((np.zeros(0), np.zeros(0)), piece.counts, piece.columns))
    storage = [np.concatenate([np.zeros(0), *(value[k] for value in values)]) for k in (0, 1)]
    matrix = matrix_from(fine.mesh, coarse.mesh, pieces, storage)
    columns_scale, rows_scale = matrix.createVecs()
    columns_scale.array[:] = ~coarse.blocked
    matrix.mult(columns_scale, rows_scale)
    rows_scale.array[:] = fine.free / np.maximum(rows_scale.array_r, 1e-12)
    columns_scale.array[:] = coarse.free
    matrix.diagonalScale(rows_scale, columns_scale)
    rows_scale.destroy()
    columns_scale.destroy()
    return matrix
