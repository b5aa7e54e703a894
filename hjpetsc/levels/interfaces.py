"""Fronts and the edges of targets, which lie between nodes. The nodes beside them get their times to second order."""

from functools import partial

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.nearest import moved
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS, shifted
from hjpetsc.levels.dirichlet import hamiltonian_at
from hjpetsc.levels.layout import Layout
from hjpetsc.parallel.collective import count, largest, smallest, together
from hjpetsc.problem.fields import Field
from hjpetsc.scheme.block import Nodes
from hjpetsc.scheme.rays import zero_along
from hjpetsc.scheme.upwind.slopes import OFFSETS, cautious_central, limit, minmod

BISECTIONS = 32
# A target's edge is found again from this share of a cell to the side, which shows its direction. So is a front's time.
ASIDE = 1e-3
# Where a ray is tried for being inside a target, in lengths to the tangent plane. The last that is inside counts.
BEYOND = (4.0, 2.0, 1.25, 1.001)
# phi is resolved if its slope changes by less than this share over half a cell.
RESOLVED = 0.25


def beside_front(layout: Layout, front: Field) -> tuple[Array, Array, Array]:
    """Collective: the nodes next to the front's zero level and their times, and at every node the front's sign."""
    phi, closed, _ = layout.values_of(front)
    layout.obstacle = layout.obstacle | closed
    layout.refuse(~np.isfinite(phi) & ~layout.obstacle, f"{front.role} must be finite")
    phi = np.where(layout.obstacle, np.nan, phi)
    sign, near = np.sign(np.nan_to_num(phi)).astype(np.int8), phi == 0
    beside = layout.mesh.neighbours(phi, np.nan)
    for other in beside:
        near |= other * sign < 0
    nodes = np.flatnonzero(near)
    if layout.finer is None and not count(layout.comm, near):
        raise InputError(f"{front.role} has no zero on the {layout.grid} grid: it must change sign, or be 0 at a node")
    # The gradient is needed one node further out too, to see how its size changes on the way to the zero.
    wider = np.flatnonzero(near | np.any(layout.mesh.neighbours(near), axis=0))
    steepness = np.full(phi.size, np.nan)
    gradient = _gradient(layout, phi, wider)
    steepness[wider] = np.linalg.norm(gradient, axis=0)
    own, size, gradient = phi[nodes], steepness[nodes], gradient[:, np.searchsorted(wider, nodes)]
    changes = np.reshape([each[nodes] for each in layout.mesh.neighbours(steepness, np.nan)], (layout.grid.dim, 2, -1))
    steps = _steps(layout, nodes)
    changes = (changes - size) / steps
    steepening = np.nan_to_num(cautious_central(changes[:, LOW], changes[:, HIGH], np.inf))
    with np.errstate(all="ignore"):
        normal = np.where(size > 0, sign[nodes] * gradient / size, np.eye(len(gradient), 1))
        midway = size - (steepening * normal).sum(axis=0) * np.abs(own) / (2 * size)
        others, steps = np.array([other[nodes] for other in beside]), steps.reshape(len(beside), -1)
        crossing = np.where(others * own < 0, np.abs(steps * own / (others - own)), np.inf).min(axis=0)
        # Where phi is not resolved its gradient misleads, but the zero is about no farther than an axis crosses it.
        resolved = np.abs(midway - size) <= RESOLVED * size
        distance = np.where(resolved, np.abs(own) / midway, np.abs(own) / size)
        distance = np.where(resolved & (distance < (1 + RESOLVED) * crossing), distance, np.fmin(distance, crossing))
    start, tangential = _on_front(layout, nodes, np.where(own == 0, 0.0, distance) * normal, normal)
    slowness = _slowness(layout, nodes, normal, start)
    if layout.problem.front_times is not None:
        # Times that rise too steeply along the front leave no slope across it. The front is overtaken there.
        slowness = np.where(
            np.isnan(slowness), np.nan, np.nan_to_num(_slowness(layout, nodes, normal, start, tangential))
        )
    times = start + np.where(own == 0, 0.0, distance * slowness)
    stalled = np.zeros(layout.mesh.size, bool)
    stalled[nodes] = np.isnan(times)
    layout.refuse(stalled, "the front must be able to move: H must be negative at p = 0 and positive along its normal")
    return nodes[~stalled[nodes]], times[~stalled[nodes]], sign


def _on_front(layout: Layout, nodes: Array, away: Array, normal: Array) -> tuple[Array, Array]:
    """Collective: u at the points of the front from which the nodes lie `away`, and its slope along the front."""
    field, grid, x = layout.problem.front_times, layout.grid, layout.points(nodes)
    if field is None:
        return np.zeros(nodes.size), np.zeros(normal.shape)
    step = ASIDE * min(grid.spacing)
    tangents = step * (np.eye(grid.dim)[:, :, None] - normal * normal[:, None])
    offsets = np.concatenate([np.zeros((1, *x.shape)), tangents, -tangents]) - away
    with together(layout.comm):
        points = moved(grid, np.tile(x, len(offsets)), np.hstack(list(offsets)))
        times = (field.near(grid, points) if nodes.size else points[0]).reshape(len(offsets), -1)
    faulty = np.zeros(layout.mesh.size, bool)
    faulty[nodes] = ~np.isfinite(times[0])
    layout.refuse(faulty, "front_times must be finite on the front")
    ahead, behind = np.split(times[1:] - times[0], 2)
    return times[0], np.nan_to_num(minmod(ahead, -behind)) / step


def _gradient(layout: Layout, phi: Array, nodes: Array) -> Array:
    """At some nodes, from the side on which phi heads for 0. Limiting keeps out a kink or a clamp nearby."""
    ghosted, gradient = layout.mesh.ghosted(phi, np.nan), np.zeros((layout.grid.dim, nodes.size))
    index = np.unravel_index(nodes, layout.mesh.shape, order="F") if nodes.size else [nodes] * layout.grid.dim
    for axis, part in enumerate(layout.mesh.window if nodes.size else ()):
        line = np.array([shifted(ghosted, axis, offset)[tuple(index)] for offset in OFFSETS])
        gaps = np.diff(layout.grid.position(axis, part.start + index[axis] + OFFSETS[:, None]), axis=0)
        steps, slopes = np.diff(line, axis=0) / gaps, np.empty((2, 1, nodes.size))
        limit(steps, np.diff(steps, axis=0), gaps, cautious_central, *slopes)
        falls = np.sign(line[2]) * steps[1:3] * np.array([[1], [-1]])
        forward = np.isnan(steps[1]) | (falls[HIGH] > falls[LOW])
        gradient[axis] = np.nan_to_num(np.where(forward, slopes[HIGH, 0], slopes[LOW, 0]))
    return gradient / layout.grid.scale_factors(layout.points(nodes))


def beside_target(layout: Layout, data: Array, wanted: bool) -> tuple[Array, Array] | None:
    """Collective: the nodes next to a target that is a function, and their times. `data` is u in the target.

    That needs one value throughout the target, and an H under which fronts spread in all directions.
    """
    problem, comm, target = layout.problem, layout.comm, layout.problem.target
    if not wanted or target is None or target.data is not None or problem.has_noise:
        return None
    level = largest(comm, data, -np.inf)
    if level != smallest(comm, data):
        return None
    inside = layout.target if layout.finer is None else layout.mask_of(target)
    beside = np.array(layout.mesh.neighbours(inside & ~layout.obstacle)) > 0
    nodes = np.flatnonzero(beside.any(axis=0) & ~inside & ~layout.obstacle)
    dim = layout.grid.dim
    slownesses = [
        _slowness(layout, nodes, sign * unit[:, None] + 0.0 * nodes, level) for unit in np.eye(dim) for sign in SIGNS
    ]
    if count(comm, np.isnan(slownesses)):
        return None
    with together(comm):
        distance, normal = _to_edge(target, layout.grid, layout.points(nodes), _steps(layout, nodes), beside[:, nodes])
    slowness = _slowness(layout, nodes, normal, level)
    with together(comm), np.errstate(all="ignore"):
        to_plane = distance * slowness
        times = level + to_plane * _along_ray(layout, target, nodes, normal * slowness, to_plane, level)
    if layout.finer is not None:
        # The mask from the finer grid is up to a cell too large. Only what the function misses here is kept of it.
        layout.target = inside | (layout.target & ~beside.any(axis=0))
    return nodes[np.isfinite(times)], times[np.isfinite(times)]


def _along_ray(layout: Layout, target: Field, nodes: Array, p: Array, times: Array, u: float) -> Array:
    """The time to the target over the `times` to its tangent plane, on the ray of the slope p. NaN if that misses.

    A slanting ray meets the plane far from where it touches, and there a curved edge lies well beyond it.
    """
    x, heights, grid = layout.points(nodes), np.full(nodes.size, u), layout.grid
    steps = ASIDE * np.linalg.norm(p, axis=0) * np.eye(grid.dim)[:, :, None]
    low, high = (
        np.array([hamiltonian_at(layout, p + sign * each, heights, nodes) for each in steps]) for sign in SIGNS
    )
    rays = np.nan_to_num((low - high) * times / ((high - low) * p).sum(axis=0))
    goes_on = np.isin(layout.problem.faces, ("periodic", "pole"))
    ends = np.where(goes_on, [-np.inf, np.inf], grid.box).T[:, :, None]
    room = np.where(rays > 0, ends[HIGH] - x, x - ends[LOW]) * grid.scale_factors(x)
    within, length = np.fmin.reduce(room / np.abs(rays), initial=np.inf), np.full(nodes.size, np.nan)
    for trial in (np.minimum(each, within) for each in BEYOND):
        np.copyto(length, trial, where=target.evaluate(moved(grid, x, trial * rays)) != 0)
    return length * _entry(target, grid, x, 0.0, np.nan_to_num(length) * rays)


def _entry(target: Field, grid: Grid, x: Array, aside: Array | float, rays: Array) -> Array:
    """The share of each ray at which it enters the target."""
    share = np.full(x.shape[1], 0.5)
    for step in range(2, BISECTIONS + 2):
        share += np.where(target.evaluate(moved(grid, x, aside + share * rays)) != 0, -1.0, 1.0) / 2**step
    return share


def _to_edge(target: Field, grid: Grid, x: Array, steps: Array, leads_in: Array) -> tuple[Array, Array]:
    """The distance to the tangent plane where an axis first enters the target, and the plane's outward normal."""
    entry = partial(_entry, target, grid)
    dim, columns = len(x), np.arange(x.shape[1])
    rays = np.repeat(np.eye(dim), 2, axis=0).T[:, :, None] * steps.reshape(2 * dim, -1)
    ways, owners = np.nonzero(leads_in)
    reach = np.full(leads_in.shape, np.inf)
    reach[ways, owners] = entry(x[:, owners], 0.0, rays[:, ways, owners]) * np.abs(rays[:, ways, owners]).sum(axis=0)
    way = reach.argmin(axis=0)
    ray, nearest = rays[:, way, columns], reach[way, columns]
    length = np.abs(ray).sum(axis=0)
    normal = -ray / length
    for axis, unit in enumerate(np.eye(dim)[:, :, None]):
        shifts = [entry(x, ASIDE * steps[axis, side] * unit, ray) * length for side in (0, 1)]
        tilts = (np.array(shifts) - nearest) / (ASIDE * steps[axis])
        # At a corner of the target the two sides differ, and the flatter one is the face that the axis meets.
        tilt = np.where(np.abs(tilts[0]) < np.abs(tilts[1]), *tilts)
        normal[axis] += np.where(way // 2 == axis, 0.0, tilt)
    size = np.linalg.norm(normal, axis=0)
    return nearest / size, normal / size


def _steps(layout: Layout, nodes: Array) -> Array:
    """[axis, side, node]: the signed distance to each neighbour."""
    grid, x = layout.grid, layout.points(nodes)
    index = [np.rint(grid.index_of(axis, along)) for axis, along in enumerate(x)]
    steps = [[grid.position(axis, index[axis] + sign) - x[axis] for sign in SIGNS] for axis in range(grid.dim)]
    return np.array(steps) * grid.scale_factors(x)[:, None]


def _slowness(layout: Layout, nodes: Array, normal: Array, u: Array | float, tangential: Array | float = 0.0) -> Array:
    """Collective: the slope along `normal` that solves the equation, on top of the `tangential` slopes."""
    heights, others = u + np.zeros(nodes.size), tangential + np.zeros(normal.shape)

    def equation(p: Array, picked: Nodes) -> Array:
        own = heights[picked]
        return hamiltonian_at(layout, p + others[:, picked], own, nodes[picked]) + layout.problem.theta * own

    with together(layout.comm):
        return zero_along(equation, normal)
