"""The nodes at which u is known: on Dirichlet faces, in targets, beside fronts and around sources."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.nearest import cell_corners
from hjpetsc.levels.layout import Layout
from hjpetsc.parallel.collective import together
from hjpetsc.problem.definition import evaluate_hamiltonian
from hjpetsc.scheme.sources import Sources


@dataclass(frozen=True)
class Corners:
    """This rank's corners of the cells that hold sources. A source on a node has that one alone."""

    nodes: Array
    which: Array  # the source of each
    times: Array


def on_faces_and_targets(layout: Layout) -> tuple[Array, Array]:
    """Collective: those nodes, and u there."""
    mesh, boundary = layout.mesh, layout.problem.boundary
    fixed = layout.target.reshape(mesh.shape, order="F").copy("F")
    for axis, (faces, part) in enumerate(zip(layout.problem.faces, mesh.window, strict=True)):
        for face, end, outermost in zip(
            faces, (0, -1), (part.start == 0, part.stop == mesh.grid.shape[axis]), strict=True
        ):
            if face == "dirichlet" and outermost and mesh.size:
                fixed.swapaxes(0, axis)[end] = True
    nodes = np.flatnonzero(fixed.ravel("F") & ~layout.obstacle)
    if boundary.data is None:
        with together(layout.comm):
            values = np.array(boundary.evaluate(layout.points(nodes)))
    else:
        values = layout.values_of(boundary)[0][nodes]
    faulty = np.zeros(mesh.size, bool)
    faulty[nodes] = ~np.isfinite(values)
    layout.refuse(faulty, "the boundary data must be finite")
    return nodes[~faulty[nodes]], values[~faulty[nodes]]


def around_sources(layout: Layout, sources: Sources) -> Corners:
    """Collective. A coarse grid keeps its sources even where its obstacles have grown over them."""
    grid, mesh = layout.grid, layout.mesh
    index, which = cell_corners(grid, sources.points)
    local = index - np.reshape([part.start for part in mesh.window], (-1, 1))
    own = ((local >= 0) & (local < np.reshape(mesh.shape, (-1, 1)))).all(axis=0)
    which = which[own]
    nodes = np.ravel_multi_index(tuple(local[:, own]), mesh.shape, order="F") if which.size else which
    if layout.finer is None and len(sources):
        nodes, which = nodes[~layout.obstacle[nodes]], which[~layout.obstacle[nodes]]
        covered = layout.comm.allreduce(np.bincount(which, minlength=len(sources))) == 0
        if covered.any():
            raise InputError(f"the source at {layout.problem.sources[np.argmax(covered)]} lies inside an obstacle")
    d = sources.displacement(which, layout.points(nodes))
    return Corners(nodes, which, sources.starts[which] + _straight_times(layout, sources, nodes, which, d))


def _straight_times(layout: Layout, sources: Sources, nodes: Array, which: Array, d: Array) -> Array:
    """Collective: the time from sources to nodes at the displacements d, at the mean of the two ends' slowness."""
    (time, slope), start = sources.straight(which, d), sources.starts[which]
    with together(layout.comm), np.errstate(all="ignore"):
        at_rest, moving = (hamiltonian_at(layout, p, start, nodes) for p in (0 * slope, slope))
        ratio = (at_rest + layout.problem.theta * start) / (at_rest - moving)
    return time * (1 + np.where((ratio >= 0) & (ratio < np.inf), ratio, 1.0)) / 2


def hamiltonian_at(layout: Layout, p: Array, u: Array, nodes: Array) -> Array:
    values = {name: value[nodes] for name, value in layout.coefficients.items()}
    return np.array(evaluate_hamiltonian(layout.problem, p, u, layout.points(nodes), values))
