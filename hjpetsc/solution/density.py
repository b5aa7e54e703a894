"""The stationary density: the null vector of the transposed generator (Achdou, Han, Lasry, Lions and Moll, 2022).

One step of inverse iteration gives where a state ends up in the long run. It is taken from two different starts,
which tells whether that is unique.
"""

import math
from dataclasses import fields, replace

import numpy as np

from hjpetsc.bases.upwind.generator import Generator
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import OFF_POLE, Array, all_points
from hjpetsc.levels.level import Level
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.solver.adjoint import Transposed
from hjpetsc.solver.finished import Finished, Rebuilt

ACCURACY = 1e-11
# A share of the mass that the linear solves cannot explain.
NOTICEABLE = 1e-3
# A node is at a bound if it is within this share of the range of u.
AT_BOUND = 1e-9
ENDS = "at a Dirichlet face, a target, a source or a bound"


def density(finished: Finished, solution: Distributed) -> tuple[Distributed, list[str]]:
    """Collective: the fields "density" and "mass", and any reasons to distrust them."""
    with finished.rebuilt(solution) as rebuilt:
        level, comm = rebuilt.hierarchy.finest, solution.comm
        u = level.pin(np.nan_to_num(solution.fields["u"].flatten("F"), posinf=0.0))
        generator, volumes = _generator(rebuilt, u), _volumes(level)
        moving, transposed = level.free, Transposed(generator, u, rebuilt.hierarchy, rebuilt.scope)
        moving = moving if generator.stopped is None else moving & ~generator.stopped

        def long_run(weights: Array) -> tuple[Array, float]:
            start = weights * moving / (comm.allreduce(weights @ moving) or 1.0)
            # The change has no mass of its own, so the solve never meets the matrix's near null space.
            mass = start + transposed.solve(generator.restart * start - transposed.times(start), ACCURACY)
            if (left := comm.allreduce(mass @ moving)) < NOTICEABLE:
                raise InputError(f"there is no stationary density, since every path ends {ENDS}")
            mass = np.maximum(mass, 0.0) * moving
            return mass / comm.allreduce(mass.sum()), left

        (mass, left), (other, _) = long_run(volumes), long_run(volumes * _uneven(level))
    doubts = []
    if comm.allreduce(np.abs(mass - other).sum()) > NOTICEABLE:
        doubts.append(
            "the stationary density is not unique: the state stays in one of several parts, depending on where it "
            "starts. This is one of the densities"
        )
    if left < 1 - NOTICEABLE:
        doubts.append(f"some paths end {ENDS}, and the density is that of the others")
    found = {"density": mass / volumes, "mass": mass}
    blocks = {name: values.reshape(level.mesh.shape, order="F") for name, values in found.items()}
    return replace(solution, fields=blocks), doubts


def _generator(rebuilt: Rebuilt, u: Array) -> Generator:
    """On the upwind base, whichever the solve used: only there is the Jacobian always that of a chain."""
    rebuilt.monotone()  # it refuses data that has changed since the solve
    equations, stopped = rebuilt.upwind_at(u), None
    if equations.bounds is not None:
        stopped = np.abs(u - equations.bounds).min(axis=0) <= AT_BOUND * equations.scales.size
    parts = {field.name: getattr(equations, field.name) for field in fields(equations)}
    return replace(Generator(**parts), bounds=None, causal=False, stopped=stopped)


def _volumes(level: Level) -> Array:
    """The trapezoidal rule's weights."""
    grid, shares = level.grid, []
    for axis, part in enumerate(level.mesh.window):
        at_end = np.isin(np.arange(part.start, part.stop), (0, grid.cells[axis]))
        has_ends = not grid.periodic[axis] and axis < grid.dim - grid.regimes
        shares.append(np.where(at_end & has_ends, 0.5, 1.0))
        for end, over, cap in zip((0, grid.cells[axis]), grid.poles(axis), grid.caps(axis), strict=True):
            # The last cells reach the pole. Those of nodes on it are triangles, of half a cell's length.
            shares[-1][over & (np.arange(part.start, part.stop) == end)] = 1.0 if cap else 1 / (8 * OFF_POLE)
    return np.prod(all_points(shares) * level.spacing, axis=0)


def _uneven(level: Level) -> Array:
    """Weights that share no symmetry with any problem."""
    places = all_points(
        [np.arange(part.start, part.stop) / n for part, n in zip(level.mesh.window, level.grid.shape, strict=True)]
    )
    return np.exp(np.sqrt(math.pi + np.arange(level.grid.dim)) @ (places + places**2))
