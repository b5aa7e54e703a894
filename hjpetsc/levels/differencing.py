"""The transposed derivative of a function of the nodes, by coloured differences (Curtis, Powell and Reid, 1974)."""

from collections.abc import Callable, Collection

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array, Window
from hjpetsc.levels.transposes import from_ghosts
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.scheme.colouring import Colouring

Step = tuple[int, ...]


class TransposedDifferences:
    """Of a collective `function` whose value at a node reads up to two of each of the `steps`, either way."""

    def __init__(
        self, mesh: Mesh, steps: Collection[Step], function: Callable[[Array], Array], values: Array, change: float
    ) -> None:
        self._mesh = mesh
        ways = sorted({tuple(sign * k for k in step) for step in steps for sign in (-1, 1)})
        # Two long steps end beyond the ghosts, and are taken one after the other.
        routes = {step: [step] for step in ways}
        for step in ways:
            twice = tuple(2 * k for k in step)
            routes.setdefault(twice, [twice] if max(map(abs, twice)) <= STENCIL_WIDTH else [step, step])
        colouring = Colouring(mesh.grid, ((0,) * mesh.grid.dim, *routes))
        colours = colouring.of(np.ix_(*(np.arange(part.start, part.stop) for part in mesh.window))).ravel("F")
        # The last row is for the points outside the box.
        changes, base = np.zeros((colouring.count + 1, mesh.size)), function(values)
        for colour in range(colouring.count):
            np.subtract(function(values + change * (colours == colour)), base, out=changes[colour])
        nodes = np.arange(mesh.size)
        changes[colours, nodes] = 0.0
        self._weights = []
        for route in routes.values():
            reached = colours
            for step in route:
                reached = mesh.ghosted(reached, colouring.count)[self._window(step)].ravel("F")
            places = reached.astype(np.intp) * mesh.size + nodes
            self._weights.append((route, changes.take(places) / change))
            # Past a mirror, two points of a stencil are one node.
            changes.put(places, 0.0)
        # A difference that straddles a kink would spoil a row's sum, and act like a reaction of size 1 / h.
        self._diagonal = (function(values + change) - base) / change - sum(weights for _, weights in self._weights)

    def __call__(self, values: Array) -> Array:
        """Collective."""
        total = np.zeros(self._mesh.ghosted_shape, order="F")
        for route, weights in self._weights:
            moved = weights * values
            for step in route[1:]:
                moved = from_ghosts(self._mesh, self._added(np.zeros_like(total), step, moved))
            self._added(total, route[0], moved)
        return from_ghosts(self._mesh, total) + self._diagonal * values

    def _added(self, padded: Array, step: Step, values: Array) -> Array:
        padded[self._window(step)] += values.reshape(self._mesh.shape, order="F")
        return padded

    def _window(self, step: Step) -> Window:
        return tuple(
            slice(STENCIL_WIDTH + k, STENCIL_WIDTH + k + n) for k, n in zip(step, self._mesh.shape, strict=True)
        )
