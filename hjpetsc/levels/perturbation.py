"""Problems in which one coefficient is moved a little, to difference the equations in it."""

import copy
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array, Grid, Window
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, smallest, together
from hjpetsc.problem.definition import Problem, evaluate_hamiltonian, unchecked
from hjpetsc.scheme.sources import values_at
from hjpetsc.scheme.upwind.traced import traced_eikonal

# As a share of the coefficient, or of what it takes to change H.
STEP = 1e-5
SIZES = 10.0 ** np.arange(-40, 41)
SAMPLES = 64


class Perturbation:
    """Of the coefficient `name`. `u` and `slope` are typical arguments of H. Methods are collective."""

    def __init__(self, level: Level, name: str, u: Array, slope: Array) -> None:
        self._level, self._name, self._field = level, name, level.problem.coefficients[name]
        self._few = np.flatnonzero(level.free)[:: level.mesh.size // SAMPLES + 1]
        self._least = self._natural_size(u, slope)
        self.steps = STEP * self._sizes(level.coefficients[name])

    def keeps_eikonal(self) -> bool:
        """False if H = 0 is the eikonal equation only as long as the coefficient stays as it is."""
        level, nodes, breaks = self._level, self._few, False
        if level.traced.eikonal is None:
            return True
        values = {name: each[nodes] for name, each in level.coefficients.items()}
        values[self._name] += self.steps[nodes]
        with together(level.comm), np.errstate(all="ignore"):
            breaks = nodes.size > 0 and traced_eikonal(level.problem, level.points(nodes), values) is None
        return not count(level.comm, breaks)

    def at_nodes(self, sign: int) -> Problem:
        """With `steps` added or taken off. The values at the sources stay."""

        def on_nodes(grid: Grid, window: Window, x: Array) -> tuple[Array, Array, Array]:
            values, closed, faulty = self._field.on_nodes(grid, window, x)
            return values + sign * STEP * self._sizes(values), closed, faulty

        return self._with(on_nodes=on_nodes)

    def steps_at(self, x: Array) -> Array:
        with together(self._level.comm):
            return STEP * self._sizes(values_at(self._field, self._level.grid, x))

    def at_points(self, x: Array, steps: Array) -> Problem:
        """With `steps` added to the values that the sources' cones read at the points x[axis, point]."""
        added = dict(zip(map(tuple, x.T), steps, strict=True))

        def near(grid: Grid, x: Array) -> Array:
            return self._field.near(grid, x) + [added.get(point, 0.0) for point in map(tuple, x.T)]

        return self._with(near=near)

    def _with(self, **methods: Any) -> Problem:
        field, problem = copy.copy(self._field), self._level.problem
        vars(field).update(methods)
        return unchecked(problem, coefficients={**problem.coefficients, self._name: field})

    def _sizes(self, values: Array) -> Array:
        return np.fmax(np.abs(values), self._least)

    def _natural_size(self, u: Array, slope: Array) -> float:
        """A size for where the coefficient is 0. A step of that size changes H by about as much as the slope does."""
        level, nodes = self._level, np.tile(self._few, SIZES.size)
        values = {name: each[nodes] for name, each in level.coefficients.items()}
        moved = values | {self._name: values[self._name] + STEP * np.repeat(SIZES, self._few.size)}
        p, x = np.outer(slope, np.ones(nodes.size)), level.points(nodes)
        with together(level.comm), np.errstate(all="ignore"):
            rest, usual, changed = (
                evaluate_hamiltonian(level.problem, slopes, u[nodes], x, given)
                for slopes, given in ((0 * p, values), (p, values), (p, moved))
            )
            enough = np.abs(changed - usual) > STEP * (np.abs(rest) + np.abs(usual - rest))
        size = smallest(level.comm, SIZES[enough.reshape(SIZES.size, -1).any(axis=1)]) / 10
        return size if size < np.inf else largest(level.comm, np.abs(values[self._name])) or 1.0
