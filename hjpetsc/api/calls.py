"""`solve` and `load`."""

import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.api.driver import solve_on_grid
from hjpetsc.api.refinement import MAX_NODES, refine
from hjpetsc.checks import positive
from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.options.controls import controls_from, scheme_from
from hjpetsc.options.database import defaults
from hjpetsc.options.own import COMMAND_LINE_ONLY, read_options
from hjpetsc.options.unsupported import ignoring_unsupported
from hjpetsc.parallel.collective import on_all_ranks, same_everywhere, together
from hjpetsc.parallel.communicator import own_communicator
from hjpetsc.parallel.failures import abort_job
from hjpetsc.parallel.streams import shielded_streams
from hjpetsc.problem.aliases import FieldLike, Shape
from hjpetsc.problem.definition import Problem, grid_of
from hjpetsc.problem.dropping import on_grid
from hjpetsc.scheme.settings import Scheme
from hjpetsc.scheme.sources import fit_sources
from hjpetsc.solution.loading import read_array, read_solution
from hjpetsc.solution.planes import find_plane, on_plane, plane_of
from hjpetsc.solution.result import Solution
from hjpetsc.writers.outputs import HDF5_SUFFIXES

FIRST_NODES = 33


def solve(
    problem: Problem,
    shape: Shape | None = None,
    scheme: Scheme | None = None,
    options: Mapping[str, Any] | None = None,
    comm: Any = None,
    *,
    guess: Solution | FieldLike | None = None,
    tolerance: float | None = None,
    max_nodes: int | None = None,
    axes: Sequence[Sequence[float] | Array] | None = None,
) -> Solution:
    """Solve `problem` on `shape` nodes, boundary included. All ranks of `comm` call this together.

    `options` are PETSc's and the `hj_` options, without the dash; the command line beats them. `guess` is a
    solution, an array, a file or a function to start from. With a `tolerance`, the grid is refined from
    `shape` until the estimated error is below it, or until it would pass `max_nodes`. `axes` gives
    the coordinates of the nodes on each axis, in place of `shape`. Axes of one node are dropped.
    """
    comm = own_communicator(comm)
    with (
        shielded_streams(),
        _no_rank_left_waiting(comm),
        defaults(_option_texts(options or {})),
        ignoring_unsupported() as tell_of_ignored,
    ):
        if not isinstance(problem, Problem):
            raise InputError(f"solve needs a hjpetsc.Problem, not {problem!r}")
        if not same_everywhere(comm, (np.ravel(np.array(shape)).tolist(), scheme, guess is None)):
            raise InputError("shape, scheme and guess must be the same on every rank: gather() gives None on most")
        chosen = read_options()
        scheme, controls = scheme_from(chosen, scheme, problem), controls_from(chosen)
        tolerance = chosen.get("tolerance", tolerance)
        start = chosen.get("guess", guess._data if isinstance(guess, Solution) else guess)
        began = time.perf_counter()
        if axes is not None and shape is not None:
            raise InputError("give the grid as shape or as axes, not as both")
        if shape is None and axes is None and tolerance is not None:
            shape = max(round(FIRST_NODES ** min(3 / problem.dim, 1)), 2 * comm.size // problem.dim**2)
        whole = problem
        problem, grid, kept = on_grid(whole, shape, axes)
        if not same_everywhere(comm, grid):
            raise InputError("the box and the axes must be the same on every rank")

        def solve_refined(grid: Grid) -> Solution:
            return solve_on_grid(problem, grid, scheme, controls.for_grid(grid), start, comm, began)

        if tolerance is None:
            solution = solve_on_grid(problem, grid, scheme, controls, start, comm, began)
        else:
            limit = positive(chosen.get("max_nodes", MAX_NODES if max_nodes is None else max_nodes), "max_nodes")
            solution = refine(solve_refined, grid, positive(tolerance, "tolerance"), int(limit))
    tell_of_ignored(solution.report)
    solution._kept_axes = kept
    if not kept.all():
        solution.report["plane"] = plane_of(whole, kept, axes)
    for text in solution.report["warnings"] if not comm.rank else []:
        warnings.warn(text, SolveWarning, stacklevel=2)
    return solution


def load(path: str | os.PathLike[str], problem: Problem | None = None, comm: Any = None) -> Solution:
    """A saved solution, spread over the ranks of `comm`.

    An HDF5 or NetCDF file stands alone, but paths need the `problem`. A .npy file needs it for the box.
    """
    comm = own_communicator(comm)
    name, sources = os.fspath(path), None
    if name.lower().endswith(HDF5_SUFFIXES):
        data, report = read_solution(path, comm)
        plane = report.get("plane")
        if problem is not None:
            plane = find_plane(name, problem, plane, data.grid.dim, data.grid.box)
    elif problem is None:
        raise InputError(f"{name} does not hold its box: pass the problem too, or save as .h5")
    else:
        data, plane = read_array(path, problem, comm)
        report = {"plane": list(plane)} if plane else {}
    if problem is not None:
        problem = on_plane(problem, plane)
        if grid_of(problem, data.grid.shape) != replace(data.grid, graded=()):
            raise InputError(f"{name} has another box, or other periodic axes, than the problem")
        with together(comm):
            sources = fit_sources(problem, data.grid)
    solution = Solution(data, report, problem, sources)
    solution._kept_axes = np.array([at is None for at in plane or [None] * data.grid.dim])
    return solution


def _option_texts(options: Mapping[str, Any]) -> dict[str, Any]:
    def text(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    texts = {str(name).lstrip("-"): text(value) for name, value in options.items()}
    for name in COMMAND_LINE_ONLY:
        if f"hj_{name}" in texts:
            raise InputError(f"-hj_{name} is for the command line: in Python, use the arguments and the Solution")
    return texts


@contextmanager
def _no_rank_left_waiting(comm: MPI.Comm) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not on_all_ranks(error):
            abort_job(comm, error)
        raise
