"""A table of u at receivers for each source alone. Groups of ranks take the solves in turn."""

import re
import time
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.api.driver import Model
from hjpetsc.api.request import Request
from hjpetsc.choices.reciprocity import is_reciprocal
from hjpetsc.errors import Error, InputError, OutputError, RankError, Stopped
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.levels.resources import most_groups
from hjpetsc.levels.source_values import check_values_at_sources
from hjpetsc.parallel.collective import count, on_all_ranks, same_everywhere, together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.runtime import Scope
from hjpetsc.problem.definition import Problem, checked_points, unchecked
from hjpetsc.restart.fingerprint import fingerprint
from hjpetsc.restart.rows import SavedRows
from hjpetsc.restart.signals import noting_signals, stop_signal
from hjpetsc.restart.watcher import QUIET_SECONDS, announce
from hjpetsc.solution.result import Solution


def tabulate(request: Request, receivers: Any, comm: MPI.Comm) -> tuple[Array, dict[str, Any]]:
    """Collective: [source, receiver], and the notes and warnings of the solves."""
    points = _checked_receivers(request, receivers, comm)
    with noting_signals() if request.controls.checkpoint else nullcontext(), Scope() as scope:
        table = _Table(request, points, comm, scope)
        return table.fill(), {"notes": table.notes, "warnings": list(table.warnings.values()), "options": {}}


def _checked_receivers(request: Request, receivers: Any, comm: MPI.Comm) -> Array:
    grid, kept = request.grid, request.kept
    with together(comm):
        if not request.problem.sources:
            raise InputError("a table needs a problem with point sources")
        if not kept.all() and np.array(receivers, dtype=object).shape[-1:] == kept.shape:
            receivers = np.array(receivers)[..., kept]
        points = checked_points(receivers, grid.box, grid.periodic, "receiver")
    if not same_everywhere(comm, (points.tobytes(), request.problem.sources)):
        raise InputError("the sources and the receivers must be the same on every rank")
    return points


class _Table:
    """`rows` has one for each solve, which is NaN until that is done."""

    def __init__(self, request: Request, receivers: Array, comm: MPI.Comm, scope: Scope) -> None:
        self._request, self._receivers, self._comm, self._scope = request, receivers, comm, scope
        problem, controls = request.problem, request.controls
        if isinstance(request.guess, Distributed):
            self._groups = 1  # it lies on all ranks
        elif controls.table_ranks:
            self._groups = max(comm.size // controls.table_ranks, 1)
        else:
            nodes = request.grid.size if request.tolerance is None else request.max_nodes
            self._groups = most_groups(problem, request.scheme, nodes, comm)
        self._colour = comm.rank * self._groups // comm.size
        self._group = comm.Split(self._colour, comm.rank)
        scope.callback(self._group.Free)
        self.notes: list[str] = []
        self.warnings: dict[str, str] = {}
        self._failure: Exception | None = None
        self._identity: dict[str, Any] = {}
        self._reversed = False
        self._attempt(self._lay_out, "")
        self._share_failure()
        sources = np.array(problem.sources)
        self._fired, self._sampled = (receivers, sources) if self._reversed else (sources, receivers)
        self._rows = np.full((len(self._fired), len(self._sampled)), np.nan)

    def fill(self) -> Array:
        """The groups meet every few seconds, to share their rows and to save them."""
        controls, began, saved = self._request.controls, self._request.began, self._resume()
        last_save, ends = time.perf_counter(), "receivers" if self._reversed else "sources"
        while (left := np.flatnonzero(np.isnan(self._rows).all(axis=1) & bool(self._rows.size))).size:
            deadline = min(
                time.perf_counter() + QUIET_SECONDS, last_save + controls.interval, began + controls.wall_time
            )
            self._work_on(left[self._colour :: self._groups], deadline)
            done, now = int((~np.isnan(self._rows).all(axis=1)).sum()), time.perf_counter()
            self._say(f"table: {done} of {len(self._rows)} {ends} solved")
            signalled, late, due, failed = (
                count(self._comm, each)
                for each in (
                    stop_signal(),
                    now > began + controls.wall_time,
                    now > last_save + controls.interval,
                    self._failure,
                )
            )
            stops = (signalled or late) and done < len(self._rows)
            if saved and (stops or due or failed or done == len(self._rows)):
                self._save(saved, bool(stops))
                last_save = time.perf_counter()
            self._share_failure()
            if saved and stops:
                cause = "a signal" if signalled else "the wall-time limit"
                raise Stopped(f"stopped by {cause}; run the same command again to resume from {saved.path}")
        self.notes.append(
            f"solved from the {len(self._rows)} {ends}, by {self._groups} group{'s' * (self._groups > 1)} of ranks"
        )
        starts = np.array(self._request.problem.start_times or 0.0, ndmin=1)
        return self._rows.T + starts[:, None] if self._reversed else self._rows

    def _lay_out(self) -> None:
        """With all sources at once, so that a bad one is refused before any work."""
        request, problem = self._request, self._request.problem
        self._model = self._scope.enter_context(Model(problem, request.grid, request.scheme, self._group))
        hierarchy = self._model.hierarchy
        self.notes += self._model.notes
        if request.controls.checkpoint:
            self._identity = fingerprint(hierarchy.finest, request.scheme)
        if len(self._receivers) < len(problem.sources) and request.guess is None and is_reciprocal(hierarchy):
            swapped = unchecked(problem, sources=tuple(map(tuple, self._receivers.tolist())), start_times=None)
            try:
                with together(self._group):
                    check_values_at_sources(swapped, request.grid)
                with Scope() as scope:
                    hierarchy.posing(swapped, scope, True)
                self._reversed = True
            except InputError as error:
                self.notes.append(f"the receivers cannot stand in for the sources: {error}")

    def _resume(self) -> SavedRows | None:
        request = self._request
        if not request.controls.checkpoint:
            return None
        asked = {
            "sources": np.array(request.problem.sources).tolist(),
            "receivers": self._receivers.tolist(),
            "tolerance": request.tolerance,
            "direction of its solves": self._reversed,
        }
        saved = SavedRows(request.controls.checkpoint, self._identity, asked, self._comm)
        if found := saved.load(self._warn):
            self._rows = found[0]
            for text in found[1]:
                self._warn(text)
            self._say(f"resuming from {saved.path}", always=True)
        return saved

    def _save(self, saved: SavedRows, stops: bool) -> None:
        """A checkpoint that cannot be written does not end the table, which may still be finished."""
        try:
            saved.save(self._rows, [text for text in self.warnings.values() if "checkpoint" not in text])
        except OutputError as error:
            if stops:
                raise
            self._warn(f"no checkpoint was saved: {error}")

    def _work_on(self, rows: Array, deadline: float) -> None:
        """At least one, or a job that is always stopped would be requeued for ever."""
        found: dict[int, tuple[Array, list[str]]] = {}
        for row in rows.tolist():
            role = f"from the {'receiver' if self._reversed else 'source'} at {tuple(self._fired[row].tolist())}: "
            found |= self._attempt(lambda row=row: {row: self._row(row)}, role) or {}
            if count(self._group, self._failure or stop_signal() or time.perf_counter() > deadline):
                break
        shared = self._comm.allgather({} if self._group.rank else found)
        for row, (values, warnings) in sorted(pair for part in shared for pair in part.items()):
            self._rows[row] = values
            for text in warnings:
                self._warn(text)

    def _row(self, row: int) -> tuple[Array, list[str]]:
        """Only the first solve estimates its error, which shows whether the grid resolves the model."""
        request, starts = self._request, self._request.problem.start_times
        problem: Problem = unchecked(
            request.problem,
            sources=(tuple(self._fired[row].tolist()),),
            start_times=None if self._reversed or starts is None else starts[row : row + 1],
            exact=None,
        )
        estimates = not row or request.tolerance is not None
        controls = replace(
            request.controls, progress="off", checkpoint=None, estimates=estimates, in_table=request.tolerance is None
        )

        def solve_on(grid: Grid) -> Solution:
            with (
                nullcontext(self._model)
                if grid == request.grid
                else Model(problem, grid, request.scheme, self._group) as model
            ):
                return model.solve(problem, controls, request.guess, request.began)

        solution = request.solved_by(solve_on)
        return solution.sample(self._sampled), solution.report["warnings"]

    def _attempt(self, work: Any, context: str) -> Any:
        """Within the group. A failure waits until the groups meet."""
        try:
            return work()
        except Exception as error:
            if self._group.size > 1 and not on_all_ranks(error):
                raise
            if isinstance(error, Error):
                error.args = (context + str(error),)
            self._failure = error
            return None

    def _share_failure(self) -> None:
        with together(self._comm):
            if self._failure and not isinstance(self._failure, RankError):
                raise self._failure

    def _warn(self, text: str) -> None:
        """Once for each kind, whatever its numbers."""
        self.warnings.setdefault(re.sub(r"[\d.e+-]*\d", "", text), text)

    def _say(self, text: str, always: bool = False) -> None:
        announce(text, self._request.controls.progress, self._request.began, self._comm, always)
