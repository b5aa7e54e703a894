"""The lives and the errors of PETSc's objects. Every module takes PETSc from here."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

from hjpetsc.errors import ConvergenceError, InputError
from hjpetsc.parallel.collective import on_all_ranks
from hjpetsc.parallel.startup import PETSc

__all__ = ["PETSc", "Scope", "blaming_options", "event", "is_petsc_out_of_memory"]
Object = TypeVar("Object")
# From petscerror.h: unsupported, wrong, out of range, wrong state, incompatible, the user's, unknown type, and no such
# factorisation.
OPTION_ERRORS = (56, 62, 63, 73, 75, 83, 86, 92)
OUT_OF_MEMORY = 55
NOT_CONVERGED = 91  # raised on request, by -snes_error_if_not_converged and its like


class Scope(ExitStack):
    """Destroys PETSc objects in the same order on every rank, which garbage collection cannot promise."""

    def own(self, petsc_object: Object) -> Object:
        self.callback(petsc_object.destroy)  # type: ignore[attr-defined]
        return petsc_object

    def __exit__(self, *failure: Any) -> bool | None:
        if failure[1] is not None and not on_all_ranks(failure[1]):
            # Destruction is collective, and the other ranks are not coming.
            return None
        return super().__exit__(*failure)


def event(name: str) -> Any:
    """A context that `-log_view` times."""
    return PETSc.Log.Event(f"HJ{name}")


def is_petsc_out_of_memory(error: BaseException) -> bool:
    # PETSc 3.18's allocator gives a line number in place of the code, but names itself in the traceback.
    return isinstance(error, PETSc.Error) and (error.ierr == OUT_OF_MEMORY or "allocAlign()" in str(error))


@contextmanager
def blaming_options(comm: MPI.Comm, given: Callable[[], str]) -> Iterator[None]:
    """Turn PETSc's complaint about a solver option into an InputError, if every rank has it. `given` spells them."""
    try:
        yield
    except PETSc.Error as error:
        if is_petsc_out_of_memory(error) and re.search(r"Mat\w*Factor\w*\(\)", str(error)):
            raise MemoryError(f"in a factorisation{given() and f', with the options {given()}'}") from error
        if error.ierr not in (*OPTION_ERRORS, NOT_CONVERGED) or is_petsc_out_of_memory(error):
            raise
        # A blocking call would hang if some rank had carried on.
        everyone, deadline = comm.Ibarrier(), time.monotonic() + 10
        while not everyone.Test():
            if time.monotonic() > deadline:
                raise
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
        cause = " ".join(line for line in lines if not re.match(r"\w+\(\) (at|line) ", line))
        if error.ierr == NOT_CONVERGED:
            raise ConvergenceError(f"PETSc stopped as the options ask: {cause}") from error
        raise InputError(f"PETSc cannot use the solver options {given()}: {cause}") from error
