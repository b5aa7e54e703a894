"""Load PETSc at once, but start it only when the ranks that use it are known.

PETSc's start and end are collective, so on the world they would wait for ranks that never solve.
"""

import sys
from typing import Any

import numpy as np
import petsc4py
import petsc4py.lib
from mpi4py import MPI

from hjpetsc.parallel.arguments import is_script_option, petsc_arguments
from hjpetsc.parallel.installation import MANUAL, BrokenInstallation
from hjpetsc.parallel.launch import check_launcher

MODULE = "petsc4py.PETSc"

check_launcher(MPI.COMM_WORLD.size, MPI.Get_library_version())
PETSc: Any = petsc4py.lib.ImportPETSc()
if PETSc.ScalarType is not np.float64:
    raise BrokenInstallation(
        f"the PETSc of {PETSc.__file__} was built for {np.dtype(PETSc.ScalarType).name} scalars, and hjpetsc needs "
        f"real ones in double precision: point PETSC_DIR and PETSC_ARCH at such a build. {MANUAL}"
    )


def start_petsc(comm: MPI.Comm) -> None:
    """Collective. If some of the ranks have started it before, the others each start alone."""
    if comm.allreduce(PETSc.Sys.isInitialized(), op=MPI.LOR):
        _start(MPI.COMM_SELF)
    else:
        # PETSc keeps its communicator to the end, and the caller may free this one.
        _start(MPI.COMM_WORLD if comm.size == MPI.COMM_WORLD.size else comm.Dup())


def _start(comm: MPI.Comm) -> None:
    sys.modules[MODULE] = petsc4py.PETSc = PETSc
    if PETSc.Sys.isInitialized():
        return
    # PETSc would report SIGTERM and a closed pipe as crashes. Taking its handler off afterwards would not do: that
    # forgets that Python ignores SIGPIPE, and nohup SIGHUP.
    # Under `python -c`, it would take the program's name for an option.
    program = (sys.argv or [""])[0].lstrip("-")
    petsc4py.init([program, *petsc_arguments(sys.argv[1:]), "-no_signal_handler"], comm=comm)
    options = PETSc.Options()
    del options["no_signal_handler"]
    # Newer PETSc lists unused options even unasked, and would call a script's own ones misspelt.
    if not options.hasName("options_left"):
        for name in filter(is_script_option, options.getAll()):
            options.hasName(name)


class _StartOnImport:
    """A script that imports PETSc before its first solve gets it started, on the world, with the command line."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name == MODULE:
            _start(MPI.COMM_WORLD)


if MPI.COMM_WORLD.size == 1:
    _start(MPI.COMM_WORLD)
elif not PETSc.Sys.isInitialized():
    del sys.modules[MODULE], petsc4py.PETSc
    sys.meta_path.insert(0, _StartOnImport())
