"""The best moves of a control problem or a game, at given states."""

from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW, SIGNS
from hjpetsc.parallel.collective import together
from hjpetsc.problem.hamiltonians import Moves, as_hamiltonian
from hjpetsc.solution.patches import Patches, wrapped
from hjpetsc.solution.sampling import sample_heights

# Slopes are taken over this share of a cell, on the side that a move heads for. That picks a side at a ridge.
AHEAD = 0.25
# A later choice must be better by this share, so that the solver's tolerance does not decide a tie.
TIE = 1e-6
# A velocity runs along a wall if no more than this share of it heads into the wall.
GRAZING = 1e-12


def best_moves(patches: Patches, points: Array, player: int) -> Array:
    """Collective: at (m, dim) points the best control, or for `player` 1 the disturbance that answers it."""
    problem = patches.problem
    moves = None if problem is None else as_hamiltonian(problem.hamiltonian).moves
    if problem is None or moves is None or (player and moves.disturbances is None):
        kind = "disturbances need a problem from game" if player else "controls need a problem from control or game"
        raise InputError(f"{kind}{': pass it to hjpetsc.load' * (problem is None)}")
    grid, x = patches.grid, points.T
    around = np.tile(x[:, None], (1, 1 + 2 * grid.dim, 1))
    steps, barred = np.empty((2, *x.shape)), np.zeros((2, *x.shape), bool)
    for side, axis in np.ndindex(2, grid.dim):
        ahead = grid.position(axis, grid.index_of(axis, x[axis]) + SIGNS[side] * AHEAD)
        step, outside = ahead - x[axis], SIGNS[side] * (ahead - grid.box[axis][side]) > 0
        # Past a Dirichlet face the slope goes on. Past a reflecting one it is 0, since the point is put on the face.
        steps[side, axis] = np.where(outside & (problem.faces[axis][side] == "dirichlet"), -step, step)
        barred[side, axis] = outside & (problem.faces[axis][side] == "open")
        around[axis, 1 + side * grid.dim + axis] += steps[side, axis]
    heights, sides = sample_heights(patches, wrapped(grid, around.reshape(grid.dim, -1)))
    heights, sides = heights.reshape(around.shape[1:]), sides.reshape(around.shape[1:])
    if (closed := np.isinf(heights[0])).any():
        raise InputError(f"no move is best at {tuple(points[np.argmax(closed)].tolist())}: u is inf there")
    slopes = (sides[0] * sides[1:] * heights[1:] - heights[0]).reshape(steps.shape) / (steps * grid.scale_factors(x))
    hessian = _hessian(patches, x, barred.any(axis=0)) if moves.diffusion else None
    with together(patches.comm), np.errstate(all="ignore"):
        best = choose_moves(moves, x, np.where(barred | np.isinf(slopes), np.nan, slopes), hessian)
    return _as_array((moves.controls, moves.disturbances)[player])[best[player].astype(int)]


def _hessian(patches: Patches, x: Array, at_wall: Array) -> Array:
    """Collective: [i, j, point], over a cell on either side. As in the scheme, it is 0 across a wall."""
    grid, dim = patches.grid, patches.grid.dim - patches.grid.regimes
    lines = np.repeat(x[:, None], 3, axis=1)
    for axis in range(dim):
        index = grid.index_of(axis, x[axis])
        index = index if grid.periodic[axis] else np.clip(index, 1, max(grid.cells[axis] - 1, 1))
        lines[axis] = grid.position(axis, index + np.array([[-1], [0], [1]]))
    gaps = np.diff(lines, axis=1) * grid.scale_factors(x)[:, None]

    def u_at(*places: tuple[int, int]) -> Array:
        points = x.copy()
        for axis, place in places:
            points[axis] = lines[axis, place]
        return sample_heights(patches, wrapped(grid, points))[0]

    hessian = np.zeros((grid.dim, *x.shape))
    with np.errstate(invalid="ignore"):
        for i in range(dim):
            slopes = np.diff([u_at((i, place)) for place in range(3)], axis=0) / gaps[i]
            hessian[i, i] = 2 * (slopes[HIGH] - slopes[LOW]) / gaps[i].sum(axis=0)
            for j in range(i):
                twist = sum(a * b * u_at((i, 1 + a), (j, 1 + b)) for a in SIGNS for b in SIGNS)
                hessian[i, j] = hessian[j, i] = twist / (gaps[i].sum(axis=0) * gaps[j].sum(axis=0))
    return np.where(np.isfinite(hessian) & ~at_wall & ~at_wall[:, None], hessian, 0.0)


def choose_moves(moves: Moves, x: Array, slopes: Array, hessian: Array | None = None) -> Array:
    """[the control's number, the disturbance's, the cost and then the velocity, point], from slopes[side, axis].

    As in the scheme, a control is barred if a disturbance can take it where the slope is NaN, unless all are.
    """
    missing, slopes = np.isnan(slopes), np.where(np.isnan(slopes), 0.0, slopes)
    walls = np.flatnonzero(missing.any(axis=(0, 1)))
    barred = _barred(moves, x[:, walls], missing[..., walls]) if walls.size else None
    best, least = np.zeros((3 + len(x), x.shape[1])), np.full(x.shape[1], np.inf)
    matrices = moves.diffusions(x)
    for a, control in enumerate(moves.controls):
        for b, (velocity, cost) in enumerate(moves.responses(x, control)):
            gain = sum(v * np.where(v > 0, *sides) for v, *sides in zip(velocity, *slopes[::-1], strict=True))
            if hessian is not None:
                gain = gain + (next(matrices)[1] * hessian).sum(axis=(0, 1))
            price, margin = cost + gain, TIE * (np.abs(cost) + np.abs(gain))
            move: tuple[Any, ...] = (a, b, cost, *velocity)
            if not b:
                most, most_margin, worst = price, margin, move
            else:
                worse = price - margin > most
                most, most_margin = np.where(worse, price, most), np.where(worse, margin, most_margin)
                worst = tuple(np.where(worse, new, old) for new, old in zip(move, worst, strict=True))
        better = most + most_margin < least
        if barred is not None:
            better[walls] &= ~barred[a]
        for row, entry in zip((least, *best), (most, *worst), strict=True):
            np.copyto(row, entry, where=better)
    return best


def _barred(moves: Moves, x: Array, missing: Array) -> Array:
    """[control, point]."""
    velocity = np.array([[each for each, _ in moves.responses(x, control)] for control in moves.controls])
    outward = np.where(velocity > 0, missing[HIGH], missing[LOW]) * np.abs(velocity)
    barred = (outward > GRAZING * np.abs(velocity).max(axis=(0, 1, 2))).any(axis=(1, 2))
    return barred & ~barred.all(axis=0)


def _as_array(choices: Any) -> Array:
    """Moves that are not numbers, words, or arrays of one shape stay the objects that they are."""
    try:
        array = np.array(choices)
        if array.dtype.kind in "biufc" or all(isinstance(choice, str) for choice in choices):
            return array
    except ValueError:
        pass
    return np.fromiter(choices, object, len(choices))
