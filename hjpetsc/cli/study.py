"""A convergence study: one problem on several grids."""

import math
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hjpetsc.api.driver import Model, checked_plan
from hjpetsc.cli.results import Results
from hjpetsc.cli.text import remarks, say, table
from hjpetsc.errors import Error, InputError
from hjpetsc.levels.resources import Allowance
from hjpetsc.options.controls import controls_from, scheme_from
from hjpetsc.options.own import read_options
from hjpetsc.options.unsupported import ignoring_unsupported
from hjpetsc.problem.definition import Problem, grid_of
from hjpetsc.scheme.settings import Scheme
from hjpetsc.writers.csv_table import write_table
from hjpetsc.writers.outputs import PICTURE_SUFFIXES, check_output
from hjpetsc.writers.pictures.figures import write_study_picture

COLUMNS = ["nodes", "h", "error", "order", "estimate", "cutoff_nodes", "seconds"]
FORMATS = ["d", ".3e", ".3e", ".2f", ".3e", "d", ".2f"]


def run_study(problem: Problem, scheme: Scheme | None, options: dict[str, Any], comm: MPI.Comm) -> dict[str, Any]:
    """Tables and pictures in `-hj_output` show the study. Other results come from the last grid."""
    sizes = options["study"]
    if "tolerance" in options or "grid" in options:
        raise InputError("-hj_study names its own grids, so it cannot go with -hj_grid or -hj_tolerance")
    if sizes != sorted(set(sizes)):
        raise InputError(f"-hj_study needs growing numbers of nodes, not {sizes}")
    scheme, controls = scheme_from(options, scheme, problem), controls_from(read_options())
    grids = [grid_of(problem, n) for n in sizes]
    plans = [checked_plan(problem, grid, comm.size) for grid in grids]
    Allowance(problem, scheme, *plans[-1][0], comm)
    suffixes = (".csv", *PICTURE_SUFFIXES)
    own = [path for path in options.get("output", []) if Path(path).suffix.lower() in suffixes]
    for path in own:
        check_output(path, comm, suffixes)
    results = Results(options | {"output": [p for p in options.get("output", []) if p not in own]}, problem, comm)
    rows: list[dict[str, Any]] = []
    began = time.perf_counter()
    measure = "error" if problem.exact is not None else "estimate"
    try:
        with ignoring_unsupported() as tell_of_ignored:
            for grid in grids:
                guess = options.get("guess")
                with Model(problem, grid, scheme, comm) as model:
                    solution = model.solve(problem, controls.for_grid(grid), guess, began)
                rows.append(_row(solution.report, max(grid.spacing), rows[-1] if rows else None, measure))
        tell_of_ignored(solution.report)
    except Error as error:
        error.report = error.report and error.report | {"study": rows}
        raise
    finally:
        cells = [
            ["" if v is None else format(v, f) for v, f in zip(row.values(), FORMATS, strict=True)] for row in rows
        ]
        if rows:
            say(f"{problem.name}, {scheme.name} scheme; the order is that of the {measure}\n{table(COLUMNS, cells)}")
    for line in remarks(solution.report):
        say(line)
    for path in own:
        if Path(path).suffix.lower() == ".csv":
            write_table(path, COLUMNS, [list(row.values()) for row in rows], comm)
        else:
            write_study_picture(
                path, [r["h"] for r in rows], [r[measure] or math.nan for r in rows], problem.name, comm
            )
    results.deliver(solution)
    return solution.report | {"study": rows}


def _row(report: dict[str, Any], h: float, before: dict[str, Any] | None, measure: str) -> dict[str, Any]:
    values = [report["shape"][0], h, report["error_max"], None, report["error_estimate"]]
    row = dict(zip(COLUMNS, [*values, report["cutoff_nodes"], report["seconds"]], strict=True))
    if before and before[measure] and row[measure]:
        row["order"] = math.log(before[measure] / row[measure]) / math.log(before["h"] / h)
    return row
