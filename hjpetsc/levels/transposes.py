"""The transposes of the ways in which values are read. Each hands a derivative back to the nodes that were read."""

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import Array, Grid, Window, window_shape
from hjpetsc.grids.partition import Partition
from hjpetsc.grids.resample import axis_weights, lagrange
from hjpetsc.grids.stencil import INNER
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.parallel.runtime import PETSc, Scope


def from_ghosts(mesh: Mesh, padded: Array) -> Array:
    """Collective, for `Mesh.ghosted`: flat values. It overwrites `padded`."""
    inner = (INNER,) * mesh.grid.dim
    total, padded[inner] = padded[inner].flatten("F"), 0.0
    ghosts, numbers = np.flatnonzero(padded.T), mesh.ghosted(mesh.first + np.arange(mesh.size), -1.0)
    _add(mesh.comm, total, numbers.T.take(ghosts), padded.T.take(ghosts))
    return total


def from_nodes(mesh: Mesh, values: Array, grid: Grid, partition: Partition) -> Array:
    """Collective, for linear interpolation from `grid` to the mesh's nodes: this rank's block."""
    values = values.reshape(mesh.shape, order="F")
    if grid == mesh.grid:
        return values
    needed: list[Array] = []
    for axis, (indices, weights) in enumerate(axis_weights(grid, mesh.grid, mesh.window, 2)):
        nodes, places = np.unique(indices, return_inverse=True)
        along = np.moveaxis(values, axis, 0)
        summed = np.zeros((nodes.size, *along.shape[1:]))
        for place, weight in zip(places.reshape(indices.shape), weights, strict=True):
            np.add.at(summed, place, along * weight.reshape(-1, *[1] * (grid.dim - 1)))
        values, needed = np.moveaxis(summed, 0, axis), [*needed, nodes]
    total = np.zeros(window_shape(partition.window(mesh.comm.rank)), order="F")
    _add(mesh.comm, total.ravel("F"), partition.numbers(np.ix_(*needed)).ravel(), values.ravel())
    return total


def from_points(x: Array, values: Array, grid: Grid, window: Window) -> Array:
    """For linear interpolation to the points x[axis, point]: the block of `window`."""
    indices: list[Array] = []
    weights = values
    for axis, along in enumerate(x):
        index, weight, _ = lagrange(grid, axis, grid.index_of(axis, along), 2)
        shape = (2, *[1] * axis, -1)
        indices, weights = [*indices, index.reshape(shape)], weights * weight.reshape(shape)
    return added_up(indices, weights, window)


def added_up(indices: list[Array], values: Array, window: Window) -> Array:
    """The block of `window` with `values` added at their nodes. The arrays broadcast."""
    *local, values = np.broadcast_arrays(*(k - part.start for k, part in zip(indices, window, strict=True)), values)
    total = np.zeros(window_shape(window), order="F")
    own = np.all([(k >= 0) & (k < n) for k, n in zip(local, total.shape, strict=True)], axis=0)
    np.add.at(total, tuple(k[own] for k in local), values[own])
    return total


def _add(comm: MPI.Comm, owned: Array, numbers: Array, values: Array) -> None:
    """To the nodes of these global `numbers`, on whichever rank `owned` holds them."""
    with Scope() as scope:
        vector = scope.own(PETSc.Vec().createWithArray(owned, size=(owned.size, None), comm=comm))
        vector.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        vector.setValues(numbers.astype(PETSc.IntType), values, PETSc.InsertMode.ADD_VALUES)
        vector.assemble()
