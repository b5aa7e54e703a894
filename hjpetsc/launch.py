"""What the process inherits from its launcher. This module must load before NumPy and MPI."""

import os

from .errors import InputError

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


def limit_threads() -> None:
    """One BLAS thread per rank, unless the user has chosen a number."""
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def check_launcher(ranks: int, library: str) -> None:
    """A foreign mpiexec starts several copies that each believe they are alone."""
    for name in SIZE_VARIABLES:
        started = os.environ.get(name, "")
        if ranks == 1 and started.isdigit() and int(started) > 1:
            built_for = " ".join(library.strip("\0").splitlines()[0].split(",")[0].split())
            raise InputError(
                f"mpiexec started {started} processes ({name}), but each sees only itself: this mpiexec "
                f"belongs to another MPI. Use the mpiexec of {built_for}, which mpi4py has loaded"
            )
