"""One problem on one grid, from the first check to the report."""

import time
from contextlib import nullcontext
from typing import Any

import numpy as np
from mpi4py import MPI

from ..collective import on_all_ranks, together
from ..distributed import Distributed
from ..errors import ConvergenceError, Error
from ..grid import Array, Grid, Partition
from ..problem import Problem, fields_of
from ..scheme.settings import Scheme
from ..signals import noting_signals
from ..solution import Solution
from .advice import failure_message, notes_for, warnings_for
from .controls import Controls
from .hierarchy import Hierarchy
from .plan import plan_levels
from .report import blank_report, findings_report, settings_report, work_report
from .resources import check_indices, check_memory, peak_memory
from .runtime import PETSc, Scope
from .sequence import Sequence
from .vetting import check_posed
from .watcher import Watcher


def checked_plan(problem: Problem, grid: Grid, ranks: int) -> list[tuple[Grid, Partition]]:
    for field in fields_of(problem):
        field.check_dimension(grid)
        field.check_not_cells(grid)
    processes = [max(PETSc.Options().getInt(f"da_processors_{axis}", 0), 0) for axis in "xyz"[: grid.dim]]
    plan = plan_levels(grid, ranks, processes)
    check_indices(*plan[0])
    return plan


def solve_on_grid(
    problem: Problem, grid: Grid, scheme: Scheme, controls: Controls, guess: Any, comm: MPI.Comm, began: float
) -> Solution:
    """`began` is when the clock of the wall-time limit started."""
    started = time.perf_counter()
    plan = checked_plan(problem, grid, comm.size)
    check_memory(problem, scheme, *plan[0], comm)
    report = blank_report(comm.size) | settings_report(problem, scheme, *plan[0])
    try:
        with noting_signals() if controls.checkpoint else nullcontext(), Scope() as scope:
            scope.callback(PETSc.garbage_cleanup, comm)
            with PETSc.Log.Stage("Set-up"):
                hierarchy = Hierarchy(problem, plan, comm, scope)
                check_posed(hierarchy.levels[0], scheme)
                watcher = Watcher(hierarchy, scheme, controls, began)
                report["warnings"] = watcher.warnings
                sequence = Sequence(hierarchy, scheme, controls, watcher, guess)
            try:
                sequence.run()
            finally:
                report |= work_report(sequence)
            if sequence.failure is not None:
                raise ConvergenceError(failure_message(sequence, *sequence.failure))
            fields = _fields(sequence, report)
    except Exception as error:
        if on_all_ranks(error):
            report |= {"failure": str(error)} | _costs(comm, started)
        if isinstance(error, Error):
            error.report = report
        raise
    report |= {"converged": True} | _costs(comm, started)
    return Solution(Distributed(*plan[0], comm, fields), report, problem, hierarchy.levels[0].cones)


def _costs(comm: MPI.Comm, started: float) -> dict[str, Any]:
    seconds = comm.allreduce(time.perf_counter() - started, op=MPI.MAX)
    return {"seconds": seconds, "peak_memory_bytes": peak_memory(comm)}


def _fields(sequence: Sequence, report: dict[str, Any]) -> dict[str, Array]:
    """The solution's fields. The checks go into `report`."""
    level, arrays = sequence.level, sequence.state.arrays
    unknown = arrays.get("u", arrays["lf"])
    fields = {
        name: np.where(level.blocked, np.inf, level.pin(values) + level.cone)
        for name, values in (("u", unknown), ("lf", arrays["lf"]))
    }
    fields["clipped"] = sequence.clipped
    if level.problem.exact is not None:
        with together(level.comm), np.errstate(invalid="ignore"):
            exact = level.problem.exact.on_nodes(level.grid, level.mesh.window, level.x)[0]
            fields["error"] = np.where(level.blocked, np.nan, fields["u"] - exact)
    report |= findings_report(sequence, unknown, fields.get("error"))
    report["warnings"] += warnings_for(sequence, report)
    report["notes"] += notes_for(sequence, report)
    if report["obstacle_nodes"]:
        fields["obstacle"] = level.obstacle
    return {name: values.reshape(level.mesh.shape, order="F") for name, values in fields.items()}
