"""The grid that a user asks for, and the problem without its axes of one node."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.grids.grid import ON_NODE, Array, Grid
from hjpetsc.grids.sphere import TURN, goes_round
from hjpetsc.problem.definition import Problem, checked_axes, grid_of, node_counts, with_fields
from hjpetsc.problem.fields import Field
from hjpetsc.problem.globe import closed
from hjpetsc.problem.hamiltonians import as_hamiltonian, embedded
from hjpetsc.problem.placing.natural import first_array, natural_grid, natural_shape
from hjpetsc.problem.regimes import with_regime_axis


def on_grid(problem: Problem, shape: Any = None, axes: Any = None) -> tuple[Problem, Grid, Array]:
    """From the numbers of nodes, their coordinates, or else the problem's first array. Also which axes are kept."""
    coordinates = None if axes is None else checked_axes(problem, axes)
    if problem.switching and not problem.switching.has_axis:
        regimes = len(problem.switching.rates)
        shape = None if shape is None else (*node_counts(problem, shape), regimes)
        problem, coordinates = with_regime_axis(problem), coordinates and [*coordinates, np.arange(float(regimes))]
    given = shape if coordinates is None else list(map(len, coordinates))
    counts = node_counts(problem, natural_shape(problem) if given is None else given)
    kept = [axis for axis, n in enumerate(counts) if n > 1]
    if len(kept) < problem.dim:
        problem = _restricted(problem, kept, np.array([along[0] for along in coordinates or problem.box]))
    sizes, lines = [counts[axis] for axis in kept], coordinates and [coordinates[axis] for axis in kept]
    if problem.sphere and problem.faces[0] == ("open", "open"):
        # Without an array, only the grid tells whether a box of cells' centres goes round.
        nodes = lines or grid_of(problem, sizes).axes()
        cells = np.array([np.diff(along)[[0, -1]] for along in nodes])
        sphere, box, faces = closed(problem.sphere, problem.box, problem.faces, cells)
        if goes_round(sphere, box):
            problem, lines = replace(problem, sphere=sphere, box=box, faces=faces), nodes
    if lines:
        grid = grid_through_nodes(problem, lines)
    else:
        array = first_array(problem)
        is_native = array and array.data and array.data.shape[0] + array.repeats == sizes[0]
        grid = grid_of(problem, sizes, array.repeats if array and is_native else None)
    grid = natural_grid(problem, grid) if given is None else grid
    return problem, replace(grid, regimes=problem.switching is not None), np.array(counts) > 1


def grid_through_nodes(problem: Problem, axes: Sequence[Array]) -> Grid:
    """The problem's grid with these `checked_axes`."""
    even = grid_of(problem, list(map(len, axes)), bool(np.isclose(np.ptp(axes[0]), TURN, ON_NODE, 0)))
    distinct = [along[:n] for along, n in zip(axes, even.shape, strict=True)]
    return Grid.through(even.box, distinct, even.periodic).on(even.sphere, even.repeats)


def _restricted(problem: Problem, kept: Sequence[int], point: Array) -> Problem:
    """On the plane through `point`. The user's functions still get every axis, with zero slopes along the others."""

    def of_x(function: Any) -> Any:
        return function and (lambda x: function(embedded(x, kept, point)))

    def flux(minus: Array, plus: Array, u: Array, x: Array, **values: Array) -> Any:
        assert problem.flux is not None
        slopes = (embedded(side, kept, 0 * point) for side in (minus, plus))
        return problem.flux(*slopes, u, embedded(x, kept, point), **values)

    def field(given: Field) -> Field:
        narrowed = copy.copy(given)
        narrowed.function = of_x(given.function)
        return narrowed

    def picked(entries: Any) -> Any:
        return [entries[axis] for axis in kept]

    changes = with_fields(problem, field)
    epsilon, diffusion = changes["epsilon"], changes["diffusion"]
    changes |= {
        "epsilon": picked(epsilon) if isinstance(epsilon, tuple) else epsilon,
        "diffusion": diffusion and list(map(picked, picked(diffusion))),
        "switching": changes["switching"] if problem.dim - 1 in kept else None,
    }
    return replace(
        problem,
        hamiltonian=as_hamiltonian(problem.hamiltonian).restricted(kept, point),
        flux=problem.flux and flux,
        box=picked(problem.box),
        faces=picked(problem.faces),
        sphere=problem.sphere and problem.sphere.restricted(kept, point),
        sources=tuple(map(picked, problem.sources)),
        **changes,
    )
