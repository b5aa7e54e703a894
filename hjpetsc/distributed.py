"""Named fields on a grid, each rank holding its own block."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from .grid import Array, Grid, Partition, Window


@dataclass(frozen=True)
class Distributed:
    """`fields[name][i, j, k]` is this rank's block of a field, in any memory order."""

    grid: Grid
    partition: Partition
    comm: MPI.Comm
    fields: dict[str, Array]

    @property
    def window(self) -> Window:
        return self.partition.window(self.comm.rank)

    def gather(self, name: str) -> Array | None:
        """The whole field on rank 0, and None elsewhere."""
        block = self.fields[name]
        if self.comm.rank:
            if self.comm.rank < self.partition.ranks:
                self.comm.Send(np.ascontiguousarray(block), dest=0)
            return None
        whole = np.empty(self.grid.shape, block.dtype)
        whole[self.window] = block
        for rank in range(1, self.partition.ranks):
            window = self.partition.window(rank)
            received = np.empty(whole[window].shape, block.dtype)
            self.comm.Recv(received, source=rank)
            whole[window] = received
        return whole
