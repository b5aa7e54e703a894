"""First guesses: from nothing, from the user, or from the level below."""

from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.resample import interpolate
from hjpetsc.levels.level import Level
from hjpetsc.parallel.collective import count, largest, smallest, together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.parallel.mesh import reader
from hjpetsc.problem.definition import fields_of
from hjpetsc.problem.fields import Field
from hjpetsc.problem.placing.alignment import line_up
from hjpetsc.restart.state import Phase, State

# A coarse level's walls are at most this many fine nodes thicker than the fine level's.
FILL_STEPS = 4


class Guess(Field):
    """A saved solution is inf where it has no value."""

    def classify(self, values: Array) -> tuple[Array, Array]:
        return ~np.isfinite(values), np.zeros(values.shape, bool)


def cold_start(level: Level, depth: int) -> State:
    """The mean of the known values, or the sources' cones."""
    guess = level.pin(np.full(level.mesh.size, level.mean_known()))
    if level.bounds is not None:
        guess = level.pin(np.clip(guess, *(level.bounds - level.cone)))
    return State(depth, guess, guess.copy(), flat=True)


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
            line_up([*fields_of(level.problem), field], grid.box, grid.periodic, grid.sphere)
            field.check_dimension(grid)
            values = field.on_nodes(grid, window, level.x)[0]
    values = np.abs(values) if level.problem.signed else values
    if not count(level.comm, np.isfinite(values)):
        raise InputError("the first guess has no finite value")
    return _filled(level, np.where(np.isfinite(values), values, np.nan) - level.cone)


def next_state(state: State, coarse: Level, level: Level, order: int, guessing: bool, cone: bool) -> State:
    """Carry the solutions up one level. If `guessing`, also continue their trend from the level before.

    Otherwise a sole source's `cone` may be left out on the way, or a cubic's error on it would pass for the scheme's.
    """

    def carried(values: Array) -> Array:
        return _filled(level, level.from_level(coarse, np.where(coarse.blocked, np.nan, values), cubic=True))

    def with_trend(solution: Array, before: Array | None, power: int) -> tuple[Array, Array]:
        plain = carried(solution)
        return plain, plain.copy() if before is None else carried(solution + (solution - before) / 2**power)

    state = replace(state, depth=state.depth - 1, phase=Phase.BASE, flat=False, rounds=0, narrowing=1.0)
    if not guessing:
        answer = level.pin(carried(state.answer - _cone(coarse)) + _cone(level)) if cone else carried(state.answer)
        u_base: Array = np.zeros(level.mesh.size)
        coarse_base, coarse_u = (answer, None) if state.u is None else (None, answer)
        return replace(state, reference=u_base, u_base=u_base, u=None, coarse_base=coarse_base, coarse_u=coarse_u)
    coarse_base, u_base = with_trend(state.u_base, state.coarse_base, 1)
    coarse_u, u = (None, None) if state.u is None else with_trend(state.u, state.coarse_u, order)
    arrays = {"reference": coarse_base, "u_base": u_base, "u": u, "coarse_base": coarse_base, "coarse_u": coarse_u}
    return replace(state, partly_corrected=False, **arrays)  # type: ignore[arg-type]


def _cone(level: Level) -> Array:
    lines = map(np.subtract, level.grid.axes(level.mesh.window), level.sources.points[:, 0])
    return level.sources.cone(np.zeros(1, int), np.ix_(*list(lines)[::-1])[::-1]).ravel()


def _filled(level: Level, unknown: Array) -> Array:
    """Nodes without a guess start level with their highest neighbour, or else with the largest u.

    That leaves no local minimum for Newton to fall into.
    """
    missing = np.isnan(unknown) & level.free
    if count(level.comm, missing):
        u = unknown + level.cone
        known = u[~np.isnan(u)]
        bottom, top = (smallest(level.comm, known), largest(level.comm, known, -np.inf))
        bottom, top = (bottom, top) if np.isfinite(top) else (0.0, 0.0)
        floor = bottom - (top - bottom or 1.0)
        height = np.nan_to_num(u - floor)
        for _ in range(FILL_STEPS):
            height = np.where(height > 0, height, level.nearby_largest(height, 1))
        unknown = np.where(missing, np.where(height > 0, height + floor, top) - level.cone, unknown)
    return level.pin(unknown)
