"""Start PETSc with the command line. Every module takes PETSc from here."""

import sys
from contextlib import ExitStack
from typing import Any, TypeVar

import petsc4py
from mpi4py import MPI

from ..launch import check_launcher

check_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
_ours = "petsc4py.PETSc" not in sys.modules
petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

if _ours:
    # PETSc would report SIGTERM and a closed pipe as crashes.
    PETSc.Sys.popSignalHandler()

__all__ = ["PETSc", "Scope", "event"]
Object = TypeVar("Object")


class Scope(ExitStack):
    """Destroys PETSc objects in the same order on every rank, which garbage collection cannot promise."""

    def own(self, petsc_object: Object) -> Object:
        self.callback(petsc_object.destroy)  # type: ignore[attr-defined]
        return petsc_object


def event(name: str) -> Any:
    """A context that `-log_view` times."""
    return PETSc.Log.Event(f"HJ{name}")
