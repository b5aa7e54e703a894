"""Godunov's flux in compiled code, for an H that has a trace but no rule for its flux.

The extremum over each axis is nested in that over the axis before. Each is found from H's derivative, and hands on
its own derivatives, so the flux has exact ones. A `point` holds H's value, its derivative in each input, and a slope.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.scheme.block import EVERY, Nodes
from hjpetsc.scheme.compiling import call_kernel, formula, run_compiled
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.arrays import TracedArray
from hjpetsc.scheme.tracing.functions import trace
from hjpetsc.scheme.tracing.programs import Program
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.traced import check_trace, trial_arguments

# An interval is scanned in steps of this size in asinh(slope / scale), or in this many: if H is convex, and if not.
SCAN_STEP, MOST_STEPS = 0.5, (3, 16)
# The error allowed in an extremum, as a share of H and of its change over the typical slope.
ACCURACY = 1e-13
MOST_ROUNDS = 100
# The points that a search keeps: the best, the last of the scan, and the ends of a bracket round a dip.
BEST, SCANNED, LEFT, RIGHT = range(4)
# Its state: the steps scanned, the rounds spent on a bracket, the kind of trial, the last error bound, the weight of
# each end's derivative, and the size of H.
STEPS, ROUNDS, TRIAL, GAP, LEFT_WEIGHT, RIGHT_WEIGHT, SIZE = range(7)
SECANT, TANGENTS, BISECTION = range(3)
VALUE, SLOPE = 0, -1


def gradient_program(problem: Problem, x: Array, values: Mapping[str, Array], curved: int) -> Program:
    """H and its derivative in each input: the slopes, minus the first `curved` second derivatives, and u."""
    (dim, nodes), u = x.shape, ex.variable("u")
    slopes, q = [ex.variable("p", i) for i in range(dim)], [ex.variable("q", i) for i in range(curved)]
    second = {"q": TracedArray.of([*(-each for each in q), *[0.0] * (dim - curved)], nodes)} if curved else {}
    value, inputs = trace(as_hamiltonian(problem.hamiltonian), x, {**values, **second}), [*slopes, *q, u]
    picked, p, trial_u = trial_arguments(dim, nodes)
    trial_q = np.roll(p, 1, axis=1)
    (traced,) = Program(inputs, [value])([*p, *-trial_q[:curved], trial_u], picked)
    check_trace(traced, problem, p, trial_u, x, values, picked, trial_q if curved else None)
    return Program(inputs, [value, *(ex.derivative(value, each) for each in inputs)])


class CompiledGodunovFlux(Flux):
    """`program` is the level's `gradient_program`. `scale` and `convexity` are as for `GodunovFlux`."""

    def __init__(self, stencil: Stencil, program: Program, scale: Array, convexity: int) -> None:
        super().__init__(stencil.block, stencil)
        self._program, self._convexity = program, convexity
        self._scale = scale[: scale.size - self.block.grid.regimes].copy()

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        return self._extrema(slopes, u, nodes)[VALUE]

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        found = self._extrema(slopes, u, EVERY)
        return Tangent.along(found[VALUE], found[1:-1], found[-1])

    def completed(self, slopes: Array) -> Array:
        slopes[:, : self._scale.size, self.block.pinned] = self._scale[:, None]
        return super().completed(slopes)

    def _extrema(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        program, dim, rows = self._program, self._scale.size, self.block.rows
        found, width = np.empty((len(program.results), u.size)), len(program.results) + 1
        room = np.zeros(program.inputs), np.empty(width), np.empty((dim, RIGHT + 1, width)), np.empty((dim, SIZE + 1))
        arrays = (np.require(each, requirements=["C", "W"]) for each in (slopes, u))
        numbers = np.arange(rows.start, rows.stop)[nodes]
        run_compiled(_extrema, *arrays, numbers, self._scale, self._convexity, found, *room, *program.compiled)
        return found


@formula
def _extrema(
    slopes: Any,
    u: Any,
    nodes: Any,
    scale: Any,
    convexity: int,
    found: Any,
    inputs: Any,
    point: Any,
    kept: Any,
    states: Any,
    address: int,
    data: Any,
) -> None:
    dim = len(scale)
    for k in range(u.size):
        for row in range(dim, slopes.shape[1]):
            inputs[row] = slopes[LOW, row, k]
        inputs[-1], axis = u[k], -1
        while True:
            for inner in range(axis + 1, dim):
                inputs[inner] = min(slopes[LOW, inner, k], slopes[HIGH, inner, k])
                states[inner, STEPS] = states[inner, ROUNDS] = 0
            call_kernel(address, inputs, nodes[k], data, point)
            for axis in range(dim - 1, -1, -1):
                minus, plus = slopes[LOW, axis, k], slopes[HIGH, axis, k]
                point[SLOPE] = inputs[axis]
                inputs[axis] = _advance(point, kept[axis], states[axis], 1 + axis, minus, plus, scale[axis], convexity)
                if not math.isnan(inputs[axis]):
                    break
            else:
                break
        for row in range(len(found)):
            found[row, k] = point[row]


@formula
def _advance(
    point: Any, kept: Any, state: Any, own: int, minus: float, plus: float, scale: float, convexity: int
) -> float:
    """Take in the `point` last asked for, and ask for the next slope. NaN means that `point` is now the extremum.

    `own` is the place of the derivative along this axis. Kept points have the sign that makes the extremum a least.
    """
    sense, low, high = 1.0 if minus <= plus else -1.0, min(minus, plus), max(minus, plus)
    if not low < high:
        point[VALUE] += minus - plus  # NaN if a slope is
        return math.nan
    at_an_end = sense * convexity < 0
    if math.isnan(point[VALUE]) and at_an_end:
        return math.nan  # any other value would make the flux jump
    for row in range(len(point) - 1):
        point[row] *= sense
    if math.isnan(point[VALUE]):
        point[VALUE], point[own] = math.inf, math.nan
    if not state[STEPS] or point[VALUE] < kept[BEST, VALUE]:
        _copy(point, kept[BEST])
    if state[ROUNDS]:
        _narrow(point, kept, state, own)
    else:
        if state[STEPS] and not at_an_end:
            _bracket(point, kept, state, own, scale)
        _copy(point, kept[SCANNED])
        state[STEPS] += 1
    if state[ROUNDS]:
        trial = _trial(kept[LEFT], kept[RIGHT], state, own, scale)
        if not math.isnan(trial):
            return trial
        state[ROUNDS] = 0
        _settle(kept, own)
    if kept[SCANNED, SLOPE] < high:
        return high if at_an_end else _scan(kept[SCANNED, SLOPE], low, high, scale, MOST_STEPS[0 if convexity else 1])
    for row in range(len(point) - 1):
        point[row] = sense * kept[BEST, row] if kept[BEST, VALUE] < math.inf else math.nan
    return math.nan


@formula
def _scan(last: float, low: float, high: float, scale: float, most: int) -> float:
    """The slope after `last`. The scan stops at 0, where many an H turns."""
    slope = high
    if high - last > SCAN_STEP * (scale + min(abs(last), abs(high))):
        step = max(SCAN_STEP, (math.asinh(high / scale) - math.asinh(low / scale)) / most)
        slope = min(scale * math.sinh(math.asinh(last / scale) + step), high)
    return 0.0 if last < 0 < slope else slope


@formula
def _bracket(point: Any, kept: Any, state: Any, own: int, scale: float) -> None:
    """Start to narrow the last step of the scan, if H dips in between."""
    last = kept[SCANNED]
    size = min(abs(last[VALUE]), abs(point[VALUE])) + scale * np.fmin(abs(last[own]), abs(point[own]))
    rise = point[VALUE] - last[VALUE]
    if (last[own] < 0 and (point[own] > 0 or rise > ACCURACY * size)) or (point[own] > 0 and -rise > ACCURACY * size):
        _copy(last, kept[LEFT])
        _copy(point, kept[RIGHT])
        state[ROUNDS], state[TRIAL], state[GAP], state[SIZE] = 1, SECANT, math.inf, size
        state[LEFT_WEIGHT] = state[RIGHT_WEIGHT] = 1.0


@formula
def _narrow(point: Any, kept: Any, state: Any, own: int) -> None:
    left, right = kept[LEFT], kept[RIGHT]
    if left[own] < 0 < right[own] and not math.isnan(point[own]):
        is_right = point[own] > 0
    elif left[own] < 0:
        is_right = not (point[own] < 0 and point[VALUE] <= left[VALUE])
    else:
        is_right = point[own] > 0 and point[VALUE] <= right[VALUE]
    # The end that stays counts for less (Anderson and Bjorck, 1973), so that the secant does not creep.
    share = 1 - point[own] / (right[own] if is_right else left[own])
    state[LEFT_WEIGHT if is_right else RIGHT_WEIGHT] *= share if 0 < share < 1 else 0.5
    state[RIGHT_WEIGHT if is_right else LEFT_WEIGHT] = 1.0
    _copy(point, right if is_right else left)
    state[ROUNDS] += 1


@formula
def _trial(left: Any, right: Any, state: Any, own: int, scale: float) -> float:
    """NaN once the dip is known. The secant serves a smooth H, the tangents a kink, and bisection any other."""
    a, b, width = left[SLOPE], right[SLOPE], right[SLOPE] - left[SLOPE]
    if width <= ACCURACY * (scale + abs(a)) or state[ROUNDS] > MOST_ROUNDS or left[own] == 0 == right[own]:
        return math.nan
    trial = math.nan
    if (
        left[own] <= 0 <= right[own]
        and (left[own] or left[VALUE] <= right[VALUE])
        and math.isfinite(left[own] - right[own])
    ):
        meet = (right[VALUE] - left[VALUE] - right[own] * width) / (left[own] - right[own])
        # A convex function stays above its tangents.
        gap = min(-left[own] * meet, right[own] * (width - meet))
        if abs(gap) <= ACCURACY * state[SIZE] and (right[own] or right[VALUE] <= left[VALUE]):
            return math.nan
        if not 0 < gap < state[GAP] / 4:
            state[TRIAL] = (state[TRIAL] + 1) % (BISECTION + 1)
        state[GAP], falling, rising = abs(gap), left[own] * state[LEFT_WEIGHT], right[own] * state[RIGHT_WEIGHT]
        if state[TRIAL] != BISECTION:
            trial = a + (meet if state[TRIAL] == TANGENTS else width * falling / (falling - rising))
    return trial if a < trial < b else scale * math.sinh((math.asinh(a / scale) + math.asinh(b / scale)) / 2)


@formula
def _settle(kept: Any, own: int) -> None:
    """If the dip is the best point, mix the derivatives on its two sides so that the one along the axis is 0.

    At a kink of H, neither side's would be that of the extremum.
    """
    best, left, right = kept[BEST], kept[LEFT], kept[RIGHT]
    if (
        abs(min(left[VALUE], right[VALUE]) - best[VALUE]) <= ACCURACY * abs(best[VALUE])
        or left[SLOPE] <= best[SLOPE] <= right[SLOPE]
    ):
        share = left[own] / (left[own] - right[own])
        if 0 <= share <= 1:
            for row in range(1, len(best) - 1):
                best[row] = (1 - share) * left[row] + share * right[row]
        best[own] = 0.0


@formula
def _copy(point: Any, to: Any) -> None:
    for row in range(len(point)):
        to[row] = point[row]
