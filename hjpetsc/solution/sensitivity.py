"""The derivative of a weighted sum of samples in a problem's coefficients, by the discrete adjoint.

With R(u, c) = 0 and a sum S(u), dS/dc = -a' dR/dc, where a solves (dR/du)' a = dS/du. Leung and Qian (2006) use it
for travel times. dR/dc is differenced, so it needs nothing of H but its values. A node's equation reads c at that
node, and at the source whose cone it takes out, so one difference serves all nodes and one more all sources.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.bases.base import Base
from hjpetsc.bases.equations import Equations
from hjpetsc.bases.lf.equations import LfEquations
from hjpetsc.bases.upwind.base import Upwind
from hjpetsc.bases.upwind.equations import UpwindEquations
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import STENCIL_WIDTH, Array, Grid
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.differencing import Step, TransposedDifferences
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import Level
from hjpetsc.levels.perturbation import Perturbation
from hjpetsc.levels.transposes import from_nodes, from_points
from hjpetsc.parallel.collective import count, same_everywhere, together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.runtime import Scope
from hjpetsc.problem.definition import Problem
from hjpetsc.restart.state import State
from hjpetsc.scheme.lf.cones import cell_ends
from hjpetsc.scheme.sources import Sources
from hjpetsc.solution.patches import Patches
from hjpetsc.solution.sample_weights import sample_weights
from hjpetsc.solution.sampling import sample
from hjpetsc.solver.adjoint import Transposed
from hjpetsc.solver.finished import Finished, Rebuilt

# The step in u, as a share of its size. A limiter turns within a second difference, so it is a short one.
STEP = 1e-11


def checked_weights(weights: Any, shape: tuple[int, ...], comm: MPI.Comm) -> Array:
    """Collective: one for each point, flat. The default is 1."""
    with together(comm):
        try:
            found = np.broadcast_to(np.array(1.0 if weights is None else weights, float, ndmin=1), shape or 1)
        except (TypeError, ValueError):
            raise InputError(f"weights must be one number for each point, in the shape {shape}") from None
        if not np.isfinite(found).all():
            raise InputError("the weights must be finite")
    if not same_everywhere(comm, found.tobytes()):
        raise InputError("the weights must be the same on every rank")
    return found.ravel()


def sensitivity(finished: Finished, patches: Patches, x: Array, weights: Array) -> Distributed:
    """Collective, for the points x[axis, point]."""
    problem, values = finished.problem, sample(patches, x)
    if not problem.coefficients:
        raise InputError("the problem has no field to differentiate in: pass those that H reads as its coefficients")
    if np.isinf(values).any():
        point = tuple(x[:, np.argmax(np.isinf(values))].tolist())
        raise InputError(f"u is inf at the point {point}, which no path reaches, so it has no derivative there")
    with finished.rebuilt(patches.data) as rebuilt:
        adjoint = _Adjoint(rebuilt, patches, x, weights, values)
        grid, partition = _grid_of_model(problem, *finished.plan[0], patches.comm.size)
        fields = {name: adjoint.derivative(name, grid, partition) for name in problem.coefficients}
    shown = Distributed(grid, partition, patches.comm, fields).shown()
    # A meridian that the model repeats is read only once.
    for block in shown.fields.values() if shown.window[0].stop > grid.shape[0] else ():
        block[-1] = 0.0
    return shown


def _grid_of_model(problem: Problem, grid: Grid, partition: Partition, ranks: int) -> tuple[Grid, Partition]:
    """That of the first coefficient that is an array, or else the solution's."""
    own = next((field.grid_of_data(grid) for field in problem.coefficients.values() if field.data is not None), grid)
    return (grid, partition) if own == grid else (own, Partition.widest(own.shape, ranks))


class _Adjoint:
    def __init__(self, rebuilt: Rebuilt, patches: Patches, x: Array, weights: Array, values: Array) -> None:
        self._rebuilt, self._patches, self._x, self._weights, self._values = rebuilt, patches, x, weights, values
        level, state, base = rebuilt.level, rebuilt.state, rebuilt.base
        equations = rebuilt.checked(base.equations(state), state.answer, "lf" if state.u is None else "corrector")
        self._perturbations = {
            name: Perturbation(level, name, state.answer + level.cone, equations.scales.slope)
            for name in level.coefficients
        }
        self._is_general = not all(each.keeps_eikonal() for each in self._perturbations.values())
        base = self._base(rebuilt.hierarchy) if self._is_general else base
        equations = _without_band(base.equations(state))
        self._equations, self._residual = equations, equations.residual(state.answer)
        # What turns with the sign of a step, such as an oblique stencil, is of the order of the scheme's error. Only
        # the monotone stage has enough of that to need central differences, and its cones' slopes.
        self._is_monotone = state.u is None
        self._ends = (-1, 1) if self._is_monotone else (0, 1)
        given = sample_weights(patches, x, weights, values, equations.scales.size)
        if level.problem.signed and level.side is not None:
            given[level.side < 0] *= -1
        self._multipliers = self._solve(base, equations, given)

    def derivative(self, name: str, grid: Grid, partition: Partition) -> Array:
        """This rank's block on `grid`."""
        level, perturbation = self._rebuilt.level, self._perturbations[name]
        low, high = (self._perturbed(perturbation.at_nodes(k), False)[0] if k else self._residual for k in self._ends)
        width = self._ends[1] - self._ends[0]
        at_nodes = np.where(level.blocked, 0.0, self._multipliers * (low - high) / (width * perturbation.steps))
        total = from_nodes(level.mesh, at_nodes, grid, partition)
        for points in _read_by_cones(level, self._is_monotone):
            steps = perturbation.steps_at(points)
            low, high = (
                self._change(perturbation.at_points(points, k * steps), steps.size) if k else 0 * steps
                for k in self._ends
            )
            total += from_points(points, (high - low) / (width * steps), grid, partition.window(level.comm.rank))
        return total

    def _change(self, problem: Problem, parts: int) -> Array:
        """That of S - a' R with other cones: in all, or by the nearest source. Sampling takes the cones out too."""
        level, (residual, sources) = self._rebuilt.level, self._perturbed(problem, True)
        moved = Patches(self._patches.data, level.problem, sources)
        terms = self._multipliers * (residual - self._residual), self._weights * (sample(moved, self._x) - self._values)
        if parts == 1:
            return terms[1].sum() - level.comm.allreduce(terms[0].sum())
        nearest = level.sources.nearest(level.x)
        nearest[level.corners.nodes] = level.corners.which
        in_equations = level.comm.allreduce(np.bincount(nearest, terms[0], parts) * 1.0)
        return np.bincount(moved.nearest_source(self._x), terms[1], parts) - in_equations

    def _solve(self, base: Base, equations: Equations, given: Array) -> Array:
        """The sum of all stages' multipliers. Their equations depend on the coefficients alike, to within O(h)."""
        rebuilt, state, level = self._rebuilt, self._rebuilt.state, base.level
        transposed = Transposed(equations, state.answer, rebuilt.hierarchy, rebuilt.scope)
        total = multipliers = transposed.solve(given)
        step = STEP * equations.scales.magnitude
        if state.u is None:
            return total
        if isinstance(base, Upwind):
            # Each round's defect is that of the solution before. All are linearised at the last.
            applies = level.free
            if level.bounds is not None:
                applies = applies & (np.abs(state.u - level.bounds).min(axis=0) > step)
            defect = TransposedDifferences(
                level.mesh,
                _steps_of(equations),
                lambda last: np.where(applies, base.corrected(replace(state, reference=last)).defect, 0.0),  # type: ignore[arg-type]
                state.reference,
                step,
            )
            for _ in range(state.rounds + 1):
                multipliers = transposed.solve(-defect(multipliers))
                total = total + multipliers
        elif count(level.comm, base.findings(state).clipped):
            # The band moves with the first stage's solution.
            base.forget()
            raised = base.equations(_shifted(state, step)).residual(state.u)
            first = Transposed(rebuilt.monotone(), state.u_base, rebuilt.hierarchy, rebuilt.scope)
            total = total + first.solve(multipliers * (self._residual - raised) / step)
        return total

    def _perturbed(self, problem: Problem, same_fields: bool) -> tuple[Array, Sources]:
        """Another problem's residual at the same u, and its sources."""
        with Scope() as scope:
            base = self._base(self._rebuilt.hierarchy.posing(problem, scope, same_fields))
            state, shift = self._rebuilt.state, self._rebuilt.level.cone - base.level.cone
            if isinstance(self._equations, LfEquations) and not self._is_monotone:
                equations: Equations = self._equations.on(base.level, shift)
            else:
                equations = base.equations(_shifted(state, shift) if base.level.cones else state)
            return _without_band(equations).residual(state.answer + shift), base.level.sources

    def _base(self, hierarchy: Hierarchy) -> Base:
        if self._rebuilt.state.base == "upwind":
            # At a tie, the least change would pick other steps.
            hierarchy.finest.traced.links = self._rebuilt.level.traced.links
        if self._is_general:
            # The eikonal kernel divides H by a factor, which the perturbed equations would still have.
            hierarchy.finest.traced.eikonal = None
        return self._rebuilt.base_on(hierarchy)


def _steps_of(equations: Equations) -> set[Step]:
    """Collective: those along which any node takes slopes."""
    dim, links = equations.level.grid.dim, equations.links
    oblique = [np.reshape(step, (dim, -1)) for step in links.steps[: links.slopes - dim]] if links else []
    steps = np.hstack([np.eye(dim, dtype=int), *oblique])
    first = np.unique((2 * STENCIL_WIDTH + 1) ** np.arange(dim) @ steps, return_index=True)[1]
    own = {tuple(step) for step in steps[:, first].T.tolist() if any(step)}
    return set().union(*equations.level.comm.allgather(own))


def _read_by_cones(level: Level, with_slopes: bool) -> list[Array]:
    """Sets of points that can be moved at once. On the upwind base a node has one cone, and LF blends them all."""
    points = level.sources.points
    if not level.cones:
        return [points] if points.size else []
    ends = [end for axis in range(len(points) * with_slopes) for end in cell_ends(level.sources, axis)]
    return [point[:, None] for point in np.unique(np.hstack([points, *ends]), axis=1).T]


def _shifted(state: State, shift: Array | float) -> State:
    """With `shift` added to what LF's equations are made from."""
    coarse = None if state.coarse_base is None else state.coarse_base + shift
    return replace(state, reference=state.reference + shift, u_base=state.u_base + shift, coarse_base=coarse)


def _without_band(equations: Equations) -> Equations:
    """The upwind band's limit is attained all over a uniform medium, where it would hide every path."""
    return replace(equations, bounds=equations.level.bounds) if isinstance(equations, UpwindEquations) else equations
