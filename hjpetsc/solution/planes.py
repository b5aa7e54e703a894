"""Which of a problem's axes a stored solution has, since a solve drops those of one node."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Box, Grid
from hjpetsc.problem.definition import Problem, checked_axes, fields_of
from hjpetsc.problem.dropping import on_grid

# A coordinate for each dropped axis, and None for the others.
Plane = Sequence[float | None]


def plane_of(problem: Problem, kept: Array, axes: Any = None) -> Plane:
    """`axes` is the argument of `solve`."""
    nodes: Sequence[Any] = problem.box if axes is None else checked_axes(problem, axes)
    nodes = [*nodes, [0.0]][: kept.size]  # with any axis of regimes
    return [None if keep else float(along[0]) for keep, along in zip(kept, nodes, strict=True)]


def on_plane(problem: Problem, plane: Plane | None) -> Problem:
    if plane is None:
        return problem
    # Any two nodes that span an axis keep it.
    ends = Grid(problem.box, (2,) * problem.dim, tuple(low == "periodic" for low, _ in problem.faces)).axes()
    return on_grid(problem, axes=[both if at is None else [at] for both, at in zip(ends, plane, strict=True)])[0]


def find_plane(name: str, problem: Problem, stated: Plane | None, dim: int, box: Box | None = None) -> Plane | None:
    """For the file `name` of `dim` axes. None if those are all. Older files state no plane, but only one may fit."""
    if dim == problem.dim:
        return None
    if stated and (len(stated), stated.count(None)) == (problem.dim, dim):
        return stated
    flat = {k for k, (low, high) in enumerate(problem.box) if low == high}
    for field in fields_of(problem):
        if field.data is not None and len(field.data.shape) == problem.dim:
            flat |= {k for k, n in enumerate(field.data.shape) if n == 1}
    found = [
        kept
        for kept in itertools.combinations(sorted(set(range(problem.dim)) - flat), dim)
        if box is None or box == tuple(problem.box[k] for k in kept)
    ]
    if not found:
        raise InputError(
            f"{name} has another box than the problem: its {dim} axes are not among the problem's {problem.dim}"
        )
    if len(found) > 1:
        raise InputError(
            f"{name} has {dim} axes, and does not say which of the problem's {problem.dim} these are: "
            "give the box no length on the others"
        )
    return plane_of(problem, np.isin(range(problem.dim), found[0]))
