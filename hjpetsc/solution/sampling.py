"""Values and gradients between the nodes: cubic, and linear beside obstacles, jumps and kinks."""

from collections.abc import Sequence

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.nearest import distance, is_polar, moved
from hjpetsc.grids.resample import lagrange
from hjpetsc.grids.sphere import LATITUDE, LONGITUDE, POLE
from hjpetsc.scheme.block import EVERY, Nodes
from hjpetsc.solution.patches import (
    ROUND_OFF,
    Patches,
    corners_of,
    flat,
    linear_weights,
    outer,
    positions,
    spread,
    wrapped,
)

VALUES_AT_ONCE = 1 << 16
# A cone is scaled down where it is over this many times steeper than u.
STEEPER = 2.0
# A second difference is a kink or a jump if it passes this many times the range of u in the cell,
KINK = 1.0
# unless it is within this many times one that lasts, as at a smooth extremum.
LASTING = 4.0
# It must last over this many nodes. Fewer cannot tell a parabola from a road of two nodes, whose edges lie mid-cell.
LASTING_NODES = 8
# A node's slope is the mean of its two sides, unless that is over this many times the gentler one.
JUMP = 3.0
# A point has no value if the corners that have one weigh less than this, unless one is about as near as any.
MOSTLY_BLOCKED, AS_NEAR = 0.25, 0.999
# Differences below this share of u are round-off.
NOISE = 1e-13


def sample(patches: Patches, x: Array) -> Array:
    """Collective: u at the points x[axis, point]."""
    heights, sides = sample_heights(patches, x)
    return heights * _signs(patches, heights, sides)


def sample_gradient(patches: Patches, x: Array) -> Array:
    """Collective: [axis, point], per unit of length."""
    found = _interpolated(patches, x, True)
    gradient, grid = found[2:] * _signs(patches, *found[:2]) / patches.grid.scale_factors(x), patches.grid
    if any(grid.poles(LATITUDE)):
        # In the cells at a pole the meridians are too close to difference, so u is sampled to the east and west.
        near = np.flatnonzero(np.abs(x[LATITUDE]) > POLE - grid.steps[LATITUDE])
        if (sources := patches.sources) and near.size:  # beside one, its cone has the slopes
            nearest = sources.points[:, patches.nearest_source(x[:, near])]
            near = near[distance(grid, x[:, near], nearest) > grid.spacing[LATITUDE] / 2]
        step = np.eye(grid.dim, 1) * grid.spacing[LATITUDE] / 2
        east, west = (sample(patches, wrapped(grid, moved(grid, x[:, near], sign * step))) for sign in (1, -1))
        known = np.isfinite(east + west + gradient[LONGITUDE, near])
        gradient[LONGITUDE, near[known]] = (east[known] - west[known]) / grid.spacing[LATITUDE]
    return gradient


def sample_heights(patches: Patches, x: Array) -> Array:
    """Collective: the `heights` as seen from each point's side of a front, and then those sides."""
    return _interpolated(patches, x, False)


def _signs(patches: Patches, heights: Array, sides: Array) -> Array | float:
    """What turns heights into u."""
    if patches.problem is None or patches.front is None or patches.is_timed:
        return 1.0
    return np.where(np.isinf(heights), 1.0, sides if patches.problem.signed else np.copysign(1.0, heights))


def _interpolated(patches: Patches, x: Array, with_gradient: bool) -> Array:
    found = np.empty((2 + len(x) * with_gradient, x.shape[1]))
    which = np.broadcast_to(patches.nearest_source(x) if patches.sources else 0, x.shape[1])
    at_once = max(VALUES_AT_ONCE // 4 ** len(x), 1)
    for start in range(0, x.shape[1], at_once):
        part = slice(start, start + at_once)
        with np.errstate(invalid="ignore", divide="ignore"):
            cells = _Cells(patches, np.ascontiguousarray(x[:, part]), which[part])
            both = cells.interpolated(with_gradient)
        found[0, part], found[1, part], found[2:, part] = both[0], cells.sides, both[1:]
    return found


class _Cells:
    """The cells that hold some points. A `share` of the nearest source's cone is added to the interpolated rest."""

    def __init__(self, patches: Patches, x: Array, which: Array) -> None:
        self.patches, self.grid, self.x, self.which = patches, patches.grid, x, which
        self.corners = corners_of(self.grid, x)
        self.linear = linear_weights(self.grid, self.corners, x)
        self.sides: Array = np.ones(x.shape[1])
        self.u, every = patches.heights(self.corners, self.sides), outer(self.linear)
        self.weights = every * np.isfinite(self.u)
        nearest_is_open = flat(self.weights).max(axis=0) >= AS_NEAR * flat(every).max(axis=0)
        self.is_open = nearest_is_open | (_total(self.weights) >= MOSTLY_BLOCKED)
        if patches.front is not None and not patches.is_timed:
            self.sides = np.where(self._linear(self.u) < 0, -1.0, 1.0)
            self.u = np.where(np.isinf(self.u), np.inf, self.sides * self.u)
        self.rest, self.range, self.holds_source = self.u, _range(self.u), np.zeros(x.shape[1], bool)
        if sources := patches.sources:
            self.d, offsets = sources.displacement(which, x), self._offsets(self.corners)
            pairs = zip(self.d, offsets, strict=True)
            between = [(d + low) * (d + high) <= ROUND_OFF * d * d for d, (low, high) in pairs]
            between[LONGITUDE] |= is_polar(self.grid, sources.points[:, which])
            self.holds_source = np.all(between, axis=0)
            cone = self._cone(offsets, EVERY)
            mean = self._linear(cone)
            # With no more than this, the time since the source fired is never negative, and is 0 at the source.
            ratio = np.where(mean > 0, np.fmax((self._linear(self.u) - sources.starts[which]) / mean, 0.0), 1.0)
            # A slow source's cone is too steep for a faster medium, and after a detour any cone points astray.
            most = np.fmin(STEEPER * self.range / _range(np.where(np.isinf(self.u), np.nan, cone)), 1 / ratio)
            self.share = np.where(self.holds_source, ratio, np.fmin(ratio, most))
            self.rest = self.u - self.share * cone

    def interpolated(self, with_gradient: bool) -> Array:
        """[the value and then any slopes, point]."""
        rules = [lagrange(self.grid, axis, self.grid.index_of(axis, along), 4) for axis, along in enumerate(self.x)]
        indices = [self._unwrapped(axis, rule[0]) for axis, rule in enumerate(rules)]
        offsets, u = self._offsets(indices), self.patches.heights(indices, self.sides)
        rest = self._without_cone(u, offsets, EVERY)
        found = _cubic(rest, rules, with_gradient)
        cone = np.zeros(found.shape)
        if sources := self.patches.sources:
            cone[0] = self.share * sources.cone(self.which, self.d)
            if with_gradient:
                cone[1:] = self.share * sources.cone_slope(self.which, self.d) * self.grid.scale_factors(self.x)
        in_target, inside = self._flat_target(indices, u)
        apart = in_target | self._across_timed_front(indices)
        by_target = flat(apart).any(axis=0)
        rough = by_target | self.holds_source | ~self._is_smooth(found[0], cone[0], rest, offsets)
        np.copyto(found[0], self._linear(self.rest), where=rough)
        if (picked := np.flatnonzero(rough if with_gradient else by_target)).size:
            linear = [
                ((index[:, None, picked] == corners[:, picked]) * along[:, picked]).sum(axis=1)
                for index, corners, along in zip(indices, self.corners, self.linear, strict=True)
            ]
            near = [offset[:, picked] for offset in offsets]
            found[:, picked] = _tangent(rest[..., picked], apart[..., picked], outer(linear), near)[: len(found)]
        found += cone
        if inside.any():
            found[0, inside], found[1:, inside] = flat(np.where(in_target, u, np.inf)).min(axis=0)[inside], 0.0
        # Where no node nearby is negative, neither is u: it may be a travel time.
        np.maximum(found[0], 0.0, out=found[0], where=flat(u).min(axis=0) >= 0)
        found[0, ~self.is_open], found[1:, ~self.is_open] = np.inf, np.nan
        return found

    def _is_smooth(self, value: Array, cone: Array, rest: Array, offsets: Sequence[Array]) -> Array:
        """Whether to trust the cubic. Beside a jump it overshoots, and may even change sign."""
        second = np.zeros(value.size)
        for axis, offset in enumerate(spread(offsets)):
            second = np.maximum(second, flat(np.abs(_second_differences(rest, offset, axis))).max(axis=0, initial=0.0))
        # The value may leave the range of the corners if its rest does not, and the other way round.
        under = np.minimum(flat(self.u).min(axis=0) - cone, flat(self.rest).min(axis=0)) - value
        over = value - np.maximum(flat(self.u).max(axis=0) - cone, flat(self.rest).max(axis=0))
        # A parabola passes its cell's corners by at most an eighth of its second difference.
        excess = np.array([8 * under, 8 * over, second - KINK * self.range]) - NOISE * np.abs(value + cone)
        doubted = self.patches.comm.bcast(np.flatnonzero((excess > 0).any(axis=0) & np.isfinite(value)))
        if doubted.size:
            lasting = np.array([self._lasting_curvature(axis, doubted) for axis in range(self.grid.dim)])
            excess[:, doubted] -= LASTING * np.maximum([lasting, -lasting, np.abs(lasting)], 0.0).sum(axis=1)
        return (excess <= 0).all(axis=0) & np.isfinite(value)

    def _lasting_curvature(self, axis: int, points: Array) -> Array:
        """The least second difference on the line through each point."""
        pairs = zip(self.corners, self.linear, strict=True)
        line = [np.where(along[1:, points] > 0.5, corners[1:, points], corners[:1, points]) for corners, along in pairs]
        first, nodes = self.corners[axis][:1, points] + 1 - LASTING_NODES // 2, LASTING_NODES
        if not self.grid.periodic[axis]:
            nodes = min(nodes, self.grid.shape[axis])
            first = np.clip(first, 0, self.grid.shape[axis] - nodes)
        line[axis] = first + np.arange(nodes)[:, None]
        offsets = self._offsets(line, points)
        rest = self._without_cone(self.patches.heights(line, self.sides[points]), offsets, points)
        second_differences = _second_differences(rest.reshape(nodes, -1), offsets[axis], 0)
        least = np.maximum(second_differences.min(axis=0, initial=np.inf), 0.0) + np.minimum(
            second_differences.max(axis=0, initial=-np.inf), 0.0
        )
        return np.where(np.isfinite(least) & np.isfinite(second_differences).all(axis=0), least, 0.0)

    def _flat_target(self, indices: Sequence[Array], u: Array) -> tuple[Array, Array]:
        """Which nodes and which points lie in a target on whose edge u has a kink, since it is constant inside."""
        patches, target = self.patches, self.patches.sharp_target
        if target is None or patches.problem is None or patches.problem.has_noise:
            return np.zeros(u.shape, bool), np.zeros(u.shape[-1], bool)
        nodes = (patches.values(target, indices) != 0) & np.isfinite(u)
        is_flat = _range(np.where(nodes, u, np.nan)) == 0
        return nodes & is_flat, (patches.between_nodes(target, self.x) != 0) & is_flat

    def _across_timed_front(self, indices: Sequence[Array]) -> Array | bool:
        patches, front = self.patches, self.patches.front
        if front is None or not patches.is_timed:
            return False
        return patches.values(front, indices) * np.where(patches.between_nodes(front, self.x) < 0, -1, 1) < 0

    def _unwrapped(self, axis: int, indices: Array) -> Array:
        if not self.grid.periodic[axis]:
            return indices
        low = self.corners[axis][0]
        return low - (low - indices[0]) % self.grid.shape[axis] + np.arange(len(indices))[:, None]

    def _offsets(self, indices: Sequence[Array], points: Nodes = EVERY) -> list[Array]:
        return [nodes - x for nodes, x in zip(positions(self.grid, indices), self.x[:, points], strict=True)]

    def _cone(self, offsets: Sequence[Array], points: Nodes) -> Array:
        assert self.patches.sources is not None
        to_nodes = [d + offset for d, offset in zip(self.d[:, points], offsets, strict=True)]
        return self.patches.sources.cone(self.which[points], spread(to_nodes))

    def _without_cone(self, u: Array, offsets: Sequence[Array], points: Nodes) -> Array:
        return u - self.share[points] * self._cone(offsets, points) if self.patches.sources else u

    def _linear(self, at_corners: Array) -> Array:
        """From the corners that have a value."""
        return _total(np.where(self.weights > 0, self.weights * at_corners, 0.0)) / _total(self.weights)


def _cubic(patch: Array, rules: Sequence[tuple[Array, Array, Array]], with_gradient: bool) -> Array:
    """One axis at a time. The first dimension holds the value, and then the slopes so far."""
    found = patch[None]
    for _, weights, slopes in rules:
        parts = [(found, weights), (found[:1], slopes)][: 1 + with_gradient]
        found = np.concatenate([np.einsum("jk...n,kn->j...n", *part) for part in parts])
    return found


def _tangent(patch: Array, in_target: Array, linear: Array, offsets: Sequence[Array]) -> Array:
    """The value and slopes, linear in those of the corners. Corners in a target give way to the others' tangents."""
    in_target = in_target & (_total(linear * (np.isfinite(patch) & ~in_target)) > 0)
    known = np.isfinite(patch) & ~in_target
    patch, weights, extended = np.where(known, patch, np.nan), linear * known, _total(linear * in_target) > 0
    weights /= _total(weights)
    value, gradient = _total(np.where(known, weights * patch, 0.0)), []
    for axis, offset in enumerate(spread(offsets)):
        steps = np.moveaxis(np.diff(patch, axis=axis) / np.diff(offset, axis=axis), axis, 0)
        low, high = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
        gentler = np.where((np.abs(low) < np.abs(high)) | np.isnan(high), low, high)
        slope = np.where(np.abs(low + high) <= 2 * JUMP * np.abs(gentler), (low + high) / 2, gentler)
        weighed = weights * np.moveaxis(np.where(np.isnan(slope), 0.0, slope), 0, axis)
        gradient.append(_total(weighed))
        value -= extended * _total(weighed * offset)
    return np.array([value, *gradient])


def _second_differences(values: Array, offsets: Array, axis: int) -> Array:
    """Second differences, scaled as on an even grid."""
    values, widths = np.moveaxis(values, axis, 0), np.diff(np.moveaxis(offsets, axis, 0), axis=0)
    steps = (values[1:] - values[:-1]) / widths
    return (steps[1:] - steps[:-1]) * np.minimum(widths[1:], widths[:-1])


def _range(patch: Array) -> Array:
    known = flat(np.where(np.isinf(patch), np.nan, patch))
    return np.fmax.reduce(known) - np.fmin.reduce(known)


def _total(patch: Array) -> Array:
    return flat(patch).sum(axis=0)
