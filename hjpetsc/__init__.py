"""A parallel high-order solver for stationary Hamilton-Jacobi equations.

The names in `__all__` are the public interface; every module below is private. They load on first use, so
that importing hjpetsc starts neither MPI nor PETSc.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hjpetsc.errors import ConvergenceError, Error, InputError, OutputError, RankError, SolveWarning, Stopped
from hjpetsc.parallel.installation import explaining_imports
from hjpetsc.problem.opening import open_arrays_with

if TYPE_CHECKING:
    from hjpetsc.api.calls import load, solve, table
    from hjpetsc.problem.catalogue import example
    from hjpetsc.problem.definition import Problem
    from hjpetsc.problem.fronts import anisotropic_eikonal, distance, eikonal, zermelo
    from hjpetsc.problem.optimal_control import control, game
    from hjpetsc.readers.arrays import open_array
    from hjpetsc.scheme.settings import Scheme
    from hjpetsc.solution.result import Solution

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "Error",
    "InputError",
    "OutputError",
    "Problem",
    "RankError",
    "Scheme",
    "Solution",
    "SolveWarning",
    "Stopped",
    "anisotropic_eikonal",
    "control",
    "distance",
    "eikonal",
    "example",
    "game",
    "load",
    "open_array",
    "solve",
    "table",
    "zermelo",
]
_HOMES = {
    "api.calls": ("load", "solve", "table"),
    "readers.arrays": ("open_array",),
    "problem.definition": ("Problem",),
    "problem.catalogue": ("example",),
    "problem.fronts": ("anisotropic_eikonal", "distance", "eikonal", "zermelo"),
    "problem.optimal_control": ("control", "game"),
    "scheme.settings": ("Scheme",),
    "solution.result": ("Solution",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            with explaining_imports():
                return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'hjpetsc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


open_arrays_with(lambda source, role: importlib.import_module(".readers.arrays", __name__).open_for(source, role))
