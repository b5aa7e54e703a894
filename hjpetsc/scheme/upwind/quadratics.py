"""The flux of a convex quadratic in the slopes, or of its root with a drift, as for vessels in a current.

It is that of the control problem: the best velocity, each component taking its upwind slope. The best one moves
along some of the axes. On the others, the slopes take the values at which H is least, and that leaves the same form.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import TINY, Expression, Value
from hjpetsc.scheme.tracing.forms import ONE, Quadratic

ROUND_OFF = 1e-12


def quadratic_flux(
    form: Quadratic, drift: Mapping[int, Value] | None, minus: Sequence[Expression], plus: Sequence[Expression]
) -> Value:
    """Of sqrt(form) + drift.p, or without a drift, of the form itself."""
    axes = sorted({i for i, _ in form} - {ONE})
    best: Value = -1 / TINY
    for moves in itertools.product((False, True), repeat=len(axes)):
        moving = list(itertools.compress(axes, moves))
        left, carried, possible = _least_over(set(axes) - set(moving), form, drift)
        for sides in itertools.product((1.0, -1.0), repeat=len(moving)):
            p = {i: (minus if side > 0 else plus)[i] for i, side in zip(moving, sides, strict=True)} | {ONE: 1.0}
            pull = {i: ex.total(ex.multiply(left[i, j], p[j]) for j in p) for i in p}
            value = ex.total(ex.multiply(pull[i], p[i]) for i in p)
            if drift is not None:
                root = ex.apply("sqrt", ex.maximum(value, TINY**2))
                pull = {i: ex.add(pull[i], ex.multiply(carried.get(i, 0.0), root)) for i in moving}
                value = ex.total([root, *(ex.multiply(carried.get(i, 0.0), p[i]) for i in p)])
            for allowed in (
                possible,
                *(ex.at_least(side * pull[i], 0.0) for i, side in zip(moving, sides, strict=True)),
            ):
                value = ex.where(allowed, value, -1 / TINY)
            best = ex.maximum(best, value)
    return best


def _least_over(
    still: set[int], form: Quadratic, drift: Mapping[int, Value] | None
) -> tuple[Quadratic, dict[int, Value], Value]:
    """By Schur complements. The last result is whether a path can hold still on those axes."""
    carried, possible = dict(drift or {}), 1.0
    for j in sorted(still):
        pivot, along = ex.maximum(form[j, j], TINY), carried.pop(j, 0.0)
        spare = 1.0 - ex.divide(ex.multiply(along, along), pivot)
        possible = ex.where(ex.at_least(spare, 0.0), possible, 0.0)
        shares = {i: ex.divide(form[i, j], pivot) for i, k in form if k == j != i}
        carried = {i: ex.add(carried.get(i, 0.0), -ex.multiply(along, share)) for i, share in shares.items()}
        upper = {
            (i, k): ex.multiply(spare, ex.add(form[i, k], -ex.multiply(shares[i], form[j, k])))
            for i, k in itertools.combinations_with_replacement(shares, 2)
        }
        form = upper | {(k, i): entry for (i, k), entry in upper.items()}
    return form, carried, possible


def is_semidefinite(form: Quadratic) -> bool:
    """At every node where it is defined, by the pivots of Gaussian elimination. One that depends on u may not be."""
    if any(map(ex.variables_of, form.values())):
        return False
    form = {(i, j): entry + ROUND_OFF * abs(entry) * (i == j) for (i, j), entry in form.items()}
    for axis in sorted({i for i, _ in form}):
        if np.any(form[axis, axis] < 0):
            return False
        form = _least_over({axis}, form, None)[0]
    return True
