"""The arguments of a call, checked and merged with the options."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.api.refinement import MAX_NODES, refine
from hjpetsc.checks import positive
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.options.controls import Controls, controls_from, scheme_from
from hjpetsc.options.database import defaults
from hjpetsc.options.own import COMMAND_LINE_ONLY, read_options
from hjpetsc.options.unsupported import ignoring_unsupported
from hjpetsc.parallel.collective import on_all_ranks, same_everywhere
from hjpetsc.parallel.failures import abort_job
from hjpetsc.parallel.streams import shielded_streams
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.dropping import on_grid
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solution.result import Solution

FIRST_NODES = 33


@dataclass(frozen=True)
class Request:
    problem: Problem  # without its axes of one node
    grid: Grid
    kept: Array  # whether each of the caller's axes is
    scheme: Scheme
    controls: Controls
    guess: Any
    tolerance: float | None
    max_nodes: int
    began: float  # when the clock of the wall-time limit started

    def solved_by(self, solve: Callable[[Grid], Solution]) -> Solution:
        """On the grid, or on as many as the tolerance takes."""
        return solve(self.grid) if self.tolerance is None else refine(solve, self.grid, self.tolerance, self.max_nodes)


@contextmanager
def calling(comm: MPI.Comm, options: Mapping[str, Any] | None) -> Iterator[Callable[[dict[str, Any]], None]]:
    """With the caller's options set. It gives a function that adds those that were ignored to a report."""
    with (
        shielded_streams(),
        _no_rank_left_waiting(comm),
        defaults(_option_texts(options or {})),
        ignoring_unsupported() as tell_of_ignored,
    ):
        yield tell_of_ignored


def checked_request(
    name: str,
    comm: MPI.Comm,
    problem: Any,
    shape: Any,
    scheme: Any,
    guess: Any,
    tolerance: Any,
    max_nodes: Any,
    axes: Any,
) -> Request:
    """Collective, within `calling`. `name` is the function's."""
    if not isinstance(problem, Problem):
        raise InputError(f"{name} needs a hjpetsc.Problem, not {problem!r}")
    if not same_everywhere(comm, (np.ravel(np.array(shape)).tolist(), scheme, guess is None)):
        raise InputError("shape, scheme and guess must be the same on every rank: gather() gives None on most")
    chosen = read_options()
    scheme, controls = scheme_from(chosen, scheme, problem), controls_from(chosen)
    tolerance = chosen.get("tolerance", tolerance)
    start = chosen.get("guess", guess._data if isinstance(guess, Solution) else guess)
    began, limit = time.perf_counter(), MAX_NODES
    if axes is not None and shape is not None:
        raise InputError("give the grid as shape or as axes, not as both")
    if shape is None and axes is None and tolerance is not None:
        shape = max(round(FIRST_NODES ** min(3 / problem.dim, 1)), 2 * comm.size // problem.dim**2)
    problem, grid, kept = on_grid(problem, shape, axes)
    if not same_everywhere(comm, grid):
        raise InputError("the box and the axes must be the same on every rank")
    if tolerance is not None:
        limit = int(positive(chosen.get("max_nodes", limit if max_nodes is None else max_nodes), "max_nodes"))
        tolerance = positive(tolerance, "tolerance")
    return Request(problem, grid, kept, scheme, controls, start, tolerance, limit, began)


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
