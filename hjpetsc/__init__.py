"""A parallel high-order solver for stationary Hamilton-Jacobi equations.

The names in `__all__` are the public interface; every module below is private. They load on first use, so
that importing hjpetsc starts neither MPI nor PETSc.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceError, Error, InputError, OutputError, RankError, SolveWarning, Stopped

if TYPE_CHECKING:
    from .api import load, solve
    from .files.arrays import open_array
    from .problem import Problem
    from .problems.catalogue import example
    from .problems.fronts import anisotropic_eikonal, eikonal, zermelo
    from .problems.optimal_control import control
    from .scheme.settings import Scheme
    from .solution import Solution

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
    "eikonal",
    "example",
    "load",
    "open_array",
    "solve",
    "zermelo",
]
_HOMES = {
    "api": ("load", "solve"),
    "files.arrays": ("open_array",),
    "problem": ("Problem",),
    "problems.catalogue": ("example",),
    "problems.fronts": ("anisotropic_eikonal", "eikonal", "zermelo"),
    "problems.optimal_control": ("control",),
    "scheme.settings": ("Scheme",),
    "solution": ("Solution",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'hjpetsc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
