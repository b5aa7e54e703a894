"""The files, samples and paths that the options ask of a solution."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.cli.inputs import points_of
from hjpetsc.cli.text import say, table
from hjpetsc.errors import InputError, OutputError, SolveWarning
from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import together
from hjpetsc.problem.definition import Problem, checked_points
from hjpetsc.problem.placing.natural import reference_of
from hjpetsc.solution.result import Solution
from hjpetsc.writers.csv_table import write_table
from hjpetsc.writers.lines import PATH_SUFFIXES, check_lines, length_of
from hjpetsc.writers.outputs import check_format, check_output


def check_not_input(name: str, path: str, options: dict[str, Any]) -> None:
    for role in ("speed", "obstacle", "target", "front", "front_times", "slope"):
        if isinstance(options.get(role), str | os.PathLike) and os.path.realpath(path) == os.path.realpath(
            options[role]
        ):
            raise InputError(f"-hj_{name} would overwrite {path}, which -hj_{role} reads")


class Results:
    """Checked when it is made, which is before the solve."""

    def __init__(self, options: dict[str, Any], problem: Problem, comm: MPI.Comm, graded: bool = False) -> None:
        self.options, self.comm, self.reference = options, comm, reference_of(problem)
        self.points = {}
        for name, path in [(key, each) for key in ("output", "density") for each in options.get(key, [])]:
            with together(comm):
                check_format(path, problem.dim, graded, self.reference)
            check_output(path, comm)
            check_not_input(name, path, options)
        for name in ("sample", "path"):
            if name in options:
                periodic = [low == "periodic" for low, _ in problem.faces]
                self.points[name] = checked_points(
                    points_of(options, name, problem.dim), problem.box, periodic, "point", problem.sphere
                )
            if f"{name}_output" in options:
                if name not in options:
                    raise InputError(f"-hj_{name}_output needs the points of -hj_{name}")
                check_output(options[f"{name}_output"], comm, PATH_SUFFIXES if name == "path" else (".csv",))
                with together(comm):
                    check_lines(options[f"{name}_output"], problem.dim, self.reference)

    def deliver(self, solution: Solution) -> None:
        """One failure does not keep the other results from being written."""
        failures: list[InputError | OutputError] = []
        paths: list[Array] = []
        jobs: list[Callable[[], object]] = []
        if "path" in self.points:
            jobs.append(lambda: self._trace(solution, paths))
        jobs += [partial(solution.save, path, paths) for path in self.options.get("output", [])]
        if "sample" in self.points:
            jobs.append(lambda: self._sample(solution))
        if "density" in self.options:
            jobs.append(lambda: self._density(solution))
        for job in jobs:
            try:
                job()
            except (InputError, OutputError) as error:
                failures.append(error)
        if failures:
            combined = type(failures[0])("; ".join(map(str, failures)))
            combined.report = solution.report
            raise combined

    def _density(self, solution: Solution) -> None:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", SolveWarning)
            density = solution.density()
        for doubt in doubts:
            say(f"warning: {doubt.message}")
        for path in self.options["density"]:
            density.save(path)

    def _trace(self, solution: Solution, paths: list[Array]) -> None:
        paths += solution.paths(self.points["path"])
        for path in paths:
            length = length_of(path, self.reference)
            start, end = (", ".join(f"{value:.6g}" for value in point) for point in (path[0], path[-1]))
            say(f"path from ({start}) to ({end}): length {length:.6g}")
        if "path_output" in self.options:
            solution.save_paths(self.options["path_output"], paths)

    def _sample(self, solution: Solution) -> None:
        points = self.points["sample"]
        dim = points.shape[1]
        header = [*self.reference.names(dim), "u", *(f"du/d{way}" for way in self.reference.directions(dim))]
        rows = np.column_stack([points, solution.sample(points), solution.gradient(points)]).tolist()
        if "sample_output" in self.options:
            write_table(self.options["sample_output"], header, rows, self.comm)
        else:
            say(table(header, [[f"{value:.9g}" for value in row] for row in rows]))
