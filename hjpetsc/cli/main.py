"""Run what the options ask for, and turn the outcome into an exit status."""

import os
import sys
import traceback
import warnings
from contextlib import nullcontext, suppress
from typing import Any

from mpi4py import MPI

from hjpetsc.api.calls import solve
from hjpetsc.checks import positive
from hjpetsc.cli.inputs import chosen_grid, chosen_problem
from hjpetsc.cli.results import Results
from hjpetsc.cli.study import run_study
from hjpetsc.cli.tables import run_table
from hjpetsc.cli.text import describe_plan, help_text, say, summary
from hjpetsc.errors import ConvergenceError, Error, InputError, OutputError, RankError, SolveWarning, Stopped
from hjpetsc.options.database import defaults
from hjpetsc.options.own import read_options
from hjpetsc.parallel.collective import on_all_ranks
from hjpetsc.parallel.communicator import own_communicator
from hjpetsc.parallel.failures import abort_job, memory_failure
from hjpetsc.parallel.runtime import PETSc, Scope
from hjpetsc.restart.signals import noting_signals
from hjpetsc.review.report import blank_report
from hjpetsc.solver.methods import MULTIGRID, STOPPING
from hjpetsc.writers.outputs import check_output, write_report

STATUS = {InputError: 2, ConvergenceError: 3, Stopped: 4}
# A plan lists every cut between ranks on every level.
MOST_PLANNED_RANKS = 1_000_000


def main() -> int:
    comm = own_communicator()
    # The summary prints a solve's warnings.
    warnings.filterwarnings("ignore", category=SolveWarning, module=__package__)
    report_path = None
    try:
        if PETSc.Options().hasName("help") or {"-h", "--help"} & set(sys.argv[1:]):
            say(help_text())
            _list_petsc_options(comm)
            return 0
        _refuse_stray_words(sys.argv[1:])
        options = read_options()
        if "report" in options:
            check_output(options["report"], comm, (".json",))
            report_path = options["report"]
        with (
            noting_signals() if "checkpoint" in options else nullcontext(),
            defaults({"hj_progress": "auto"}),
        ):
            _run(options, comm)
        return 0
    except Exception as error:
        if comm.size > 1 and not on_all_ranks(error):
            abort_job(comm, error)
        _tell(error, comm)
        if report_path is not None:
            report = getattr(error, "report", None) or blank_report(comm.size)
            with suppress(OutputError):
                write_report(report_path, report | {"failure": memory_failure(error) or str(error)}, comm)
        # mpiexec ends the job when the first rank exits, which must not be before the message is out.
        comm.Barrier()
        return next((status for kind, status in STATUS.items() if isinstance(error, kind)), 1)


def _run(options: dict[str, Any], comm: MPI.Comm) -> None:
    problem, scheme = chosen_problem(options, comm)
    problem, grid = chosen_grid(options, problem)
    axes = grid.shown.axes() if grid and grid.graded else None
    shape = grid.shape if grid and not grid.graded else None
    if options.get("dry_run") or "dry_run_ranks" in options:
        ranks = int(positive(options.get("dry_run_ranks", comm.size), "-hj_dry_run_ranks"))
        if ranks > MOST_PLANNED_RANKS:
            raise InputError(f"a dry run plans for at most {MOST_PLANNED_RANKS:,} ranks, not {ranks:,}")
        say(describe_plan(problem, scheme, grid.shown.shape if grid else None, options, ranks))
        return
    if "table" in options:
        run_table(problem, scheme, shape, axes, options, comm)
        return
    if "study" in options:
        report = run_study(problem, scheme, options, comm)
    else:
        results = Results(options, problem, comm, graded=bool(grid and any(grid.graded)))
        try:
            solution = solve(problem, shape, scheme, axes=axes)
        except ConvergenceError as error:
            if error.solution is not None:
                results.deliver(error.solution)
            raise
        report = solution.report
        say(summary(report))
        results.deliver(solution)
    if "report" in options:
        write_report(options["report"], report, comm)


def _list_petsc_options(comm: MPI.Comm) -> None:
    """Under -help, PETSc lists an object's options as it reads them."""
    with Scope() as scope, defaults({**STOPPING, **MULTIGRID.options}):
        scope.own(PETSc.SNES().create(comm)).setFromOptions()


def _refuse_stray_words(arguments: list[str]) -> None:
    """PETSc drops a word that follows no option, as in `-hj_grid 200 300`."""

    def is_name(word: str) -> bool:
        return word.startswith("-") and word.lstrip("-")[:1].isalpha() and word not in ("-inf", "-nan")

    for name in ("-hj_source", "-hj_sample", "-hj_path"):
        if arguments.count(name) > 1:
            raise InputError(f"only the last {name} would count: give all points in one, separated by commas")
    for before, word in zip(["", *arguments], arguments, strict=False):
        if word.startswith("--") and is_name(word):
            raise InputError(f"options take one dash: did you mean '{word[1:]}'?")
        if not is_name(word) and not is_name(before):
            raise InputError(
                f"{word!r} follows no option. Each option takes one word, with commas in a list; see -help"
            )


def _tell(error: Exception, comm: MPI.Comm) -> None:
    """One message. An exception from the user's code is shown by the rank that has its traceback."""
    if isinstance(error, RankError):
        return
    if not isinstance(error, Error) and (message := memory_failure(error)):
        print(f"hjpetsc: {message}", file=sys.stderr, flush=True)
    elif not isinstance(error, Error):
        package = os.path.dirname(os.path.dirname(__file__))
        frames = traceback.extract_tb(error.__traceback__)
        shown = [frame for frame in frames if not frame.filename.startswith((package, "<frozen"))]
        shown = [frame for frame in shown if not frame.filename.endswith("contextlib.py")]
        # An exception that the ranks never agreed on is hjpetsc's own, and needs the whole traceback.
        shown = shown if shown and on_all_ranks(error) else frames
        lines = [*traceback.format_list(shown), *traceback.format_exception_only(error)]
        print(
            f"hjpetsc: an exception on rank {comm.rank}:\n{''.join(lines)}",
            end="",
            file=sys.stderr,
            flush=True,
        )
    elif not comm.rank:
        for text in (error.report or {}).get("warnings", []):
            print(f"warning: {text}", file=sys.stderr)
        print(f"hjpetsc: {error}", file=sys.stderr, flush=True)
