"""One grid, distributed by a DMDA."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import MIN_NODES, STENCIL_WIDTH, Array, Grid, window_shape
from hjpetsc.grids.partition import SPLIT_AXES, Partition
from hjpetsc.grids.resample import Reader
from hjpetsc.grids.stencil import HIGH, INNER, LOW, SIGNS, shifted
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.poles import pole_scatter
from hjpetsc.parallel.runtime import PETSc, Scope


@dataclass(frozen=True)
class Halo:
    """The nearest ghosts that stand for a node, and the rank's node beside each, as places in the flat padded block."""

    ghosts: Array
    beside: Array
    renew: Callable[[], None]  # collective


class Mesh:
    """Vectors live on all of `comm`. On a grid too small for that, the last ranks hold no node and no DMDA.

    Axes before the last three are the DMDA's degrees of freedom. `mirrors[axis][side]` marks a reflecting face.
    """

    def __init__(
        self, grid: Grid, partition: Partition, mirrors: Sequence[Sequence[bool]], comm: MPI.Comm, scope: Scope
    ) -> None:
        self.grid, self.partition, self.mirrors, self.comm = grid, partition, mirrors, comm
        self.window = partition.window(comm.rank)
        self.shape = window_shape(self.window)
        self.size = math.prod(self.shape)
        self.uses_all_ranks = partition.ranks == comm.size
        self.first = int(partition.numbers([np.array(part.start) for part in self.window]))
        self.ghosted_shape = tuple(n + 2 * STENCIL_WIDTH for n in self.shape)
        self.da: Any = None
        self._scope = scope
        # Ours and not PETSc's: a view that outlived a failed solve would keep the DMDA alive on one rank.
        # Unlike np.zeros, np.full asks for huge pages, without which sweeps in 3D wait for the page tables.
        self._ghosted = self._exchanged = np.full(self.ghosted_shape, 0.0, order="F")
        self._folded = folded = max(grid.dim - SPLIT_AXES, 0)
        if folded:
            self._exchanged = np.zeros(self.shape[:folded] + self.ghosted_shape[folded:], order="F")
        wrapped = [
            wraps and axis >= folded and grid.shape[axis] >= MIN_NODES for axis, wraps in enumerate(grid.periodic)
        ]
        self._wrapped, self.is_box = wrapped, False
        self._own_ghosts = list(self._ghost_layers()) if self.size else []
        holders = comm
        if not self.uses_all_ranks:
            holders = comm.Split(0 if self.size else MPI.UNDEFINED, comm.rank)
            if self.size:
                scope.callback(holders.Free)
        if self.size:
            self._holders = holders
            self.da = self._dmda("star")
            # This vector only ever wraps its caller's values, so it borrows its nominal storage.
            local, sizes = self._exchanged.ravel("F"), (self.size, grid.size)
            self._owned = scope.own(PETSc.Vec().createWithArray(local[: self.size], sizes, comm=holders))
            self._local = scope.own(PETSc.Vec().createWithArray(local, comm=PETSc.COMM_SELF))
            self._over_poles = pole_scatter(grid, partition, self.window, self._owned, self._local, scope)

    def _dmda(self, stencil: str) -> Any:
        grid, partition, folded = self.grid, self.partition, self._folded
        return self._scope.own(
            PETSc.DMDA().create(
                dof=math.prod(grid.shape[:folded]),
                sizes=grid.shape[folded:],
                proc_sizes=partition.processes[folded:],
                ownership_ranges=[np.diff(cuts).tolist() for cuts in partition.cuts[folded:]],
                boundary_type=["periodic" if wraps else "ghosted" for wraps in self._wrapped[folded:]],
                stencil_type=stencil,
                stencil_width=STENCIL_WIDTH,
                comm=self._holders,
            )
        )

    def widen(self) -> None:
        """Collective: from now on the stencil is a box, so the ghosts at edges and corners are filled too."""
        is_new, self.is_box = not self.is_box, True
        if is_new and self.size:
            self.da, self._own_ghosts = self._dmda("box"), list(self._ghost_layers())

    def vector(self, name: str, values: Array | None = None) -> Any:
        """A global vector, which works in the memory of this rank's flat `values` if given. The caller destroys it.

        It is the DMDA's if all ranks have one, so that PETSc's viewers write it in natural order.
        """
        if self.uses_all_ranks:
            vector = self.da.createGlobalVec()
        else:
            vector = PETSc.Vec().createMPI((self.size, self.grid.size), comm=self.comm)
        if values is not None:
            vector.placeArray(values)
        vector.setName(name)
        return vector

    def set_coordinates(self) -> None:
        """Tell the DMDA where its nodes are. Only PETSc's viewers ask."""
        self.da.setUniformCoordinates()
        axes = self.grid.axes(self.window)[self._folded :]
        self.da.getCoordinates().array[:] = np.stack(np.meshgrid(*axes, indexing="ij")).ravel("F")

    def ghosted(self, values: Array, outside: float = 0.0) -> Array:
        """The local vector of flat `values`, as a padded block. It is valid until the next call."""
        if self.size == self.grid.size and not (any(self._wrapped) or self._over_poles):
            # With nothing to exchange, a plain copy takes a third of the time.
            self._ghosted[(INNER,) * self.grid.dim] = values.reshape(self.shape, order="F")
        elif self.size:
            self._owned.placeArray(np.require(values, float, ["C", "W"]))
            self.da.globalToLocal(self._owned, self._local)
            if self._over_poles:
                self._over_poles.scatter(self._owned, self._local)
            self._owned.resetArray()
            if self._folded:
                self._ghosted[(INNER,) * self._folded] = self._exchanged
        for ghosts, origin in self._own_ghosts:
            self._ghosted[ghosts] = outside if origin is None else self._ghosted[origin]
        return self._ghosted

    @cached_property
    def halo(self) -> Halo:
        """Collective at first, when it overwrites the `ghosted` block."""
        pairs: list[Array] = [np.zeros((2, 0), int)]
        for (axis, part), side in itertools.product(enumerate(self.window), (LOW, HIGH)):
            inner = (part.start, self.grid.shape[axis] - part.stop)[side]
            if self.size and (
                inner or self.grid.periodic[axis] or self.mirrors[axis][side] or self.grid.poles(axis)[side]
            ):
                lines = [STENCIL_WIDTH + np.arange(n) for n in self.shape]
                lines[axis] = lines[axis][[-side]]
                own = np.ravel_multi_index(np.ix_(*lines), self.ghosted_shape, order="F").ravel("F")
                pairs.append(np.array([own + SIGNS[side] * math.prod(self.ghosted_shape[:axis]), own]))
        ghosts, beside = np.hstack(pairs)
        return Halo(ghosts, beside, self._exchange_of(ghosts) if count(self.comm, ghosts.size) else lambda: None)

    @cached_property
    def box_halo(self) -> Halo:
        """As `halo` after `widen`, with every ghost that stands for a node. None is `beside` one node alone."""
        stands_for_node = self.ghosted(np.ones(self.size)) > 0
        stands_for_node[(INNER,) * self.grid.dim] = False
        ghosts = np.flatnonzero(stands_for_node.T & bool(self.size))
        return Halo(ghosts, ghosts[:0], self._exchange_of(ghosts) if count(self.comm, ghosts.size) else lambda: None)

    def _exchange_of(self, ghosts: Array) -> Callable[[], None]:
        """The DMDA's own exchange would copy the whole block each time. It only tells where the ghosts come from."""
        own, flat = self._scope.own, self._ghosted.ravel("F")
        vector = own(PETSc.Vec().createWithArray(flat, (flat.size, None), comm=self.comm))
        first = vector.getOwnershipRange()[0]
        flat[:] = np.arange(first, first + flat.size)
        self.ghosted(shifted(self._ghosted, 0, 0).flatten("F"))
        origins, places = (
            own(PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF))
            for numbers in (flat[ghosts], first + ghosts)
        )
        return partial(own(PETSc.Scatter().create(vector, origins, vector, places)).scatter, vector, vector)

    def _ghost_layers(self) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...] | None]]:
        """The layers of ghosts that the DMDA leaves alone, each with the layer that it repeats, if any."""
        for axis, depth, side in itertools.product(range(self.grid.dim), range(1, STENCIL_WIDTH + 1), (LOW, HIGH)):
            part, nodes = self.window[axis], self.grid.shape[axis]
            if self._wrapped[axis] or (part.start, nodes - part.stop)[side] or self.grid.poles(axis)[side]:
                continue
            end, sign = (STENCIL_WIDTH, STENCIL_WIDTH + self.shape[axis] - 1)[side], SIGNS[side]
            ghost = end + sign * depth
            origin = ghost - sign * nodes if self.grid.periodic[axis] else end - sign * depth
            others = slice(None) if self.is_box else INNER
            before, after = (others,) * axis, (others,) * (self.grid.dim - axis - 1)
            repeats = self.grid.periodic[axis] or self.mirrors[axis][side]
            yield (*before, ghost, *after), (*before, origin, *after) if repeats else None

    def neighbours(self, values: Array, outside: float = 0.0) -> list[Array]:
        """Flat `values` at each of a node's nearest neighbours, axis by axis."""
        ghosted = self.ghosted(values, outside)
        return [shifted(ghosted, axis, sign).flatten("F") for axis in range(self.grid.dim) for sign in SIGNS]

    def reader(self, values: Array) -> Reader:
        return reader(self.partition, self.comm, values)


def reader(partition: Partition, comm: MPI.Comm, values: Array) -> Reader:
    """Collective access, at any rank's nodes, to a field of which `values` is this rank's flat part."""

    def read(indices: Sequence[Array]) -> Array:
        owned = np.require(values, float, ["C", "W"])
        if comm.size == 1:
            block = owned.reshape(window_shape(partition.window(0)), order="F")
            return block if block.shape == tuple(map(len, indices)) else block[np.ix_(*indices)]
        numbers = partition.numbers(np.ix_(*indices))
        result = np.empty(numbers.size)
        with Scope() as scope:
            source = scope.own(PETSc.Vec().createWithArray(owned, size=(owned.size, None), comm=comm))
            target = scope.own(PETSc.Vec().createWithArray(result, comm=PETSc.COMM_SELF))
            wanted = PETSc.IS().createGeneral(numbers.ravel("F").astype(PETSc.IntType), comm=PETSc.COMM_SELF)
            scope.own(PETSc.Scatter().create(source, scope.own(wanted), target, None)).scatter(source, target)
        return result.reshape(numbers.shape, order="F")

    return read
