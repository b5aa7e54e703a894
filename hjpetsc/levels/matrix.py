"""An AIJ matrix with the pattern of the star and any links, whose values are written in place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.sphere import LATITUDE
from hjpetsc.levels.level import Level
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.parallel.poles import node_numbers
from hjpetsc.parallel.runtime import PETSc, Scope
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.linear import stencil_offsets
from hjpetsc.scheme.links import Links, Stencil


@dataclass(frozen=True)
class Rows:
    """Some rows of a matrix, in PETSc's two parts: the columns that this rank owns, and the others."""

    picks: tuple[Array, ...]  # the place of each stored entry in the flat [point, row] table
    counts: tuple[Array, ...]
    columns: tuple[Array, ...]

    def continuing(self, before: "Rows") -> "Rows":
        """The next rows of the same pattern, whose columns move on as they have since `before`."""
        columns = tuple(now + (now - then) for now, then in zip(self.columns, before.columns, strict=True))
        return Rows(self.picks, self.counts, columns)


class Splitter:
    """Turns [point, row] tables of global columns into `Rows`, for a rank that owns the columns of `mesh`."""

    def __init__(self, mesh: Mesh) -> None:
        self._first, self._stop = mesh.first, mesh.first + mesh.size
        self._last: list[tuple[Array, Array, Array, Array] | None] = [None, None]

    def split(self, columns: Array, present: Array) -> Rows:
        own = (columns >= self._first) & (columns < self._stop)
        near = self._part(0, columns, present & own, self._first)
        far = self._part(1, columns, present & ~own, 0)
        return Rows(*zip(near, far, strict=True))

    def _part(self, which: int, columns: Array, wanted: Array, start: int) -> tuple[Array, Array, Array]:
        last = self._last[which]
        # Most blocks have one and the same pattern, so they share its tables.
        if last is None or not np.array_equal(last[0], wanted):
            row, point = np.nonzero(wanted.T)
            counts = wanted.sum(axis=0, dtype=PETSc.IntType)
            last = self._last[which] = wanted, point * wanted.shape[1] + row, counts, row[1:] == row[:-1]
        _, picks, counts, in_one_row = last
        stored = columns.take(picks, mode="clip").astype(PETSc.IntType)
        stored -= start
        if (in_one_row & (stored[1:] <= stored[:-1])).any():
            order = np.lexsort((stored, picks % wanted.shape[1]))
            picks, stored = picks[order], stored[order]
        return picks, counts, stored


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


class StencilMatrix:
    """Setting entries one row at a time would cost more than the whole Jacobian, so the storage is shared."""

    def __init__(self, level: Level, width: int, links: Links | None, scope: Scope) -> None:
        mesh = level.mesh
        self._repeats: dict[int, list[tuple[int, int, Array]]] = {}
        self._places: dict[int, list[tuple[Array, slice]]] = {}
        pieces: list[Rows] = []
        filled, splitter = [0, 0], Splitter(mesh)
        self._merged: dict[int, tuple[Array, Array]] = {}
        numbers = mesh.ghosted(mesh.first + np.arange(mesh.size), -1.0) if links else None
        for k, block in enumerate(level.blocks):
            if k >= 2 and not links and _are_alike(mesh, level.blocks[k - 2 : k + 1], width):
                piece = pieces[-1].continuing(pieces[-2])
            else:
                columns, present, repeats = _star_columns(mesh, block, width)
                if numbers is not None:
                    ends = numbers[block.window].ravel("F")[Stencil(block, links).places].reshape(-1, block.size)
                    columns, present = np.vstack([columns, ends.astype(int)]), np.vstack([present, ends >= 0])
                if links or any(mesh.grid.poles(LATITUDE)):
                    self._merged[block.rows.start] = _merge_repeated(columns, present)
                piece = splitter.split(columns, present)
            self._repeats[block.rows.start] = repeats
            pieces.append(piece)
            self._places[block.rows.start] = [
                (p, slice(n, n + p.size)) for p, n in zip(piece.picks, filled, strict=True)
            ]
            filled = [place.stop for _, place in self._places[block.rows.start]]
        self._values: list[Array] = [np.zeros(n) for n in filled]
        self.mat = scope.own(matrix_from(mesh, mesh, pieces, self._values))

    def set_rows(self, block: Block, weights: Array) -> None:
        for point, other, rows in self._repeats[block.rows.start]:
            weights[other, rows] += weights[point, rows]
        if block.rows.start in self._merged:
            later, first = self._merged[block.rows.start]
            np.add.at(weights.reshape(-1), first, weights.take(later))
        for values, (picks, place) in zip(self._values, self._places[block.rows.start], strict=True):
            weights.take(picks, out=values[place], mode="clip")

    def finish(self) -> None:
        """Tell PETSc that the values have changed."""
        self.mat.assemble()


def _merge_repeated(columns: Array, present: Array) -> tuple[Array, Array]:
    """Links, or a star on a very coarse globe, may meet a node twice. Only the first such point stays `present`.

    Both are [point, row]. Returns the flat places of the later points, and of their first ones.
    """
    points, rows = np.arange(len(columns))[:, None], np.arange(columns.shape[1])
    keys = np.where(present, columns, -1 - points)
    order = np.argsort(keys, axis=0, kind="stable")
    is_later = np.diff(keys[order, rows], axis=0, prepend=-1 - len(keys)) == 0
    places = order * rows.size + rows
    present.put(places[is_later], False)
    return places[is_later], places[np.maximum.accumulate(points * ~is_later, axis=0), rows][is_later]


def _are_alike(mesh: Mesh, blocks: list[Block], width: int) -> bool:
    """Whether consecutive blocks have one shape, and stars that stay within this rank's layers."""
    layers, first, last = mesh.window[-1], blocks[0], blocks[-1]
    inside = layers.start + width <= first.nodes[-1].start and last.nodes[-1].stop + width <= layers.stop
    return inside and first.shape == last.shape


def _star_columns(mesh: Mesh, block: Block, width: int) -> tuple[Array, Array, list[tuple[int, int, Array]]]:
    """The columns of the star's points, which of them are stored, and the points that stand for another one."""
    offsets = stencil_offsets(block.dim, width)
    columns = np.empty((len(offsets), *block.shape[::-1]), np.int64)
    present = np.ones(columns.shape, bool)
    repeats = []
    for point, (axis, offset) in enumerate(offsets):
        indices = [np.arange(part.start, part.stop) for part in block.nodes]
        reached, outside = _reached(mesh, axis, indices[axis], offset)
        present[point] = ((reached == offset) & ~outside).reshape(-1, *[1] * axis)
        for other in set(map(int, np.unique(reached[~outside]))) - {offset}:
            rows = np.flatnonzero(block.spread(axis, (reached == other) & ~outside))
            repeats.append((point, offsets.index((axis if other else 0, other)), rows))
        indices[axis] = indices[axis] + offset
        columns[point] = node_numbers(mesh.grid, mesh.partition, np.ix_(*indices[::-1])[::-1])
    columns, present = columns.reshape(len(offsets), -1), present.reshape(len(offsets), -1)
    return columns, present, repeats


def _reached(mesh: Mesh, axis: int, index: Array, offset: int) -> tuple[Array, Array]:
    """The offset of the node that a point stands for, past a mirror or round a short period. And if it has none."""
    nodes, moved = mesh.grid.shape[axis], index + offset
    if mesh.grid.periodic[axis]:
        return np.full(index.size, (offset + nodes // 2) % nodes - nodes // 2), np.zeros(index.size, bool)
    low, high = mesh.mirrors[axis]
    for _ in range(STENCIL_WIDTH * (low or high)):
        moved = np.where(low & (moved < 0), -moved, np.where(high & (moved >= nodes), 2 * (nodes - 1) - moved, moved))
    south, north = mesh.grid.poles(axis)
    return moved - index, (moved < 0) & (not south) | (moved >= nodes) & (not north)
