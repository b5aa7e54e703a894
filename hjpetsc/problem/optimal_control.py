"""Value functions of control problems and games with finite sets of moves."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.checks import real
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.problem.aliases import BoxLike, MatrixField
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.fronts import travel_problem
from hjpetsc.problem.hamiltonians import Moves

# Each move costs a call of Python on every grid, which for this many adds up to minutes.
MOST_MOVES = 100_000


def control(
    dynamics: Callable[[Array, Any], Any],
    controls: Iterable[Any],
    box: BoxLike,
    *,
    cost: float | Callable[[Array, Any], Any] = 1.0,
    discount: float = 0.0,
    diffusion: Callable[[Array, Any], Any] | MatrixField | None = None,
    **more: Any,
) -> Problem:
    """The least integral of exp(-discount t) cost(x, a) along dx/dt = dynamics(x, a), with a in `controls`.

    The defaults give the minimum time. A path ends in the `target`, or on a Dirichlet face, and there pays
    `boundary`. `diffusion(x, a)` gives the matrix A of a noise whose covariance is 2 A dt. Other keywords go to
    `Problem`; faces are open unless given.
    """
    return _problem("control", Moves(dynamics, cost, _listed(controls, "control")), box, discount, diffusion, more)


def game(
    dynamics: Callable[[Array, Any, Any], Any],
    controls: Iterable[Any],
    disturbances: Iterable[Any],
    box: BoxLike,
    *,
    cost: float | Callable[[Array, Any, Any], Any] = 1.0,
    discount: float = 0.0,
    diffusion: Callable[[Array, Any, Any], Any] | MatrixField | None = None,
    **more: Any,
) -> Problem:
    """As `control`, with functions of (x, a, b). The disturbance b maximises, knowing a."""
    moves = Moves(dynamics, cost, _listed(controls, "control"), _listed(disturbances, "disturbance"))
    return _problem("game", moves, box, discount, diffusion, more)


def _listed(choices: Iterable[Any], kind: str) -> list[Any]:
    if not np.iterable(choices) or not (listed := list(choices)):
        raise InputError(f"{kind}s must hold at least one {kind}")
    return listed


def _problem(name: str, moves: Moves, box: BoxLike, discount: float, diffusion: Any, more: dict[str, Any]) -> Problem:
    if (size := math.prod(moves.shape)) > MOST_MOVES:
        raise InputError(
            f"the controls make {size:,} moves, but the limit is {MOST_MOVES:,}: "
            f"give fewer, or write the best of them in closed form, as the H of a Problem"
        )
    keywords = {"faces": "open", "theta": real(discount, "discount", 0.0), **more}
    if callable(diffusion):
        moves = replace(moves, diffusion=diffusion)
    else:
        keywords["diffusion"] = diffusion
    return travel_problem(name, moves, box, keywords.pop("sources", ()), {}, keywords)
