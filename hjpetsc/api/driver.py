"""One problem on one grid, from the first check to the report."""

import copy
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.choices.arrivals import may_be_overtaken, overtaken
from hjpetsc.choices.windows import Beyond
from hjpetsc.errors import ConvergenceError, Error, InputError
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.partition import Partition
from hjpetsc.levels.footprint import is_plain, looks_isotropic
from hjpetsc.levels.hierarchy import Hierarchy
from hjpetsc.levels.level import DataRules
from hjpetsc.levels.resources import Allowance, check_indices, peak_memory
from hjpetsc.levels.validation import check_posed
from hjpetsc.options.controls import Controls
from hjpetsc.parallel.collective import on_all_ranks
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.plan import plan_levels
from hjpetsc.parallel.runtime import PETSc, Scope
from hjpetsc.problem.cropping import cropped
from hjpetsc.problem.definition import Problem, fields_of, unchecked
from hjpetsc.restart.signals import noting_signals
from hjpetsc.restart.watcher import Watcher
from hjpetsc.review.advice import notes_for, warnings_for
from hjpetsc.review.estimate import estimate_error, noise_of
from hjpetsc.review.failure import failure_message
from hjpetsc.review.inputs import input_remarks
from hjpetsc.review.report import blank_report, findings_report, settings_report, work_report
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solution.extension import extended
from hjpetsc.solution.fields import fields_of_solved
from hjpetsc.solution.result import Solution
from hjpetsc.solver.finished import Finished
from hjpetsc.solver.nested_iteration import NestedIteration
from hjpetsc.solver.result import Failed


def checked_plan(problem: Problem, grid: Grid, ranks: int) -> list[tuple[Grid, Partition]]:
    for field in fields_of(problem):
        field.check_dimension(grid)
        field.check_not_cells(grid)
    processes = [max(PETSc.Options().getInt(f"da_processors_{axis}", 0), 0) for axis in "xyz"[: grid.dim]]
    processes = [0] * (grid.dim - len(processes)) + processes
    plan = plan_levels(grid, ranks, processes, _cut_costs(problem, grid) if ranks > 1 else 1.0)
    check_indices(*plan[0])
    return plan


def _cut_costs(problem: Problem, grid: Grid) -> Array | float:
    """Ranks wait for a front to reach them, so a cut costs up to twice as much where the sources lie to one side."""
    if not (problem.sources and is_plain(problem, Scheme()) and looks_isotropic(problem)):
        return 1.0
    centre = np.mean(problem.sources, axis=0)
    return 1 + np.array([abs(2 * grid.index_of(k, x) / grid.cells[k] - 1) for k, x in enumerate(centre)])


class Model(Scope):
    """A problem on a grid. Its fields are read and laid out once, for any solves that differ only in their sources."""

    def __init__(self, problem: Problem, grid: Grid, scheme: Scheme, comm: MPI.Comm) -> None:
        super().__init__()
        self._started: float | None = time.perf_counter()
        self._problem, self._scheme, self._comm = problem, scheme, comm
        self._plan = checked_plan(problem, grid, comm.size)
        self._allowance = Allowance(problem, scheme, *self._plan[0], comm)
        self._report = blank_report(comm.size) | settings_report(problem, scheme, *self._plan[0])
        self._report |= input_remarks(problem, comm)
        self.notes: list[str] = self._report["notes"]
        self.callback(PETSc.garbage_cleanup, comm)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self._problem, self._plan, self._comm, self)

    def solve(self, problem: Problem, controls: Controls, guess: Any, began: float) -> Solution:
        """`began` is when the clock of the wall-time limit started."""
        started, self._started, comm = self._started or time.perf_counter(), None, self._comm
        report = {key: copy.copy(value) for key, value in self._report.items()}
        try:
            with noting_signals() if controls.checkpoint else nullcontext(), Scope() as scope:
                part = (
                    None
                    if controls.checkpoint or guess is not None
                    else self._solve_part(problem, controls, began, report)
                )
                solution = part or self._solve(problem, controls, guess, began, report, scope)
        except Exception as error:
            if on_all_ranks(error):
                report |= {"failure": str(error)} | _costs(comm, started)
            if isinstance(error, Error):
                error.report = report
            raise
        report |= {"converged": True} | _costs(comm, started)
        return solution

    @cached_property
    def _beyond(self) -> Beyond | None:
        return Beyond.of(self._problem, self._scheme, *self._plan[0], self._comm)

    def _solve_part(
        self, problem: Problem, controls: Controls, began: float, report: dict[str, Any]
    ) -> Solution | None:
        """If an upper bound stops the front within a small part of the grid. Any trouble is left to the whole grid."""
        beyond, grid, comm = self._beyond, self._plan[0][0], self._comm
        if beyond is None:
            return None
        for part in beyond.parts(problem, grid, comm):
            smaller, within = cropped(problem, grid, part)
            if beyond.is_clear(part, self._plan[0][1].window(comm.rank), comm):
                smaller = unchecked(smaller, obstacle=None)
            try:
                with Model(smaller, within, self._scheme, comm) as model:
                    model._beyond = None
                    inner = model.solve(smaller, controls, None, began)
            except (InputError, ConvergenceError):
                continue
            if inner.report["base"] == "upwind" and beyond.holds_along_cuts(inner._data, part, grid):
                report |= {
                    key: report[key] + value if key in ("notes", "warnings") else value
                    for key, value in inner.report.items()
                    if key not in ("shape", "box", "faces", "process_grid")
                }
                return extended(inner, part, beyond, problem, self._plan, report)
        return None

    def _solve(
        self, problem: Problem, controls: Controls, guess: Any, began: float, report: dict[str, Any], scope: Scope
    ) -> Solution:
        scheme, plan, comm, sources = self._scheme, self._plan, self._comm, len(problem.sources)
        with PETSc.Log.Stage("Set-up"):
            hierarchy = self.hierarchy if problem is self._problem else self.hierarchy.posing(problem, scope, True)
            check_posed(hierarchy.finest, scheme, guessed=guess is not None)
            timely = np.arange(sources)
            if may_be_overtaken(hierarchy.finest):
                timely, data = _in_time(Hierarchy(problem, plan, comm, scope, DataRules(False, True, True)), controls)
                starts = tuple(map(float, hierarchy.finest.sources.starts[timely]))
                problem = replace(problem, sources=tuple(problem.sources[k] for k in timely), start_times=starts)
                hierarchy = Hierarchy(problem, plan, comm, scope, data)
            if late := sources - timely.size:
                report["notes"].append(f"{late} of the sources fire after a front has passed, and change nothing")
            watcher = Watcher(hierarchy, scheme, controls, began)
            watcher.warnings[:0] = report["warnings"]
            report["warnings"], resumed = watcher.warnings, watcher.resume()
            iteration = NestedIteration(hierarchy, scheme, controls, watcher, guess)
        try:
            result = iteration.run(resumed, self._allowance.check)
        finally:
            report |= work_report(iteration.log, plan[0][0], watcher.resumed_from)
        if isinstance(result, Failed):
            raise ConvergenceError(failure_message(result, controls))
        fields = fields_of_solved(result)
        if late:
            numbers = fields.get("source", np.full(fields["u"].size, -1))
            fields["source"] = np.append(timely, -1).astype(np.int32)[numbers]
        finished, estimate = Finished.of(result, hierarchy, controls), estimate_error(result)
        report |= findings_report(result, estimate, fields.get("error"))
        report["warnings"] += warnings_for(result, report, estimate, scheme)
        report["notes"] += notes_for(result, report)
        blocks = {name: values.reshape(result.level.mesh.shape, order="F") for name, values in fields.items()}
        return Solution(Distributed(*plan[0], comm, blocks), report, problem, result.level.sources, finished)


def _costs(comm: MPI.Comm, started: float) -> dict[str, Any]:
    seconds = comm.allreduce(time.perf_counter() - started, op=MPI.MAX)
    return {"seconds": seconds, "peak_memory_bytes": peak_memory(comm)}


def _in_time(bounded: Hierarchy, controls: Controls) -> tuple[Array, DataRules]:
    """The sources that are not overtaken, and rules that hold such data fixed, as factoring their cones requires."""
    trial = NestedIteration(bounded, Scheme("lf", base="upwind"), Controls(compile=controls.compile), None, None).run()
    if isinstance(trial, Failed):
        raise ConvergenceError(failure_message(trial, None))
    late, bounding_interfaces = overtaken(trial.level, trial.u, noise_of(trial))
    return np.flatnonzero(~late), DataRules(bounding_interfaces=bounding_interfaces)
