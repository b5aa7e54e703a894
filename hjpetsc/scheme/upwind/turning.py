"""Godunov's flux for a function of one slope that turns at most once, such as the gain from consuming."""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Expression, Untraceable, Value
from hjpetsc.scheme.tracing.programs import Program

# The slopes at which the trend is tried, and the halvings that then find a turn to twelve digits.
SIZES = 4.0 ** np.arange(-24, 25)
BISECTIONS = 42


def turning_flux(value: Value, slope: Expression, minus: Expression, plus: Expression) -> Value:
    first, turns, place = map(ex.coefficient, _turn(Program([slope], [ex.derivative(value, slope)])))

    def at(argument: Value) -> Value:
        return ex.substituted(value, {slope: argument})

    valley = ex.maximum(at(ex.maximum(minus, place)), at(ex.minimum(plus, place)))
    hill = ex.minimum(at(ex.minimum(minus, place)), at(ex.maximum(plus, place)))
    return ex.where(turns, ex.where(first > 0, hill, valley), ex.where(first > 0, at(minus), at(plus)))


def _turn(derivative: Program) -> tuple[Array, Array, Array]:
    """At each node: the sign of the first trend, whether it changes, and at which slope."""

    def trend(slope: Any) -> Array:
        return np.nan_to_num(np.sign(derivative([slope], slice(None))[0]))

    first = last = low = high = turns = np.zeros(1)
    for slope in np.concatenate([-SIZES[::-1], SIZES]):
        now = trend(slope)
        turned = now * last < 0
        turns, high = turns + turned, np.where(turned, slope, high)
        first, last = np.where(first, first, now), np.where(now, now, last)
        low = np.where((now == first) & (turns == 0), slope, low)
    if turns.max() > 1:
        raise Untraceable("it turns more than once as a function of one slope")
    for _ in range(BISECTIONS * int(turns.max())):
        middle = (low + high) / 2
        before = trend(middle) == first
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return first, turns, np.where(turns, low, 0.0)
