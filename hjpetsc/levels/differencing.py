"""The transposed derivative of a function of the nodes, by coloured differences (Curtis, Powell and Reid, 1974)."""

import itertools
from collections.abc import Callable

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.levels.transposes import from_ghosts
from hjpetsc.parallel.collective import count
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.scheme.colouring import Colouring


class TransposedDifferences:
    """Of a collective `function` whose value at a node depends on what the DMDA's stencil covers there."""

    def __init__(self, mesh: Mesh, function: Callable[[Array], Array], values: Array, step: float) -> None:
        is_box = count(mesh.comm, mesh.size and mesh.da.getStencilType() == PETSc.DMDA.StencilType.BOX)
        box = itertools.product(range(-STENCIL_WIDTH, STENCIL_WIDTH + 1), repeat=mesh.grid.dim)
        offsets = tuple(offset for offset in box if is_box or np.count_nonzero(offset) <= 1)
        colouring = Colouring(mesh.grid, offsets)
        colours = colouring.of(np.ix_(*(np.arange(part.start, part.stop) for part in mesh.window))).ravel("F")
        # The last row is for the points outside the box.
        changes, base = np.zeros((colouring.count + 1, mesh.size)), function(values)
        for colour in range(colouring.count):
            np.subtract(function(values + step * (colours == colour)), base, out=changes[colour])
        ghosted, nodes = mesh.ghosted(colours, colouring.count), np.arange(mesh.size)
        self._mesh, self._weights = mesh, []
        for offset in offsets:
            part = tuple(
                slice(STENCIL_WIDTH + k, STENCIL_WIDTH + k + n) for k, n in zip(offset, mesh.shape, strict=True)
            )
            places = ghosted[part].astype(np.intp).ravel("F") * mesh.size + nodes
            self._weights.append((part, changes.take(places).reshape(mesh.shape, order="F") / step))
            # Past a mirror, two points of a stencil are one node.
            changes.put(places, 0.0)
        # Steps that straddle a kink give rows with a wrong sum, which would act like a reaction of size 1 / h.
        sums = (function(values + step) - base).reshape(mesh.shape, order="F") / step
        centre = self._weights[len(offsets) // 2][1]
        centre += sums - sum(weights for _, weights in self._weights)

    def __call__(self, values: Array) -> Array:
        """Collective."""
        padded, values = np.zeros(self._mesh.ghosted_shape, order="F"), values.reshape(self._mesh.shape, order="F")
        for part, weights in self._weights:
            padded[part] += weights * values
        return from_ghosts(self._mesh, padded)
