"""Carry values and masks from one grid to another on the same box, one axis at a time."""

import itertools
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hjpetsc.grids.grid import ON_NODE, Array, Grid, Window

# Takes sorted node indices for each axis and returns the values on their outer product.
Reader = Callable[[Sequence[Array]], Array]


def lagrange(grid: Grid, axis: int, position: Array, points: int) -> tuple[Array, Array, Array]:
    """Indices, weights and weights of the derivative, each (points, m), at positions counted in cells.

    The indices of a position between a pole and the last row run on over that pole.
    """
    nodes = grid.shape[axis]
    points = min(points, nodes)
    position = np.where(np.abs(position - np.rint(position)) < ON_NODE, np.rint(position), position)
    first = np.floor(position).astype(np.int64) - (points // 2 - 1)
    has_cap = any(grid.caps(axis))
    if not grid.periodic[axis]:
        first = np.where(has_cap & ((position < 0) | (position > nodes - 1)), first, np.clip(first, 0, nodes - points))
    indices = first + np.arange(points)[:, None]
    if grid.is_graded(axis):
        at, knots, unit = grid.position(axis, position), grid.position(axis, indices), 1.0
    else:
        at, knots, unit = position - first, np.arange(points), grid.steps[axis]
    weights = np.ones((points, position.size))
    slopes = np.zeros_like(weights)
    for k, other in itertools.permutations(range(points), 2):
        factor = (at - knots[other]) / (knots[k] - knots[other])
        slopes[k] = slopes[k] * factor + weights[k] / (knots[k] - knots[other])
        weights[k] *= factor
    return indices if has_cap else indices % nodes, weights, slopes / unit


def axis_weights(source: Grid, target: Grid, window: Window, points: int) -> list[tuple[Array, Array]]:
    """For each axis, the source indices and weights that interpolate to the target's nodes in `window`."""
    return _axis_weights(source, target, tuple((part.start, part.stop) for part in window), points)


@lru_cache(maxsize=16)
def _axis_weights(source: Grid, target: Grid, spans: tuple[Any, ...], points: int) -> list[tuple[Array, Array]]:
    """Several fields, and often many solves, go between the same few grids."""
    return [
        lagrange(source, axis, _in_cells(source, target, axis, np.arange(*span)), points)[:2]
        for axis, span in enumerate(spans)
    ]


def _in_cells(source: Grid, target: Grid, axis: int, index: Array) -> Array:
    """The target's node numbers as the source's."""
    if source.is_graded(axis) or target.is_graded(axis):
        return source.index_of(axis, target.position(axis, index))
    return index * source.cells[axis] / target.cells[axis]


def interpolate(read: Reader, source: Grid, target: Grid, window: Window, cubic: bool = False) -> Array:
    """Values at the target's nodes. NaN marks a gap: neighbours fill in for it, at lower order."""
    widest = axis_weights(source, target, window, 4 if cubic else 2)
    needed = [np.unique(indices) for indices, _ in widest]
    values = read(needed)
    result = _combine(values, needed, widest)
    gaps = np.isnan(result)
    if gaps.any():
        known, linear = ~np.isnan(values), axis_weights(source, target, window, 2)
        with np.errstate(invalid="ignore"):
            filled = _combine(np.where(known, values, 0.0), needed, linear) / _combine(known, needed, linear)
        result[gaps] = filled[gaps]
    return result


def carry_mask(read: Reader, source: Grid, target: Grid, window: Window, keep_gaps: bool = False) -> Array:
    """A mask at the target's nodes, in which no thin feature is lost.

    A target node is set if a source node nearest to it is. With `keep_gaps` a thick set does not grow, so
    that a narrow passage through it stays open.
    """
    spans = [_nearest_spans(source, target, axis, part) for axis, part in enumerate(window)]
    needed = [np.unique(span) for span in spans]
    mask: Any = read(needed) != 0
    for axis, span in enumerate(spans):
        members: Any = np.take(np.moveaxis(mask, axis, 0), np.searchsorted(needed[axis], span), axis=0)
        mask = members.any(axis=0)[1:-1]
        if keep_gaps:
            full = members.all(axis=0)
            mask = full[1:-1] | (mask & ~full[:-2] & ~full[2:])
        mask = np.moveaxis(mask, 0, axis)
    return mask


def _nearest_spans(source: Grid, target: Grid, axis: int, part: slice) -> Array:
    """Column j lists the source nodes nearest to target node j, with one more column at each end."""
    index: Array = np.arange(part.start - 1, part.stop + 1 if part.stop > part.start else part.start + 1)
    if not source.periodic[axis]:
        index = np.clip(index, 0, target.shape[axis] - 1)
    first, stop = (np.ceil(_in_cells(source, target, axis, index + half) - ON_NODE) for half in (-0.5, 0.5))
    nearest = np.floor(_in_cells(source, target, axis, index) + 0.5 + ON_NODE)
    span = np.minimum(first + np.arange(max(int((stop - first).max()), 1))[:, None], stop - 1)
    span = np.where(stop > first, span, nearest)
    nodes = source.shape[axis]
    return (span % nodes if source.periodic[axis] else np.clip(span, 0, nodes - 1)).astype(np.int64)


def _combine(values: Array, needed: Sequence[Array], rules: Sequence[tuple[Array, Array]]) -> Array:
    # The transpose makes the last axis the slowest, as it is in a DMDA.
    values = values.T
    for axis, (indices, weights) in enumerate(rules):
        place, along = np.searchsorted(needed[axis], indices), values.ndim - 1 - axis
        # A node of weight zero is swapped for a used one, so that its NaN does not spread.
        place = np.where(weights == 0, np.take_along_axis(place, weights.argmax(axis=0)[None], 0), place)
        total = np.take(values, place[0], along) * weights[0].reshape(-1, *[1] * axis)
        for k in range(1, len(place)):
            total += np.take(values, place[k], along) * weights[k].reshape(-1, *[1] * axis)
        values = total
    return values.T
