"""The problem and the grid that the options describe."""

import itertools
import math
import runpy
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.checks import one_of
from hjpetsc.cli.model import faces_of, gridded_model
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Grid
from hjpetsc.options.own import GROUPS
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.problem.catalogue import BUILT_IN, example
from hjpetsc.problem.definition import Problem, node_counts
from hjpetsc.problem.dropping import on_grid
from hjpetsc.problem.placing.natural import first_array, natural_shape
from hjpetsc.scheme.settings import Scheme

DEFAULT_PROBLEM = "paper-2d-2"
DEFAULT_NODES = {1: 200, 2: 100, 3: 33, 4: 17, 5: 11, 6: 9}
ARGUMENTS = [
    "theta",
    "epsilon",
    "obstacle",
    "target",
    "front",
    "front_times",
    "sphere",
    "connectivity",
    "slope",
    "ergodic",
]
MODEL_OPTIONS = list(GROUPS["Gridded models, for -hj_problem eikonal"])


def chosen_problem(options: dict[str, Any], comm: MPI.Comm) -> tuple[Problem, Scheme | None]:
    """The problem, and the `scheme` that its file may define."""
    name, scheme = options.get("problem", "eikonal" if "speed" in options else DEFAULT_PROBLEM), None
    with together(comm):
        if name == "eikonal":
            problem = gridded_model(options)
        elif stray := [key for key in MODEL_OPTIONS if key in options]:
            raise InputError(f"-hj_{stray[0]} applies only to -hj_problem eikonal")
        elif name.endswith(".py"):
            problem, scheme = _from_file(Path(name))
        else:
            problem = example(one_of(name, "problem", [*BUILT_IN, "eikonal"]))
        changes: dict[str, Any] = {key: options[key] for key in ARGUMENTS if key in options}
        changes |= {key: _square(options, key) for key in ("diffusion", "switching") if key in options}
        if "source" in options:
            changes["sources"] = points_of(options, "source", problem.dim)
        if "faces" in options:
            changes["faces"] = faces_of(options["faces"], problem.dim)
        # The exact solution belongs to the problem as it was.
        same = all(np.isscalar(value) and getattr(problem, key) == value for key, value in changes.items())
        return problem if same else replace(problem, **changes, exact=None), scheme


def chosen_grid(options: dict[str, Any], problem: Problem) -> tuple[Problem, Grid | None]:
    """None leaves the first grid of a refinement to the solver. Axes of one node leave the problem and the options."""
    # In over three dimensions, the DMDA's axes are the last ones.
    database, axes = PETSc.Options(), "xyz"[: problem.dim]
    further = problem.dim - len(axes)
    sizes = [None] * further + [_whole(f"da_grid_{axis}") for axis in axes]
    refinements = (_whole("da_refine") or 0) + (_whole("snes_grid_sequence") or 0)
    if not 0 <= refinements < 64:
        raise InputError(f"-da_refine must lie between 0 and 63, not {refinements}")
    given = "grid" in options or sizes != [None] * problem.dim
    if "tolerance" in options and not given and not refinements:
        return problem, None
    shape = None
    if given or not first_array(problem):
        first = next((n for n in sizes if n is not None), DEFAULT_NODES[problem.dim])
        base = node_counts(problem, options.get("grid") or (natural_shape(problem) if first_array(problem) else first))
        shape = [n if size is None else size for n, size in zip(base, sizes, strict=True)]
    problem, grid, kept = on_grid(problem, shape)
    for name in ("sample", "path"):
        if name in options:
            options[name] = points_of(options, name, kept.size)[:, kept].ravel().tolist()
    factors = [2] * further + [database.getInt(f"da_refine_{axis}", 2) for axis in axes] + [1] * grid.regimes
    factors = list(itertools.compress(factors, kept))
    finer = [n + cells * (k**refinements - 1) for n, cells, k in zip(grid.shape, grid.cells, factors, strict=True)]
    return problem, grid.resized(finer) if refinements else grid


def points_of(options: dict[str, Any], name: str, dim: int) -> Any:
    if len(options[name]) % dim:
        raise InputError(f"-hj_{name} needs {dim} coordinates for each point, but has {len(options[name])} numbers")
    return np.reshape(options[name], (-1, dim))


def _square(options: dict[str, Any], name: str) -> Any:
    if (size := math.isqrt(len(options[name]))) ** 2 != len(options[name]):
        raise InputError(f"-hj_{name} needs the rows of a square matrix, but has {len(options[name])} numbers")
    return np.reshape(options[name], (size, size))


def _whole(name: str) -> int | None:
    database = PETSc.Options()
    if not database.hasName(name):
        return None
    text = database.getString(name, "")
    try:
        return int(text)
    except (TypeError, ValueError):
        raise InputError(f"-{name} needs a whole number, but got {text!r}") from None


def _from_file(path: Path) -> tuple[Problem, Scheme | None]:
    if not path.is_file():
        raise InputError(f"the problem file {path} does not exist")
    sys.path.insert(0, str(path.resolve().parent))
    defined = runpy.run_path(str(path), run_name="hjpetsc_problem")
    problem, scheme = defined.get("problem"), defined.get("scheme")
    if not isinstance(problem, Problem):
        raise InputError(f"{path} must define `problem`, a hjpetsc.Problem, outside any `if __name__` block")
    named = replace(problem, name=path.name) if problem.name == "custom" else problem
    return named, scheme if isinstance(scheme, Scheme) else None
