"""The algebraic forms that an expression may have in the slopes: sums, quadratics, and the eikonal equation."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Expression, Value

# A symmetric matrix, by pairs of axes. The axis ONE stands for the factor 1, so it holds the terms of lower degree.
Quadratic = dict[tuple[int, int], Value]
ONE = -1


def axes_of(value: Value) -> frozenset[int]:
    """Those of the slopes that it depends on."""
    return frozenset(index for name, index in ex.variables_of(value) if name == "p")


@dataclass
class Sum:
    """The factors, which depend on no slope, of each slope, of 1, and of each term that is not affine."""

    affine: dict[int, Value] = field(default_factory=dict)
    terms: dict[Expression, Value] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Value, factor: Value = 1.0) -> "Sum":
        found, stack = cls(), [(value, factor)]
        while stack:
            part, factor = stack.pop()
            if not axes_of(part):
                found.affine[ONE] = ex.add(found.affine.get(ONE, 0.0), ex.multiply(factor, part))
            elif part.op == "variable":
                (axis,) = axes_of(part)
                found.affine[axis] = ex.add(found.affine.get(axis, 0.0), factor)
            elif part.op == "add":
                stack += [(each, factor) for each in reversed(part.args)]
            elif part.op == "multiply" and not all(map(axes_of, part.args)):
                scale, scaled = sorted(part.args, key=lambda each: bool(axes_of(each)))
                stack.append((scaled, ex.multiply(factor, scale)))
            elif part.op == "divide" and not axes_of(part.args[1]):
                stack.append((part.args[0], ex.divide(factor, part.args[1])))
            else:
                found.terms[part] = ex.add(found.terms.get(part, 0.0), factor)
        found.affine = {axis: each for axis, each in found.affine.items() if not ex.is_number(each, 0)}
        found.terms = {term: each for term, each in found.terms.items() if not ex.is_number(each, 0)}
        return found

    @property
    def value(self) -> Value:
        slopes = {axis: 1.0 if axis == ONE else ex.variable("p", axis) for axis in self.affine}
        pairs = [*((slopes[axis], each) for axis, each in self.affine.items()), *self.terms.items()]
        return ex.total(itertools.starmap(ex.multiply, pairs))

    def separated(self) -> list["Sum"]:
        """Into sums that share no slope. Each has some terms, or else is all that is left of the affine part."""
        groups: list[tuple[frozenset[int], list[Expression]]] = []
        for term in self.terms:
            joined = [group for group in groups if group[0] & axes_of(term)]
            groups = [group for group in groups if not group[0] & axes_of(term)]
            groups.append((axes_of(term).union(*(g[0] for g in joined)), [t for g in joined for t in g[1]] + [term]))
        left = dict(self.affine)
        sums = [
            Sum({k: left.pop(k) for k in sorted(axes) if k in left}, {term: self.terms[term] for term in terms})
            for axes, terms in groups
        ]
        return [*sums, Sum(left)]

    def quadratic(self) -> Quadratic | None:
        """Its matrix, if every term is a product of two affine factors."""
        products = [(self.affine, {ONE: 1.0}, 1.0)]
        for term, factor in self.terms.items():
            factors = [Sum.of(each) for each in term.args] if term.op == "multiply" else []
            if not factors or any(each.terms for each in factors):
                return None
            products.append((factors[0].affine, factors[1].affine, factor))
        axes = [*sorted(axes_of(self.value)), ONE]
        form: Quadratic = dict.fromkeys(itertools.product(axes, axes), 0.0)
        for first, second, factor in products:
            for (i, a), (j, b) in itertools.product(first.items(), second.items()):
                entry = ex.multiply(factor if i == j else 0.5 * factor, ex.multiply(a, b))
                form[i, j] = form[j, i] = ex.add(form[i, j], entry)
        return form


def branches(value: Value, op: str) -> list[Value]:
    """The arguments of a nest of maxima or of minima, in their order."""
    found, stack = [], [value]
    while stack:
        if isinstance(part := stack.pop(), Expression) and part.op == op:
            stack += reversed(part.args)
        else:
            found.append(part)
    return found


class Eikonal(NamedTuple):
    """H is a multiple of |p| - slowness, or of the difference of their squares. The multiple has the sign `sense`."""

    slowness: Value
    sense: int
    fastest: float  # the largest |dH/dp| where H = 0


def as_eikonal(value: Value, dim: int) -> Eikonal | None:
    if len(axes_of(value)) < dim or ("u", 0) in ex.variables_of(value):
        return None
    whole, exponent = Sum.of(value), 0.5
    cost, weight = -whole.affine.pop(ONE, 0.0), 1.0
    if len(whole.terms) == 1 and not whole.affine and next(iter(whole.terms)).op in ("sqrt", "absolute"):
        ((norm, weight),) = whole.terms.items()
        whole, exponent = Sum.of(norm.args[0] if norm.op == "sqrt" else ex.multiply(*norm.args * 2)), 1.0
    if (form := whole.quadratic()) is None or (0, 0) not in form:
        return None
    for (i, j), entry in form.items():
        if np.any(np.abs(entry - (form[0, 0] if i == j != ONE else 0.0)) > 0):
            return None
    weight = ex.multiply(weight, ex.power(form[0, 0], 0.5 if exponent == 1 else 1.0))
    for sense in (1, -1):
        if not (np.any(sense * weight <= 0) or np.any(sense * cost < 0)):
            slowness = ex.power(ex.divide(cost, weight), exponent)
            speed = sense * weight if exponent == 1 else 2 * sense * weight * slowness
            return Eikonal(slowness, sense, float(np.fmax.reduce(speed, axis=None, initial=0.0)))
    return None
