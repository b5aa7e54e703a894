"""An AIJ matrix with the star's pattern, whose values are written in place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..grid import Array
from ..scheme.block import Block
from ..scheme.jacobian import stencil_offsets
from .level import Level
from .mesh import Mesh
from .runtime import PETSc, Scope


@dataclass(frozen=True)
class Rows:
    """Some rows of a matrix, in PETSc's two parts: the columns that this rank owns, and the others."""

    picks: tuple[Array, Array]  # the place of each stored entry in the flat [point, row] table
    counts: tuple[Array, Array]
    columns: tuple[Array, Array]


def split_rows(columns: Array, present: Array, first: int, stop: int) -> Rows:
    """From [point, row] tables of global columns, and of which entries exist. This rank owns first:stop."""
    points, rows = columns.shape
    own = (columns >= first) & (columns < stop)
    picks, counts, stored = [], [], []
    for part, start in ((present & own, first), (present & ~own, 0)):
        row, point = np.divmod(np.flatnonzero(part.T), points) if part.any() else (np.zeros(0, int),) * 2
        pick = point * rows + row
        column = columns.take(pick)
        if np.any((column[1:] <= column[:-1]) & (row[1:] == row[:-1])):
            order = np.lexsort((column, row))
            pick, column = pick[order], column[order]
        picks.append(pick)
        counts.append(part.sum(axis=0, dtype=PETSc.IntType))
        stored.append((column - start).astype(PETSc.IntType))
    return Rows((picks[0], picks[1]), (counts[0], counts[1]), (stored[0], stored[1]))


def matrix_from(rows: Mesh, columns: Mesh, pieces: list[Rows], values: list[Array]) -> Any:
    """The matrix of consecutive `pieces`. It uses the two arrays of `values` as its own storage."""
    empty = np.zeros(0, PETSc.IntType)
    parts = []
    for k in (0, 1):
        starts = np.zeros(rows.size + 1, PETSc.IntType)
        np.cumsum(np.concatenate([empty, *(piece.counts[k] for piece in pieces)]), out=starts[1:])
        parts.append((starts, np.concatenate([empty, *(piece.columns[k] for piece in pieces)]), values[k]))
    size = ((rows.size, rows.grid.size), (columns.size, columns.grid.size))
    return PETSc.Mat().createAIJWithArrays(size, parts[0] if rows.comm.size == 1 else parts, comm=rows.comm)


def block_indices(mesh: Mesh, block: Block) -> list[Array]:
    """The global indices of a block's nodes on each axis."""
    indices = [np.arange(part.start, part.stop) for part in mesh.window]
    indices[-1] = indices[-1][block.window[-1].start :][: block.shape[-1]]
    return indices


class StencilMatrix:
    """Setting entries one row at a time would cost more than the whole Jacobian, so the storage is shared."""

    def __init__(self, level: Level, width: int, scope: Scope) -> None:
        mesh = level.mesh
        self._places: dict[Block, list[tuple[Array, slice]]] = {}
        pieces: list[Rows] = []
        filled = [0, 0]
        for block in level.blocks:
            piece = split_rows(*_star_columns(mesh, block, width), mesh.first, mesh.first + mesh.size)
            if pieces and np.array_equal(piece.picks[0], pieces[-1].picks[0]):
                # Most blocks have one and the same pattern, so they share its table.
                piece = Rows((pieces[-1].picks[0], piece.picks[1]), piece.counts, piece.columns)
            pieces.append(piece)
            self._places[block] = [(p, slice(n, n + p.size)) for p, n in zip(piece.picks, filled, strict=True)]
            filled = [place.stop for _, place in self._places[block]]
        self._values = [np.zeros(n) for n in filled]
        self.mat = scope.own(matrix_from(mesh, mesh, pieces, self._values))

    def set_rows(self, block: Block, weights: Array) -> None:
        for values, (picks, place) in zip(self._values, self._places[block], strict=True):
            weights.take(picks, out=values[place], mode="clip")

    def finish(self) -> None:
        """Tell PETSc that the values have changed. Block preconditioners watch the diagonal block alone."""
        self.mat.assemble()


def _star_columns(mesh: Mesh, block: Block, width: int) -> tuple[Array, Array]:
    offsets = stencil_offsets(block.dim, width)
    columns = np.empty((len(offsets), *block.shape[::-1]), np.int64)
    present = np.ones(columns.shape, bool)
    for point, (axis, offset) in enumerate(offsets):
        indices, nodes = block_indices(mesh, block), mesh.grid.shape[axis]
        moved = indices[axis] + offset
        if not mesh.grid.periodic[axis]:
            present[point] = ((moved >= 0) & (moved < nodes)).reshape(-1, *[1] * axis)
        indices[axis] = moved % nodes
        columns[point] = mesh.partition.numbers(np.ix_(*indices[::-1])[::-1])
    return columns.reshape(len(offsets), -1), present.reshape(len(offsets), -1)
