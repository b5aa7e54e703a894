"""`solve`, `table` and `load`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.api.driver import Model
from hjpetsc.api.request import calling, checked_request
from hjpetsc.api.tables import tabulate
from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.reference import Reference
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.communicator import own_communicator
from hjpetsc.problem.aliases import FieldLike, Points, Shape
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.placing.natural import reference_of
from hjpetsc.problem.regimes import with_regime_axis
from hjpetsc.scheme.settings import Scheme
from hjpetsc.scheme.sources import fit_sources
from hjpetsc.solution.loading import posed_on, read_array, read_geotiff, read_solution
from hjpetsc.solution.planes import find_plane, on_plane, plane_of
from hjpetsc.solution.result import Solution
from hjpetsc.writers.geotiff import GEOTIFF_SUFFIXES
from hjpetsc.writers.outputs import HDF5_SUFFIXES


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
    with calling(comm, options) as tell_of_ignored:
        request = checked_request("solve", comm, problem, shape, scheme, guess, tolerance, max_nodes, axes)

        def solve_on(grid: Grid) -> Solution:
            controls = request.controls if request.tolerance is None else request.controls.for_grid(grid)
            with Model(request.problem, grid, request.scheme, comm) as model:
                return model.solve(request.problem, controls, request.guess, request.began)

        solution = request.solved_by(solve_on)
    tell_of_ignored(solution.report)
    solution._kept_axes = request.kept
    if not request.kept.all():
        solution.report["plane"] = plane_of(problem, request.kept, axes)
    _warn(solution.report, comm)
    return solution


def table(
    problem: Problem,
    receivers: Points,
    shape: Shape | None = None,
    scheme: Scheme | None = None,
    options: Mapping[str, Any] | None = None,
    comm: Any = None,
    *,
    guess: Solution | FieldLike | None = None,
    tolerance: float | None = None,
    max_nodes: int | None = None,
    axes: Sequence[Sequence[float] | Array] | None = None,
) -> Array:
    """u at each receiver with each of the problem's sources fired alone, as (sources, receivers) on every rank.

    The other arguments are as for `solve`. Groups of ranks share the solves among them.
    """
    comm = own_communicator(comm)
    with calling(comm, options) as tell_of_ignored:
        request = checked_request("table", comm, problem, shape, scheme, guess, tolerance, max_nodes, axes)
        times, remarks = tabulate(request, receivers, comm)
    tell_of_ignored(remarks)
    _warn(remarks, comm)
    return times


def _warn(report: dict[str, Any], comm: MPI.Comm) -> None:
    for text in report["warnings"] if not comm.rank else []:
        warnings.warn(text, SolveWarning, stacklevel=3)


def load(path: str | os.PathLike[str], problem: Problem | None = None, comm: Any = None) -> Solution:
    """A saved solution, spread over the ranks of `comm`.

    An HDF5, NetCDF or GeoTIFF file stands alone, but paths need the `problem`. A .npy file needs it for the box.
    """
    comm = own_communicator(comm)
    name, sources, problem = os.fspath(path), None, problem and with_regime_axis(problem)
    stored = read_geotiff(path, comm) if name.lower().endswith(GEOTIFF_SUFFIXES) else None
    if stored or name.lower().endswith(HDF5_SUFFIXES):
        data, report = stored or read_solution(path, comm)
        plane = report.get("plane")
        if problem is not None:
            plane = find_plane(name, problem, plane, data.grid.dim, data.grid.box)
    elif problem is None:
        raise InputError(f"{name} does not hold its box: pass the problem too, or save as .h5")
    else:
        data, plane = read_array(path, problem, comm)
        report = {"plane": list(plane)} if plane else {}
    if problem is not None:
        problem = posed_on(name, on_plane(problem, plane), data.grid)
        if "crs" not in report and (reference := reference_of(problem)) != Reference():
            report |= reference.for_report() | {"faces": list(map(list, problem.faces))}
        with together(comm):
            sources = fit_sources(problem, data.grid)
        data = replace(data, grid=replace(data.grid, regimes=problem.switching is not None))
    solution = Solution(data, report, problem, sources)
    solution._kept_axes = np.array([at is None for at in plane or [None] * data.grid.dim])
    return solution
