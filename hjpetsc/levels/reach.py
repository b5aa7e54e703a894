"""Which nodes are joined to a node of known value."""

import itertools

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.grids.stencil import SIGNS
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.mesh import Mesh


def reachable(mesh: Mesh, passable: Array, known: Array, corners: bool = False) -> Array:
    """Flood the passable nodes from the known ones. Each round fills whole regions of a rank's block."""
    if corners:
        mesh.widen()
    regions = _regions(passable.reshape(mesh.shape, order="F"), corners)
    wet = np.zeros(regions.max(initial=0) + 1, bool)
    arrived = regions.ravel("F")[known]
    while count(mesh.comm, ~wet[arrived]):
        wet[arrived] = True
        ghosted, entries = mesh.ghosted(wet[regions.ravel("F")]), [arrived[:0]]
        for step in _steps(mesh.grid.dim if mesh.size else 0, corners):
            moved = ghosted[tuple(slice(STENCIL_WIDTH + k, k - STENCIL_WIDTH) for k in step)]
            for axis in np.flatnonzero(step):
                end = [-int(step[axis] > 0)]
                entries.append(regions.swapaxes(0, axis)[end][moved.swapaxes(0, axis)[end] > 0])
        arrived = np.concatenate(entries)
        arrived = arrived[arrived > 0]
    return wet[regions.ravel("F")]


def _steps(dim: int, corners: bool) -> list[tuple[int, ...]]:
    """To each neighbour."""
    return [
        step
        for step in itertools.product((-1, 0, 1), repeat=dim)
        if 0 < np.count_nonzero(step) <= (dim if corners else 1)
    ]


def _regions(passable: Array, corners: bool) -> Array:
    """A label for each connected set of passable nodes, and 0 elsewhere. Runs along the first axis are joined."""
    starts = passable.copy("F")
    starts[1:] &= ~passable[:-1]
    runs = np.cumsum(starts.ravel("F"), dtype=np.int32).reshape(passable.shape, order="F")
    runs *= passable
    pairs: list[Array] = [np.zeros((2, 0), np.int32)]
    for step in (step for step in _steps(passable.ndim, corners) if step[1:] > (0,) * len(step[1:])):
        ends = [tuple(slice(max(sign * k, 0), min(sign * k, 0) or None) for k in step) for sign in SIGNS]
        (low, high), begins = ([each[part] for part in ends] for each in (runs, starts))
        touch = (low > 0) & (high > 0) & (begins[0] | begins[1])
        pairs.append(np.array([low[touch], high[touch]]))
    links = np.hstack(pairs)
    root: Array = np.arange(runs.max(initial=0) + 1, dtype=np.int32)
    while links.size:
        root[links.max(axis=0)] = links.min(axis=0)
        while not np.array_equal(above := root[root], root):
            root = above
        links = root[links]
        links = links[:, links[0] != links[1]]
    return np.asfortranarray(root[runs.T].T)
