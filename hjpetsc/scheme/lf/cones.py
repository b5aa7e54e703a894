"""The singular part of u at point sources, which LF takes out of its unknown.

Each source has the cone sqrt(d' M d) + b'd. Taking M and b half way along d leaves a remainder of O(|d|^3).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.sources import Sources, fit_shapes

# Cones may be this many times steeper than H allows before they are levelled off, to half of that.
STEEPEST = 3.0
STEEPEST_TRIED = 1e6


@dataclass(frozen=True)
class Cone:
    source: Array
    metric: Array  # [term, axis, axis]: M, then its derivative along each axis
    drift: Array  # [term, axis]: b likewise
    ceiling: float = np.inf  # where the blend of all cones levels off

    def value(self, grid: Grid, x: Array) -> Array:
        """The cone, smooth away from the source and periodic where the grid is. `x` may be complex."""
        odd, squares = _displacement(grid, x, self.source)

        def quadratic(matrix: Array) -> Array:
            pairs = itertools.combinations(range(grid.dim), 2)
            mixed = sum(2 * matrix[i, j] * odd[i] * odd[j] for i, j in pairs if matrix[i, j])
            return _dot(np.diag(matrix), squares) + mixed

        length = np.sqrt(quadratic(self.metric[0]) + 1e-300)
        second = sum(
            d / 2 * (quadratic(metric) / (2 * length) + _dot(drift, odd))
            for d, metric, drift in zip(odd, self.metric[1:], self.drift[1:], strict=True)
        )
        # The expansion holds only while M changes little, so it fades out beyond that distance.
        size = np.sqrt(np.diag(self.metric[0]))
        rates = np.abs(self.metric[1:] / np.outer(size, size)).max(axis=(1, 2)) / 2
        rates += np.abs(self.drift[1:] / size).max(axis=1)
        fade = 1 + _dot(rates.max() ** 2 * np.ones(grid.dim), squares)
        return (length - 1e-150) + _dot(self.drift[0], odd) + second / fade


def _displacement(grid: Grid, x: Array, source: Array) -> tuple[list[Array], list[Array]]:
    """Smooth stand-ins for its components, and for their squares, which vanish together only at the source."""
    if sphere := grid.sphere:
        places = grid.off_poles(x.real) + 1j * x.imag if np.iscomplexobj(x) else grid.off_poles(x)
        chord = sphere.chord(source, places)
        rest = sum(d * d for k, d in enumerate(chord) if k not in sphere.kept) / grid.dim
        return [chord[k] for k in sphere.kept], [chord[k] ** 2 + rest for k in sphere.kept]
    odd = list(x - source[:, None])
    squares = [d * d for d in odd]
    for axis in np.flatnonzero(grid.periodic):
        wave = 2 * np.pi / grid.spans[axis]
        odd[axis], squares[axis] = np.sin(wave * odd[axis]) / wave, (2 * np.sin(wave * odd[axis] / 2) / wave) ** 2
    return odd, squares


def _dot(weights: Array, arrays: Sequence[Array]) -> Array:
    return sum((w * array for w, array in zip(weights, arrays, strict=True) if w), np.zeros(()))


def singular_part(cones: Sequence[Cone], grid: Grid, x: Array) -> Array:
    """A smooth blend of the cones that equals each one at its own source, to high order."""
    values = (cone.value(grid, x) for cone in cones)
    total = next(values, np.zeros(x.shape[1]))
    for value in values:
        total = total * value / np.sqrt(np.sqrt((total * total) ** 2 + (value * value) ** 2 + 1e-300))
    ceiling = cones[0].ceiling if cones else np.inf
    return total if ceiling == np.inf else ceiling * np.tanh(total / ceiling)


def highest_ceiling(block: Block) -> float:
    """The ceiling that keeps the cones within a few times the slopes that H allows on this block.

    The cone of a slow medium is far too steep for a fast one, where its curvature would swamp the equation.
    """
    assert block.cone is not None and block.cone_slope is not None
    nodes, excess, ceiling = np.delete(np.arange(block.size), block.pinned), STEEPEST, np.inf
    while nodes.size and excess < STEEPEST_TRIED:
        nodes = nodes[block.hamiltonian(block.cone_slope[:, nodes] / excess, block.cone[nodes], nodes) > 0]
        ceiling = min(ceiling, block.cone[nodes].min(initial=np.inf) / np.arccosh(np.sqrt(2 * excess / STEEPEST)))
        excess *= 2
    return float(ceiling)


def singular_slope(cones: Sequence[Cone], grid: Grid, x: Array) -> Array:
    """The gradient of `singular_part`, exact to round-off by a complex step."""
    steps = 1e-20 * np.diag(grid.spans)
    slopes = [singular_part(cones, grid, x + 1j * s[:, None]).imag / s.sum() for s in steps]
    return np.array(slopes) / grid.scale_factors(x)


def cell_ends(sources: Sources, axis: int) -> Array:
    """[side, axis, source]: the points half a cell from each source, between which its shape is differenced."""
    grid, ends = sources.grid, np.stack([sources.points] * 2)
    ends[:, axis] = grid.position(axis, grid.index_of(axis, sources.points[axis]) + np.array([[-0.5], [0.5]]))
    if not grid.periodic[axis]:
        ends[:, axis] = np.clip(ends[:, axis], *grid.box[axis])
    return ends


def fit_cones(problem: Problem, sources: Sources) -> dict[int, Cone]:
    """Those of the sources that are factored, by number."""
    grid, shapes = sources.grid, sources.shapes
    metric, drift = [shapes.metric], [shapes.drift]
    for axis in range(grid.dim):
        ends = cell_ends(sources, axis)
        low, high = (fit_shapes(problem, grid, end) for end in ends)
        apart = (ends[1, axis] - ends[0, axis]) * grid.scale_factors(sources.points)[axis]
        rate = np.divide(low.factored & high.factored, apart, out=np.zeros(apart.size), where=apart > 0)
        metric.append((high.metric - low.metric) * rate)
        drift.append((high.drift - low.drift) * rate)
    metrics, drifts = np.array(metric), np.array(drift)
    return {
        int(k): Cone(sources.points[:, k], metrics[..., k], drifts[..., k]) for k in np.flatnonzero(shapes.factored)
    }
