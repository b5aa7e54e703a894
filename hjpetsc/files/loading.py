"""A stored array, spread over the ranks."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..collective import together
from ..distributed import Distributed
from ..errors import InputError
from ..grid import Grid, Partition
from .arrays import open_array
from .atomic import PathName


def read_array(path: PathName, grid_for: Callable[[tuple[int, ...]], Grid], comm: MPI.Comm) -> Distributed:
    """Collective. Each rank reads its own block, as the field "u"."""
    with together(comm):
        stored = open_array(path)
        grid = grid_for(stored.shape)
        if grid.shape != stored.shape:
            raise InputError(f"{stored.name} has the shape {stored.shape}, but the box has {grid.dim} axes")
        partition = Partition.widest(grid.shape, comm.size)
        block = np.asfortranarray(stored.read(partition.window(comm.rank)))
    return Distributed(grid, partition, comm, {"u": block})
