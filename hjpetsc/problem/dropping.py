"""The grid that a user asks for, and the problem without its axes of one node."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.problem.definition import Problem, checked_axes, grid_of, node_counts
from hjpetsc.problem.fields import Field
from hjpetsc.problem.hamiltonians import as_hamiltonian, embedded
from hjpetsc.problem.placing.natural import natural_grid, natural_shape


def on_grid(problem: Problem, shape: Any = None, axes: Any = None) -> tuple[Problem, Grid, Array]:
    """From the numbers of nodes, their coordinates, or else the problem's first array. Also which axes are kept."""
    coordinates = None if axes is None else checked_axes(problem, axes)
    given = shape if coordinates is None else list(map(len, coordinates))
    counts = node_counts(problem, natural_shape(problem) if given is None else given)
    kept = [axis for axis, n in enumerate(counts) if n > 1]
    if len(kept) < problem.dim:
        problem = _restricted(problem, kept, np.array([along[0] for along in coordinates or problem.box]))
    grid = grid_of(problem, [counts[axis] for axis in kept])
    if coordinates is not None:
        grid = Grid.through(grid.box, [coordinates[axis] for axis in kept], grid.periodic)
    return problem, natural_grid(problem, grid) if given is None else grid, np.array(counts) > 1


def _restricted(problem: Problem, kept: Sequence[int], point: Array) -> Problem:
    """On the plane through `point`. The user's functions still get every axis, with zero slopes along the others."""

    def of_x(function: Any) -> Any:
        return function and (lambda x: function(embedded(x, kept, point)))

    def flux(minus: Array, plus: Array, u: Array, x: Array, **values: Array) -> Any:
        assert problem.flux is not None
        slopes = (embedded(side, kept, 0 * point) for side in (minus, plus))
        return problem.flux(*slopes, u, embedded(x, kept, point), **values)

    def field(given: Any) -> Any:
        if not isinstance(given, Field):
            return given
        narrowed = copy.copy(given)
        narrowed.function = of_x(given.function)
        return narrowed

    def picked(entries: Any) -> Any:
        return [entries[axis] for axis in kept]

    roles = ("boundary", "exact", "target", "obstacle", "lower", "upper", "front")
    epsilon: Any = problem.epsilon
    return replace(
        problem,
        hamiltonian=as_hamiltonian(problem.hamiltonian).restricted(kept, point),
        flux=problem.flux and flux,
        box=picked(problem.box),
        faces=picked(problem.faces),
        sources=tuple(map(picked, problem.sources)),
        epsilon=tuple(map(field, picked(epsilon))) if isinstance(epsilon, tuple) else epsilon,
        coefficients={name: field(given) for name, given in problem.coefficients.items()},
        **{role: field(getattr(problem, role)) for role in roles},
    )
