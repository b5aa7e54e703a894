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
from hjpetsc.grids.sphere import DEPTH, Rows, Sphere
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

    @property
    def are_round(self) -> bool:
        """Whether all are spheres about p = 0, or form no ellipsoid."""
        size = self.metric[0, 0]
        uneven = np.abs(self.metric - size * np.eye(len(self.drift))[..., None]) + self.drift**2
        return bool((uneven <= MISFIT * size).all())

    def principal_slopes(self) -> Array:
        """[slope, axis, point]: those of an ellipsoid on its own axes, and halfway between any two of them."""
        dim = len(self.drift)
        units = np.array([v for v in itertools.product((-1, 0, 1), repeat=dim) if 0 < np.count_nonzero(v) <= 2], float)
        squares, axes = np.linalg.eigh(self.metric.T)
        units /= np.linalg.norm(units, axis=1)[:, None]
        return np.einsum("nak,nk,sk->san", axes, np.sqrt(np.abs(squares)), units) + self.drift


@dataclass(frozen=True)
class Sources:
    """`which` numbers a source for each displacement, or one for all.

    Displacements are in the grid's coordinates, and slopes are per unit of length.
    """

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
        if slowness is None and self.shapes.factored.all() and not self.shapes.are_round:
            least, first = np.full(x.shape[1], np.inf), np.zeros(x.shape[1], int)
            for which in np.arange(len(self))[:, None]:
                times = self.starts[which] + self.cone(which, self.displacement(which, x))
                first[times < least], least = which, np.minimum(times, least)
            return first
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

    def straight(self, which: Array, d: Array) -> tuple[Array, Array]:
        """The time that `d` takes and the slope of u at its end, whether or not the source is factored."""
        slope = self._tangent(which, d)
        return (slope * d).sum(axis=0), slope

    def carried(self, which: Array, x: Array, slope: Array) -> Array:
        """A slope at the source, in the directions at the points `x`."""
        return slope + 0 * x

    def _tangent(self, which: Array, d: Array) -> Array:
        slopes = self.shapes.slopes[..., which]
        steepest = np.take_along_axis(slopes, (slopes * d[:, None]).sum(axis=0).argmax(axis=0)[None, None], 1)[:, 0]
        return np.where(self.shapes.factored[which], Sources.cone_slope(self, which, d), steepest)


class SphericalSources(Sources):
    """A cone is the length of the shortest path, times the slowness at the source in the direction of its chord.

    That is exact for one speed in all directions, and continuous at the antipode for any.
    """

    def cone(self, which: Array, d: Sequence[Array] | Array) -> Array:
        chord = self._sphere.chord(*self._ends(which, d))
        size = _norm(chord)
        return self._along(which, [each / size for each in chord])[0] * self._sphere.path_length(chord)

    def cone_slope(self, which: Array, d: Array) -> Array:
        sphere, (origin, x) = self._sphere, self._ends(which, d)
        chord = sphere.chord(origin, x)
        size = _norm(chord)
        slowness, gradient = self._along(which, unit := [each / size for each in chord], True)
        across = sphere.seen_from(x, origin, [g - slowness * each for g, each in zip(gradient, unit, strict=True)])
        slopes = np.array(across)[sphere.kept] * (sphere.path_length(chord) / size)
        return slopes + slowness * self.heading(origin, x)

    def straight(self, which: Array, d: Array) -> tuple[Array, Array]:
        sphere, origin = self._sphere, self.points[:, which]
        chord = np.array(sphere.chord(origin, origin + d))
        way = chord[sphere.kept] * (sphere.path_length(chord) / _norm(chord[sphere.kept]))
        slope = np.zeros(chord.shape)
        slope[sphere.kept] = self._tangent(which, way)
        at_end = np.array(sphere.seen_from(origin + d, origin, slope))[sphere.kept]
        return (slope[sphere.kept] * way).sum(axis=0), at_end * (_norm(slope) / _norm(at_end))

    def carried(self, which: Array, x: Array, slope: Array) -> Array:
        """By parallel transport along the great circle."""
        sphere, origin = self._sphere, self.points[:, which]
        if not sphere.has_map:
            return slope + 0 * x
        level, down = (np.array(sphere.seen_from(x, origin, each)) for each in ([*slope[:DEPTH], 0.0], [0.0, 0.0, 1.0]))
        turned = level[:DEPTH] - down[:DEPTH] * level[DEPTH] / np.maximum(1 + down[DEPTH], 1e-300)
        return np.concatenate([turned, (slope + 0 * x)[DEPTH:]])

    def heading(self, origin: Rows, x: Rows) -> Array:
        """[axis, point]: the direction at `x` in which the shortest path from `origin` arrives."""
        back = np.array(self._sphere.chord(x, origin))
        back[DEPTH] *= DEPTH in self._sphere.kept
        return -(back / _norm(back))[self._sphere.kept]

    @property
    def _sphere(self) -> Sphere:
        assert self.grid.sphere is not None
        return self.grid.sphere

    def _ends(self, which: Array, d: Sequence[Array] | Array) -> tuple[Array, list[Array]]:
        origin = self.points[:, which]
        x = [start + along for start, along in zip(origin, d, strict=True)]
        # The nodes of a pole that is the source stay on it.
        return origin, [np.where(along, off, at) for along, off, at in zip(d, self.grid.off_poles(x), x, strict=True)]

    def _along(self, which: Array, unit: list[Array], with_gradient: bool = False) -> tuple[Array, list[Array]]:
        """The flat cone of a vector in space, and its gradient. Off the grid's axes, M has its mean eigenvalue."""
        kept, metric, drift = self._sphere.kept, self.shapes.metric[..., which], self.shapes.drift[:, which]
        pulled = [np.trace(metric) / len(kept) * each for each in unit]
        for row, k in zip(metric, kept, strict=True):
            pulled[k] = sum(entry * unit[j] for entry, j in zip(row, kept, strict=True) if j == k or entry.any())
        root = np.sqrt(sum(map(np.multiply, pulled, unit)))
        time = sum((b * unit[k] for b, k in zip(drift, kept, strict=True) if b.any()), root)
        gradient = [each / (root + 1e-150) for each in pulled] if with_gradient else []
        for b, k in zip(drift, kept, strict=True) if with_gradient else ():
            gradient[k] = gradient[k] + b
        return time, gradient


def _norm(vector: Rows) -> Array:
    """Never quite 0."""
    return np.sqrt(sum(each * each for each in vector) + 1e-300)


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
    return (SphericalSources if grid.sphere else Sources)(grid, points, starts, shapes)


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

    # The slopes both ways along the axes give the units in which the rays are spread evenly.
    along_axes = np.diag(1 / np.array(grid.lengths))[..., None] * np.ones(count)
    units = np.abs(on_rays(along_axes) - on_rays(-along_axes)).max(axis=1) / 2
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
