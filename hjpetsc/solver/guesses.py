"""First guesses: from nothing, from the user, or from the level below."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..collective import count, largest, smallest, together
from ..distributed import Distributed
from ..errors import InputError
from ..fields import Field
from ..grid import Array
from ..resample import interpolate
from .equations import Equations
from .level import Level
from .mesh import reader
from .state import State


class Guess(Field):
    """A saved solution is inf where it has no value."""

    def classify(self, values: Array) -> tuple[Array, Array]:
        return ~np.isfinite(values), np.zeros(values.shape, bool)


def cold_start(level: Level, depth: int) -> State:
    """The mean of the known values, or the sources' cones."""
    guess = level.pin(np.full(level.mesh.size, level.mean_known()))
    return State(depth, arrays={"reference": guess, "lf": guess.copy()}, flat=not level.factored)


def users_guess(level: Level, guess: Any, name: str) -> Array:
    """The field `name` of a solution, or else a function, an array or a file, as the level's unknown."""
    grid, window = level.grid, level.mesh.window
    if isinstance(guess, Distributed):
        if (guess.grid.box, guess.grid.periodic, guess.comm.size) != (
            grid.box,
            grid.periodic,
            level.comm.size,
        ):
            raise InputError("the first guess must come from the same box, periodic axes and number of ranks")
        known = guess.fields.get(name, guess.fields["u"]).ravel("F")
        read = reader(guess.partition, level.comm, np.where(np.isfinite(known), known, np.nan))
        values: Array = interpolate(read, guess.grid, grid, window, cubic=True).ravel("F")
    else:
        with together(level.comm):
            field = Guess(guess, "the first guess")
            field.check_dimension(grid)
            values = field.on_nodes(grid, window, level.x)[0]
    if not count(level.comm, np.isfinite(values)):
        raise InputError("the first guess has no finite value")
    return _filled(level, np.where(np.isfinite(values), values, np.nan) - level.cone)


def next_state(state: State, coarse: Level, level: Level, order: int) -> State:
    """Carry the solutions up one level, and continue their trend from the level before."""

    def carried(values: Array) -> Array:
        return _filled(level, level.from_level(coarse, np.where(coarse.blocked, np.nan, values), cubic=True))

    arrays = {}
    for name, power in (("lf", 1), ("u", order)):
        if name in state.arrays:
            solution, before = state.arrays[name], state.arrays.get(f"coarse_{name}")
            arrays[f"coarse_{name}"] = plain = carried(solution)
            arrays[name] = plain.copy() if before is None else carried(solution + (solution - before) / 2**power)
    arrays["reference"] = arrays["coarse_lf"]
    return replace(state, depth=state.depth - 1, stage="lf", arrays=arrays, flat=False, rounds=0)


def best_of(equations: Equations, candidates: list[Array]) -> Array:
    return (min(candidates, key=equations.norm) if len(candidates) > 1 else candidates[0]).copy()


def _filled(level: Level, unknown: Array) -> Array:
    """Nodes without a guess start level with their highest neighbour, or else with the largest u.

    That leaves no pit for Newton to fall into.
    """
    missing = np.isnan(unknown) & level.free
    if count(level.comm, missing):
        u = unknown + level.cone
        known = u[~np.isnan(u)]
        bottom, top = (smallest(level.comm, known), largest(level.comm, known, -np.inf))
        bottom, top = (bottom, top) if np.isfinite(top) else (0.0, 0.0)
        floor = bottom - (top - bottom or 1.0)
        height = np.nan_to_num(u - floor)
        for _ in range(4):
            height = np.where(height > 0, height, level.nearby_largest(height, 1))
        unknown = np.where(missing, np.where(height > 0, height + floor, top) - level.cone, unknown)
    return level.pin(unknown)
