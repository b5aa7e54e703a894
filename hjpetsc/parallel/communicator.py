"""A communicator of our own for each of the user's, so that neither side receives the other's messages."""

from typing import Any

from mpi4py import MPI

from hjpetsc.errors import InputError
from hjpetsc.parallel.startup import start_petsc

# MPI frees the duplicate together with the communicator that it came from.
_DUPLICATE = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


def own_communicator(given: Any = None) -> MPI.Comm:
    """Collective. `given` is an mpi4py or PETSc communicator, or None for the world. PETSc runs after this."""
    comm = MPI.COMM_WORLD if given is None else given
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"comm must be an mpi4py or PETSc communicator, not {given!r}")
    if comm == MPI.COMM_NULL or comm.Is_inter():
        raise InputError("comm must be one group of ranks that this rank is in, not COMM_NULL or an intercommunicator")
    duplicate = comm.Get_attr(_DUPLICATE)
    if duplicate is None:
        # petsc4py refuses subclasses, such as a Cartesian communicator.
        duplicate = MPI.Intracomm(comm).Dup()
        comm.Set_attr(_DUPLICATE, duplicate)
        start_petsc(duplicate)
    return duplicate
