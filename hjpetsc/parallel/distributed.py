"""Named fields on a grid, each rank holding its own block."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import Array, Grid, Window
from hjpetsc.grids.partition import Partition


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

    def shown(self) -> "Distributed":
        """Collective: as the user sees it, in plain coordinates and with any meridian that the grid `repeats`."""
        grid, partition, fields, rank = self.grid, self.partition, self.fields, self.comm.rank
        if grid.repeats:
            (*cuts, end), across = partition.cuts[0], partition.processes[0]
            first, last = rank - rank % across, rank - rank % across + across - 1
            column = {name: block[:1] for name, block in fields.items()}
            if rank < partition.ranks and rank == first != last:
                self.comm.send(column, last)
            elif rank < partition.ranks and rank == last:
                column = column if first == last else self.comm.recv(source=first)
                fields = {name: np.concatenate([block, column[name]]) for name, block in fields.items()}
            partition = Partition(((*cuts, end + 1), *partition.cuts[1:]))
        return Distributed(grid.shown, partition, self.comm, fields)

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


def node_hashes(grid: Grid, window: Window) -> Array:
    """64 well-mixed bits for each node in `window`, the same on every split of the grid."""
    indices = np.ix_(*(np.arange(part.start, part.stop) for part in window))
    bits = sum(index * math.prod(grid.shape[:axis]) for axis, index in enumerate(indices)) + 1
    mixed = np.asarray(bits).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed *= np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(31)
    return mixed
