"""Point sources, and the shape of u around each, found from H alone.

Near a source u is the cone whose slopes solve H = 0 there. If those slopes form an ellipsoid, the cone is
sqrt(d' M d) + b'd in the displacement d.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.nearest import displacement, nearest
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian
from hjpetsc.problem.fields import Field
from hjpetsc.scheme.block import Nodes
from hjpetsc.scheme.rays import zero_along

# Rays pass through the surface of a lattice with this many steps from its centre, in up to three dimensions.
DIRECTIONS = 4
# How far slopes may lie from an ellipsoid, and what of its entries is round-off.
MISFIT, NOISE = 1e-8, 1e-13
# An array up to this size is read at all sources at once.
SMALL_ARRAY = 1_000_000


@dataclass(frozen=True)
class Shapes:
    """The slopes with H = 0 at some points. The last axis of each array runs over the points."""

    metric: Array  # [axis, axis]: M, or 0 where they form no ellipsoid
    drift: Array  # [axis]: b likewise
    factored: Array  # whether they form one
    slopes: Array  # [axis, ray]: some of them, and NaN where they do not surround p = 0


@dataclass(frozen=True)
class Sources:
    """`which` numbers a source for each displacement, or one for all."""

    grid: Grid
    points: Array  # [axis, source]
    starts: Array
    shapes: Shapes

    def __len__(self) -> int:
        return self.starts.size

    def nearest(self, x: Array, slowness: float | None = None) -> Array:
        """The source that would reach each point first in a uniform medium: by default the slowest source's."""
        if len(self) == 1:
            return np.zeros(1, int)
        slowness = slowness or float(np.linalg.norm(self.shapes.slopes, axis=0).max()) or 1.0
        return nearest(self.grid, x, self.points, self.starts / slowness)

    def displacement(self, which: Array, x: Array) -> Array:
        return displacement(self.grid, x, self.points[:, which])

    def cone(self, which: Array, d: Sequence[Array] | Array) -> Array:
        """The time that the displacements `d[axis]` take, or 0 from a source that is not factored."""
        metric, drift = self.shapes.metric[..., which], self.shapes.drift[:, which]
        square: Any = 0.0
        for i, j in itertools.combinations_with_replacement(range(len(d)), 2):
            if i == j or metric[i, j].any():
                square = square + (1 + (i != j)) * metric[i, j] * d[i] * d[j]
        return sum((b * along for b, along in zip(drift, d, strict=True) if b.any()), np.sqrt(square))

    def cone_slope(self, which: Array, d: Array) -> Array:
        pulled = (self.shapes.metric[..., which] * d).sum(axis=1)
        return pulled / np.sqrt((pulled * d).sum(axis=0) + 1e-300) + self.shapes.drift[:, which]

    def tangent(self, which: Array, d: Array) -> Array:
        """The slope of u at the displacements `d`, whether or not the source is factored."""
        slopes = self.shapes.slopes[..., which]
        steepest = np.take_along_axis(slopes, (slopes * d[:, None]).sum(axis=0).argmax(axis=0)[None, None], 1)[:, 0]
        return np.where(self.shapes.factored[which], self.cone_slope(which, d), steepest)


def fit_sources(problem: Problem, grid: Grid) -> Sources:
    points = np.reshape(problem.sources, (-1, grid.dim)).T
    starts = np.array(problem.start_times or np.zeros(points.shape[1]))
    shapes = fit_shapes(problem, grid, points, starts)
    if (stalled := np.isnan(shapes.slopes).any(axis=(0, 1))).any():
        # With a discount, u may never be as high as a late start.
        shapes = fit_shapes(problem, grid, points, np.where(stalled, starts.min(initial=0.0), starts))
    if (open_ := np.isnan(shapes.slopes).any(axis=(0, 1))).any():
        raise InputError(
            f"the source at {problem.sources[np.argmax(open_)]} cannot reach all directions: H must be negative "
            f"there at p = 0 and positive for every large p. Is it inside an obstacle, or in a current faster "
            f"than the speed?"
        )
    return Sources(grid, points, starts, shapes)


def fit_shapes(problem: Problem, grid: Grid, points: Array, u: Array | float = 0.0) -> Shapes:
    dim, count = points.shape
    if not count:
        return Shapes(np.zeros((dim, dim, 0)), np.zeros((dim, 0)), np.zeros(0, bool), np.zeros((dim, 1, 0)))
    values = {name: values_at(field, grid, points) for name, field in problem.coefficients.items()}
    heights = u + np.zeros(count)

    def on_rays(rays: Array) -> Array:
        flat = rays.reshape(dim, -1)
        owner = np.arange(flat.shape[1]) % count

        def at(p: Array, picked: Nodes) -> Array:
            own, given = owner[picked], {name: value[owner[picked]] for name, value in values.items()}
            return evaluate_hamiltonian(problem, p, heights[own], points[:, own], given) + problem.theta * heights[own]

        return (flat * zero_along(at, flat)).reshape(rays.shape)

    # The slopes along the axes give the units in which the rays are spread evenly.
    units = np.abs(on_rays(np.diag(1 / np.array(grid.lengths))[..., None] * np.ones(count))).max(axis=1)
    steps = DIRECTIONS if dim <= 3 else 1
    lattice = np.indices((2 * steps + 1,) * dim).reshape(dim, -1) - steps
    slopes = on_rays(lattice[:, np.abs(lattice).max(axis=0) == steps, None] * np.where(units > 0, units, 1.0)[:, None])
    return Shapes(*_ellipsoids(slopes), slopes)


def values_at(field: Field, grid: Grid, points: Array) -> Array:
    if field.data is None or math.prod(field.data.shape) <= SMALL_ARRAY:
        return np.array(field.near(grid, points))
    return np.concatenate([field.near(grid, point[:, None]) for point in points.T])


def _ellipsoids(slopes: Array) -> tuple[Array, Array, Array]:
    """M and b of each ellipsoid (p - b)' inv(M) (p - b) = 1 through `slopes`, and whether there is one."""
    dim, size = len(slopes), np.abs(slopes).max(axis=1)
    found = (size > 0).all(axis=0)
    p, (i, j) = np.where(found, slopes, 1.0) / np.where(found, size, 1.0)[:, None], np.triu_indices(dim)
    design = np.concatenate([p[i] * p[j], p]).T
    solved = np.linalg.pinv(design, 1e-12).sum(axis=2)
    form = np.zeros((found.size, dim, dim))
    form[:, i, j] = form[:, j, i] = solved[:, : i.size] / np.where(i == j, 1, 2)
    found &= (np.abs(design @ solved[..., None] - 1).max(axis=(1, 2)) <= MISFIT) & (np.linalg.eigvalsh(form)[:, 0] > 0)
    inverse, linear = np.linalg.inv(np.where(found[:, None, None], form, np.eye(dim))).T, solved[:, i.size :].T
    centre = -(inverse * linear).sum(axis=1) / 2
    metric = inverse * (1 - (centre * linear).sum(axis=0) / 2)
    # Round-off would break the symmetry of a symmetric problem.
    metric[np.abs(metric) < NOISE] = centre[np.abs(centre) < NOISE] = 0.0
    size = np.where(found, size, 0.0)
    return metric * size * size[:, None], centre * size, found
