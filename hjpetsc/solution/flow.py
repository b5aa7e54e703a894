"""The velocity -dH/dp at the nodes of some windows, from upwind slopes of second order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.sphere import LATITUDE, LONGITUDE
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.parallel.collective import together
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian
from hjpetsc.problem.hamiltonians import as_hamiltonian, norm
from hjpetsc.scheme.upwind.slopes import minmod
from hjpetsc.solution.integration import ACROSS_FRONT, FACE, FREE, IN_TARGET, NO_CEILING, SOURCE, STOP
from hjpetsc.solution.patches import ROUND_OFF, Patches, coordinates, past_poles, positions, spread
from hjpetsc.solution.policy import TIE, choose_moves
from hjpetsc.solution.sampling import STEEPER, sample, sample_gradient

# H is differenced over this share of the slopes.
DIFFERENCE = 1e-6
# A neighbour is a wall if it is higher by this many times what the node's own slopes account for.
WALL = 2.0
# u meets a bound within this share of its change over a cell.
CONTACT = 1e-6


class Flow(NamedTuple):
    """Flat over the windows' nodes. Paths keep off the nodes that are higher than their nearest one's `ceiling`."""

    heights: Array
    ceilings: Array
    kinds: Array
    velocity: Array  # [axis, node]
    cell_speed: Array  # the speed in cells


def flow_in(patches: Patches, problem: Problem, indices: Sequence[Array], sides: Array, own: slice) -> Flow | None:
    """Collective: the flow in this rank's `own` windows, if it has any. It does not depend on how they are placed."""
    target, mine = patches.sharp_target, [index[:, own] for index in indices]
    lines = [[*indices[:axis], _widened(index), *indices[axis + 1 :]] for axis, index in enumerate(indices)]
    heights = [
        np.where(past_poles(patches.grid, line), np.inf, patches.heights(line, sides))[..., own] for line in lines
    ]
    front = problem.front if patches.is_timed else None
    across = [] if front is None else [(sides * patches.values(front, line) < 0)[..., own] for line in lines]
    in_target = [] if target is None else [patches.values(target, line)[..., own] != 0 for line in lines]
    given = {"lower": problem.lower, "upper": problem.upper, "front": problem.front}
    given["target"] = problem.target if target is None else None
    ends = {role: patches.values(field, indices)[..., own] for role, field in given.items() if field is not None}
    needed = {} if as_hamiltonian(problem.hamiltonian).follows_gradient else problem.coefficients
    values = {name: patches.values(field, indices)[..., own].ravel() for name, field in needed.items()}
    held, flow = patches.source_at(mine).ravel() if patches.sources else None, None
    with together(patches.comm), np.errstate(all="ignore"):
        if mine[0].size:
            nodes = _Nodes(patches, problem, mine, _stars(heights), held)
            kinds, slopes = nodes.kinds(ends, sides[own]), nodes.slopes()
            if in_target:
                slopes = _beside_target(slopes, kinds, _stars(in_target))
            if across:
                # u has a kink at a front that carries times, so the slopes of a node's own side go on across it.
                slopes = np.where(_stars(across)[:, 1::2].swapaxes(0, 1), slopes[::-1], slopes)
            flow = nodes.flow(slopes, kinds, values)
            if across:
                beyond = _stars(across)[0, 2]
                flow.heights[beyond], flow.ceilings[beyond], flow.velocity[:, beyond] = -np.inf, NO_CEILING, 0.0
    return flow


def velocity_at(patches: Patches, problem: Problem, x: Array) -> Array:
    """Collective: at the points x[axis, point], from the sampled gradient, and in units of length."""
    u, gradient = sample(patches, x), np.nan_to_num(sample_gradient(patches, x))
    sign = np.copysign(1.0, u) if problem.signed else 1.0
    values = {name: patches.between_nodes(field, x) for name, field in problem.coefficients.items()}
    with together(patches.comm), np.errstate(all="ignore"):
        spacing = np.array(patches.grid.spacing)[:, None]
        return np.nan_to_num(_velocity(problem, np.array([sign * gradient] * 2), sign * u, x, values, spacing)[0])


class _Nodes:
    """`stars` holds the heights, and `held` the source that sets u at each node, or -1."""

    def __init__(
        self, patches: Patches, problem: Problem, indices: Sequence[Array], stars: Array, held: Array | None
    ) -> None:
        self.grid, self.problem, self.sources, self.indices = patches.grid, problem, patches.sources, indices
        self.shape, self.held = (*map(len, indices), indices[0].shape[1]), held
        self.u, self.x = stars[0, 2].copy(), coordinates(self.grid, indices).reshape(self.grid.dim, -1)
        self.offsets = np.multiply.outer(self.grid.steps, np.arange(-2.0, 3.0))[:, :, None]
        self.scale = self.grid.scale_factors(self.x)
        if self.grid.graded:
            stepped = [positions(self.grid, [index + k for index in indices]) for k in range(-2, 3)]
            self.offsets = np.array([[self._full(along) for along in spread(each)] for each in stepped]).swapaxes(0, 1)
            self.offsets = self.offsets - self.offsets[:, 2:3]
        self.widths = self.offsets[:, 1:] - self.offsets[:, :-1]
        self.spacing = np.maximum(self.widths[:, 1], self.widths[:, 2])
        stars[np.isinf(stars)] = np.nan
        self.steps = (stars[:, 1:] - stars[:, :-1]) / self.widths
        # How much u changes over a cell, whatever jumps lie beside the node.
        rises = np.fmax(np.abs(minmod(self.steps[:, 1], self.steps[:, 2])) * self.spacing, 0.0)
        if self.grid.sphere and self.grid.sphere.has_map:
            # Near a pole a cell is so narrow that the mere curvature of u along it would pass for a wall.
            sides = self.spacing * self.scale
            rises[LONGITUDE] *= np.maximum(sides[LATITUDE] / sides[LONGITUDE], 1.0)
        self.rise = rises.sum(axis=0)
        if self.sources and held is not None:
            self.which = patches.nearest_source(self.x)
            if len(self.sources) > 1:
                self.which = np.where(held < 0, self.which, held)
            self.d = self.sources.displacement(self.which, self.x)

    def kinds(self, ends: dict[str, Array], sides: Array) -> Array:
        kinds = np.full(self.u.size, FREE, np.int8)
        for face, _, _, nodes in self._faces():
            if face in ("dirichlet", "pole"):
                kinds[nodes] = FACE
        if "front" in ends:
            kinds[(sides * ends["front"] <= 0).ravel()] = ACROSS_FRONT
        if "target" in ends:
            kinds[ends["target"].ravel() == 1] = STOP
        u = self.u * (np.broadcast_to(sides, self.shape).ravel() if self.problem.signed else 1)
        for role, sign in (("lower", 1), ("upper", -1)):
            if role in ends:
                kinds[sign * (u - ends[role].ravel()) <= CONTACT * self.rise + ROUND_OFF * np.abs(self.u)] = STOP
        if self.held is not None:
            kinds[self.held >= 0] = SOURCE
        return kinds

    def slopes(self) -> Array:
        """[side, axis, node] in the coordinates, or NaN where no path may go. A source's cone enters exactly."""
        steps, widths = self.steps, self.widths
        exact: Array = np.zeros(1)
        if sources := self.sources:
            exact = sources.cone_slope(self.which, self.d) * self.scale
            share = np.fmin(STEEPER * self.rise / (np.abs(exact) * self.spacing).sum(axis=0), 1.0)
            cones = np.array(
                [
                    sources.cone(self.which, [*self.d[:axis], self.d[axis] + offsets, *self.d[axis + 1 :]])
                    for axis, offsets in enumerate(self.offsets)
                ]
            )
            steps, exact = steps - (cones[:, 1:] - cones[:, :-1]) / widths * share, exact * share
        second_differences = (steps[:, 1:] - steps[:, :-1]) / (widths[:, 1:] + widths[:, :-1])
        slopes = np.empty((2, *self.x.shape))
        for side, sign in enumerate(SIGNS):
            # Beside a gap, the second difference on the node's other side stands in for the missing one.
            outer = np.where(
                np.isnan(second_differences[:, 2 * side]),
                second_differences[:, 2 - 2 * side],
                second_differences[:, 2 * side],
            )
            change = widths[:, 1 + side] * minmod(outer, second_differences[:, 1])
            # Two nodes between walls look like a parabola, but one far too steep.
            trusted = (np.abs(change) * self.spacing <= self.rise) & ~np.isnan(outer + second_differences[:, 1])
            slopes[side] = steps[:, 1 + side] - sign * np.where(trusted, change, 0.0) + exact
        for face, axis, side, nodes in self._faces():
            if face != "open":
                slopes[side, axis, nodes] = 0.0 if face == "reflecting" else slopes[1 - side, axis, nodes]
        return slopes

    def flow(self, slopes: Array, kinds: Array, values: Mapping[str, Array]) -> Flow:
        problem, slopes = self.problem, slopes / self.scale
        velocity, costly = _velocity(problem, slopes, self.u, self.x, values, self.spacing * self.scale)
        barred = np.where(velocity > 0, np.isnan(slopes[HIGH]), np.isnan(slopes[LOW]))
        velocity[barred | ~np.isfinite(velocity) | (kinds == STOP) | (kinds == IN_TARGET)] = 0.0
        if sphere := self.grid.sphere:
            if self.sources:
                back = np.array(sphere.chord(self.x, self.x - self.d))
                velocity = np.where(
                    kinds == SOURCE, back[sphere.kept], velocity * norm(back) / (norm(velocity) + 1e-300)
                )
            # The rate of turning is singular at a pole, but its product with the length of a degree is smooth.
            velocity *= self.scale[0] / self.scale
        elif self.sources:
            # At these speeds a cone's flow is linear, so that it is interpolated exactly.
            cell = np.array(self.grid.steps)[:, None]
            velocity *= norm(self.d / cell) / (norm(velocity / cell) + 1e-300)
            np.copyto(velocity, -self.d, where=kinds == SOURCE)
        falls = costly & (not problem.theta and not problem.has_noise)
        ceilings = np.where(falls, self.u + WALL * self.rise, NO_CEILING)
        return Flow(self.u, ceilings, kinds, velocity, norm(velocity / self.spacing))

    def _faces(self) -> list[tuple[str, int, int, Array]]:
        """The kind, axis, side and nodes of the faces that the windows touch."""
        return [
            (face, axis, side, self._full(on_face))
            for axis, index in enumerate(spread(self.indices))
            for side, face in enumerate(self.problem.faces[axis])
            if face != "periodic" and (on_face := index == side * self.grid.cells[axis]).any()
        ]

    def _full(self, along_axis: Array) -> Array:
        return np.broadcast_to(along_axis, self.shape).ravel()


def _velocity(
    problem: Problem, slopes: Array, u: Array, x: Array, values: Mapping[str, Array], spacing: Array
) -> tuple[Array, Array]:
    """The velocity, and whether moving has a cost."""
    velocity: Array = np.zeros(x.shape)
    costly, hamiltonian = np.ones(u.size, bool), as_hamiltonian(problem.hamiltonian)
    if hamiltonian.follows_gradient:
        back, ahead = np.fmax(slopes[LOW], 0.0), np.fmax(-slopes[HIGH], 0.0)
        velocity = np.where(ahead > (1 + TIE) * back, ahead, -back)
        velocity /= norm(velocity) + 1e-300
    elif (nodes := np.flatnonzero(np.isfinite(u))).size:
        spacing, x, slopes = np.broadcast_to(spacing, x.shape).take(nodes, 1), x.take(nodes, 1), slopes.take(nodes, 2)
        if hamiltonian.moves:
            best = choose_moves(hamiltonian.moves, x, slopes)
            velocity[:, nodes], costly[nodes] = best[3:], best[2] >= 0
        else:
            own = {name: value[nodes] for name, value in values.items()}
            velocity[:, nodes], costly[nodes] = _differenced(problem, slopes, u[nodes], x, own, spacing)
    return velocity, costly


def _beside_target(slopes: Array, kinds: Array, in_target: Array) -> Array:
    """Mark the target's nodes. Its edge is nearer than they are, so the slope towards one is too gentle."""
    kinds[in_target[0, 2] & (kinds != SOURCE)] = IN_TARGET
    steeper = (slopes[LOW] * slopes[HIGH] > 0) & (np.abs(slopes[::-1]) > np.abs(slopes))
    return np.where(in_target[:, 1::2].swapaxes(0, 1) & steeper, slopes[::-1], slopes)


def _differenced(
    problem: Problem, slopes: Array, u: Array, x: Array, values: dict[str, Array], spacing: Array
) -> tuple[Array, Array]:
    """The velocity, and whether moving has a cost. Each axis takes the side that its velocity heads for, if any."""
    base = np.nan_to_num(minmod(*slopes))
    rise, velocity = (np.abs(base) * spacing).max(axis=0), np.zeros(x.shape)

    def residual(axis: int, slope: Array) -> Array:
        p = base.copy()
        p[axis] = slope
        return evaluate_hamiltonian(problem, p, u, x, values) + problem.theta * u

    for axis in range(len(x)):
        misfit = np.full(u.size, np.inf)
        for sign, slope in zip(SIGNS, slopes[:, axis], strict=True):
            exists, slope = ~np.isnan(slope), np.where(np.isnan(slope), base[axis], slope)
            step = DIFFERENCE * np.maximum(np.abs(slope), rise / spacing[axis]) + 1e-300
            below, above = residual(axis, slope - step), residual(axis, slope + step)
            # On a ridge both sides will do, and the node's own is the one whose slope solves the equation.
            better = exists & (sign * (below - above) > 0) & (np.abs(below + above) < misfit)
            np.copyto(velocity[axis], (below - above) / (2 * step), where=better)
            np.copyto(misfit, np.abs(below + above) - TIE / DIFFERENCE * np.abs(below - above), where=better)
    return velocity, evaluate_hamiltonian(problem, 0 * base, u, x, values) <= 0


def _widened(index: Array) -> Array:
    return index[0] + np.arange(-2, len(index) + 2)[:, None]


def _stars(lines: Sequence[Array]) -> Array:
    """[axis, 5, node]: each node between its neighbours, from the windows widened along each axis in turn."""
    shifts = [slice(k, k - 4 or None) for k in range(5)]
    stars = np.array([[line[(slice(None),) * axis + (shift,)] for shift in shifts] for axis, line in enumerate(lines)])
    return stars.reshape(len(lines), 5, -1)
