"""A monotone flux for an expression of H, by directed interval arithmetic (Kaucher, 1980).

The flux of a part rises with the slopes `minus` and falls with `plus`. Where the part enters H with a negative
sign, the two change places. That is Godunov's flux if each slope enters once. So terms that share a slope are first
merged, as one max, one quadratic or one function of that slope. Any others are upwinded apart, which adds viscosity.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Expression, Untraceable, Value
from hjpetsc.scheme.tracing.forms import ONE, Quadratic, Sum, axes_of, branches
from hjpetsc.scheme.upwind.lists import WRITTEN_OUT, Lists
from hjpetsc.scheme.upwind.quadratics import is_semidefinite, quadratic_flux
from hjpetsc.scheme.upwind.turning import turning_flux

Slopes = tuple[Expression, ...]
OPPOSITE = {"maximum": "minimum", "minimum": "maximum"}
# The branches that a sum of several maxima is multiplied out to, and the axes of a quadratic, which has 3^axes.
MOST_BRANCHES, MOST_AXES = 64, 4


class Rules:
    """`lists` collects the tables that the flux needs. `is_viscous` tells whether terms were upwinded apart."""

    def __init__(self, lists: Lists, minus: Slopes, plus: Slopes) -> None:
        self.lists, self.minus, self.plus, self.is_viscous = lists, minus, plus, False
        self._done: dict[tuple[Expression, int], Value] = {}

    def flux(self, value: Value, sense: int = 1) -> Value:
        """With `sense` -1, that in which the slopes have changed places."""
        if not axes_of(value):
            return value
        if (value, sense) not in self._done:
            self._done[value, sense] = ex.total(self._of_sum(part, sense) for part in Sum.of(value).separated())
        return self._done[value, sense]

    def _slopes(self, sense: int) -> tuple[Slopes, Slopes]:
        return (self.minus, self.plus) if sense > 0 else (self.plus, self.minus)

    def _of_sum(self, whole: Sum, sense: int) -> Value:
        if not whole.terms:
            return upwinded(whole.affine, *self._slopes(sense))
        choices = [term for term in whole.terms if term.op in (*OPPOSITE, "absolute")]
        is_alone = len(whole.terms) == 1 and not whole.affine
        if len(whole.terms) == len(choices) == 1 and (listed := self._listed(whole, sense)) is not None:
            return listed
        rules = [self._apart] if is_alone else [self._of_quadratic, self._of_norm, self._distributed]
        rules += [self._of_quadratic, self._of_one_slope] if is_alone else [self._of_one_slope, self._apart]
        failure = None
        for rule in rules:
            try:
                if (found := rule(whole, sense)) is not None:
                    return found
            except Untraceable as error:
                failure = failure or error
        raise failure or Untraceable("no rule gives it a monotone flux")

    def _apart(self, whole: Sum, sense: int) -> Value:
        parts = [
            _by_sign(factor, functools.partial(self._of_term, term, factor, sense))
            for term, factor in whole.terms.items()
        ]
        self.is_viscous |= len(parts) > 1 or bool(whole.affine)
        return ex.total([upwinded(whole.affine, *self._slopes(sense)), *parts])

    def _of_term(self, term: Expression, factor: Value, sense: int, sign: int) -> Value:
        return ex.multiply(factor, self._composed(term, sense * sign))

    def _composed(self, term: Expression, sense: int) -> Value:
        """A function that is monotone in its arguments, or in their size."""
        a, b = term.args[0], term.args[-1]
        if term.op in OPPOSITE:
            return functools.reduce(getattr(ex, term.op), (self.flux(each, sense) for each in branches(term, term.op)))
        if term.op == "where" and not axes_of(a):
            return ex.where(a, self.flux(term.args[1], sense), self.flux(b, sense))
        is_even_power = term.op == "power" and isinstance(b, float) and b % 2 == 0
        if term.op in ("absolute", "cosh") or (term.op == "multiply" and a is b) or is_even_power:
            size = ex.maximum(ex.maximum(self.flux(a, sense), -self.flux(a, -sense)), 0.0)
            return size if term.op == "absolute" else ex.apply(term.op, *(size if k is a else k for k in term.args))
        if term.op in ex.FUNCTIONS and ex.FUNCTIONS[term.op][1]:
            return ex.apply(term.op, self.flux(a, sense))
        if term.op == "power" and not axes_of(b):
            return _by_sign(b, lambda sign: ex.power(self.flux(a, sense * sign), b))
        if term.op == "divide" and not axes_of(a):
            return _by_sign(a, lambda sign: ex.divide(a, self.flux(b, -sense * sign)))
        kind = {"multiply": "a product", "divide": "a quotient", "where": "a choice"}.get(term.op, term.op)
        raise Untraceable(f"it has {kind} that is not monotone in the slopes")

    def _distributed(self, whole: Sum, sense: int) -> Value | None:
        """The other terms move into a max or a min, so that each branch is upwinded as a whole."""
        options = {
            term: [term.args[0], -term.args[0]] if term.op == "absolute" else branches(term, term.op)
            for term in whole.terms
            if term.op in (*OPPOSITE, "absolute")
        }
        if not options or len(options) > 1 and math.prod(map(len, options.values())) > MOST_BRANCHES:
            return None
        term = next(iter(options))
        rest, factor = (
            Sum(whole.affine, {k: v for k, v in whole.terms.items() if k is not term}).value,
            whole.terms[term],
        )
        fluxes = [self.flux(ex.add(ex.multiply(factor, each), rest), sense) for each in options[term]]
        rising = term.op != "minimum"
        return _by_sign(
            factor, lambda sign: functools.reduce(ex.maximum if (sign > 0) == rising else ex.minimum, fluxes)
        )

    def _listed(self, whole: Sum, sense: int) -> Value | None:
        """A long max of affine branches, or of minima of them. Or the same with max and min exchanged."""
        ((term, factor),) = whole.terms.items()
        if term.op not in OPPOSITE or ex.variables_of(factor) or (np.any(factor < 0) and np.any(factor > 0)):
            return None
        rows = []
        for outer in branches(term, term.op):
            own = Sum.of(outer)
            inner, scale = next(iter(own.terms.items()), (0.0, 1.0))
            if len(own.terms) > 1 or not isinstance(scale, float):
                return None
            rest = Sum(own.affine).value
            rows.append(
                [
                    ex.add(ex.multiply(scale, each), rest)
                    for each in branches(inner, OPPOSITE[term.op] if scale > 0 else term.op)
                ]
            )
        if sum(map(len, rows)) <= WRITTEN_OUT or any(name != "p" for name, _ in ex.variables_of(whole.value)):
            return None
        if any(Sum.of(each).terms for row in rows for each in row):
            return None
        rest, width = Sum(whole.affine).value, max(map(len, rows))

        def entries() -> Iterator[Sequence[Value]]:
            for each in (row[min(k, len(row) - 1)] for row in rows for k in range(width)):
                affine = Sum.of(ex.add(ex.multiply(factor, each), rest), float(sense)).affine
                yield [affine.get(axis, 0.0) for axis in (*range(len(self.minus)), ONE)]

        outer_sign = sense * (1 if term.op == "maximum" else -1) * (-1 if np.any(factor < 0) else 1)
        return sense * 1.0 * upwinded(self.lists.add(entries(), len(rows), width, outer_sign), self.minus, self.plus)

    def _of_quadratic(self, whole: Sum, sense: int) -> Value | None:
        if (form := whole.quadratic()) is None or len(axes := axes_of(whole.value)) > MOST_AXES:
            return None

        def convex(sign: int) -> Value:
            signed: Quadratic = {pair: ex.multiply(float(sign), entry) for pair, entry in form.items()}
            return sign * 1.0 * quadratic_flux(signed, None, *self._slopes(sense * sign))

        if len(axes) == 1:
            return _by_sign(form[min(axes), min(axes)], convex)
        for sign in (1, -1):
            if is_semidefinite({(i, j): sign * 1.0 * form[i, j] for i in axes for j in axes}):
                return convex(sign)
        raise Untraceable("it has a quadratic in the slopes that is neither convex nor concave")

    def _of_norm(self, whole: Sum, sense: int) -> Value | None:
        """The root of a quadratic, with a drift."""
        (term, factor), *others = whole.terms.items()
        form = Sum.of(term.args[0]).quadratic() if term.op == "sqrt" and not others else None
        if form is None or len(axes_of(term)) > MOST_AXES or not is_semidefinite(form):
            return None
        scaled = {pair: ex.multiply(ex.multiply(factor, factor), entry) for pair, entry in form.items()}

        def convex(sign: int) -> Value:
            drift = {axis: ex.multiply(float(sign), each) for axis, each in whole.affine.items()}
            return sign * 1.0 * quadratic_flux(scaled, drift, *self._slopes(sense * sign))

        return _by_sign(factor, convex)

    def _of_one_slope(self, whole: Sum, sense: int) -> Value | None:
        if len(ex.variables_of(value := whole.value)) > 1:
            return None
        (axis,) = axes_of(value)
        return turning_flux(value, ex.variable("p", axis), *(side[axis] for side in self._slopes(sense)))


def upwinded(affine: dict[int, Value], minus: Slopes, plus: Slopes) -> Value:
    """Each slope comes from the side that its factor calls for."""
    return ex.total(
        ex.multiply(factor, 1.0 if axis == ONE else _by_sign(factor, {1: minus[axis], -1: plus[axis]}.__getitem__))
        for axis, factor in affine.items()
    )


def _by_sign(factor: Value, case: Callable[[int], Value]) -> Value:
    """`case` of 1 where the factor is positive, and of -1 elsewhere. One that no node needs is left out."""
    if not isinstance(factor, Expression):
        for sign in (1, -1):
            if not np.any(sign * factor < 0):
                return case(sign)
    return ex.where(ex.deferred("greater", factor, 0.0), case(1), case(-1))
