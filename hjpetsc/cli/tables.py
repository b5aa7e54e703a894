"""-hj_table: u at the points of -hj_sample, for each source alone."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.api.request import calling, checked_request
from hjpetsc.api.tables import tabulate
from hjpetsc.cli.inputs import points_of
from hjpetsc.cli.results import check_not_input
from hjpetsc.cli.text import remarks, say
from hjpetsc.errors import InputError
from hjpetsc.parallel.collective import together
from hjpetsc.problem.definition import Problem
from hjpetsc.scheme.settings import Scheme
from hjpetsc.writers.atomic import replacing
from hjpetsc.writers.csv_table import write_table
from hjpetsc.writers.outputs import check_output

OF_ONE_SOLUTION = ("output", "report", "sample_output", "path", "path_output", "study")


def run_table(
    problem: Problem, scheme: Scheme | None, shape: Any, axes: Any, options: dict[str, Any], comm: MPI.Comm
) -> None:
    path = options["table"]
    if "sample" not in options:
        raise InputError("-hj_table needs the receivers, as the points of -hj_sample")
    if stray := [name for name in OF_ONE_SOLUTION if name in options]:
        raise InputError(f"-hj_{stray[0]} cannot go with -hj_table, which keeps no solution")
    check_output(path, comm, (".csv", ".npy"))
    check_not_input("table", path, options)
    with calling(comm, None) as tell_of_ignored:
        request = checked_request("table", comm, problem, shape, scheme, None, None, None, axes)
        times, found = tabulate(request, points_of(options, "sample", problem.dim), comm)
    tell_of_ignored(found)
    seconds = time.perf_counter() - request.began
    say(f"{problem.name}: a table of {len(times)} sources and {times.shape[1]} receivers, in {seconds:.2f} s")
    say("\n".join(remarks(found | {"fallbacks": []})))
    if Path(path).suffix.lower() == ".csv":
        write_table(path, [f"receiver_{k}" for k in range(times.shape[1])], times.tolist(), comm)
        return
    with together(comm):
        if not comm.rank:
            with replacing(path) as temporary, open(temporary, "wb") as stream:
                np.save(stream, times)
