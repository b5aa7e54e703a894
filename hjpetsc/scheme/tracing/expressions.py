"""Expressions in a few variables. Whatever involves none of them is computed at once, and becomes a coefficient.

A coefficient is a float, or an array with a value for each node. Equal expressions are one object.
"""

import functools
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

# An Expression or a coefficient.
Value = Any
Variable = tuple[str, int]
# It keeps 0 / 0 away, and its square is still a normal number.
TINY = 1e-150


class Untraceable(Exception):
    """Its text says what H does that has no expression, or no monotone flux."""


class Expression:
    """`op` is "variable", "where", or the name of a NumPy ufunc."""

    __slots__ = ("op", "args", "variables", "__weakref__")
    __array_ufunc__ = None

    def __init__(self, op: str, args: tuple[Value, ...], variables: frozenset[Variable]) -> None:
        self.op, self.args, self.variables = op, args, variables

    def __add__(self, other: Value) -> Value:
        return add(self, other)

    def __mul__(self, other: Value) -> Value:
        return multiply(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return multiply(-1.0, self)

    def __sub__(self, other: Value) -> Value:
        return add(self, -other)

    def __rsub__(self, other: Value) -> Value:
        return add(-self, other)

    def __truediv__(self, other: Value) -> Value:
        return divide(self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return divide(other, self)


_known: weakref.WeakValueDictionary[tuple[Any, ...], Expression] = weakref.WeakValueDictionary()


@functools.cache
def variable(name: str, index: int = 0) -> Expression:
    return Expression("variable", (), frozenset([(name, index)]))


def variables_of(value: Value) -> frozenset[Variable]:
    return value.variables if isinstance(value, Expression) else frozenset()


def coefficient(values: Any) -> Value:
    """A float if all nodes agree."""
    if isinstance(values, float):
        return float(values)
    values = np.asarray(values, float)
    first = values.flat[0]
    is_even = not any(values.strides) or (values.flat[-1] == first and (values == first).all())
    return float(first) if is_even else np.ascontiguousarray(values)


def is_number(value: Value, number: float) -> bool:
    return isinstance(value, float) and value == number


def apply(op: str, *args: Value) -> Value:
    if not any(isinstance(each, Expression) for each in args):
        return coefficient(getattr(np, op)(*args))
    return deferred(op, *args)


def deferred(op: str, *args: Value) -> Expression:
    """Not computed at once even from coefficients, which spares an array."""
    key = (op, *(each if isinstance(each, float) else (id(each),) for each in args))
    if (found := _known.get(key)) is None:
        found = _known[key] = Expression(op, args, frozenset().union(*map(variables_of, args)))
    return found


def add(a: Value, b: Value) -> Value:
    return b if is_number(a, 0) else a if is_number(b, 0) else apply("add", a, b)


def total(values: Iterable[Value]) -> Value:
    return functools.reduce(add, values, 0.0)


def multiply(a: Value, b: Value) -> Value:
    a, b = (b, a) if isinstance(b, float) or not isinstance(b, Expression) and isinstance(a, Expression) else (a, b)
    if is_number(a, 0) or is_number(b, 0):
        return 0.0
    if isinstance(a, float) and isinstance(b, Expression) and b.op == "multiply" and isinstance(b.args[0], float):
        return multiply(a * b.args[0], b.args[1])
    return b if is_number(a, 1) else a if is_number(b, 1) else apply("multiply", a, b)


def divide(a: Value, b: Value) -> Value:
    if is_number(a, 0):
        return 0.0
    return apply("divide", a, b) if isinstance(b, Expression) else multiply(a, apply("divide", 1.0, b))


def power(a: Value, b: Value) -> Value:
    if is_number(b, 2):
        return multiply(a, a)
    if is_number(b, 0.5):
        return apply("sqrt", a)
    if isinstance(b, float) and b < 0:
        return divide(1.0, power(a, -b))
    return 1.0 if is_number(b, 0) else a if is_number(b, 1) else apply("power", a, b)


def where(condition: Value, chosen: Value, other: Value) -> Value:
    if not isinstance(condition, Expression) and isinstance(condition := coefficient(condition), float):
        return chosen if condition else other
    same = chosen is other or isinstance(other, float) and is_number(chosen, other)
    return chosen if same else apply("where", condition, chosen, other)


maximum, minimum, greater, at_least = (
    functools.partial(apply, op) for op in ("maximum", "minimum", "greater", "greater_equal")
)

# For each smooth function of one argument: its derivative, from the argument and the value, and whether it rises.
FUNCTIONS: dict[str, tuple[Callable[[Value, Value], Value], bool]] = {
    "sqrt": (lambda a, f: 0.5 / (f + TINY), True),
    "cbrt": (lambda a, f: 1.0 / (3.0 * f * f + TINY), True),
    "exp": (lambda a, f: f, True),
    "expm1": (lambda a, f: f + 1.0, True),
    "log": (lambda a, f: 1.0 / a, True),
    "log1p": (lambda a, f: 1.0 / (a + 1.0), True),
    "sinh": (lambda a, f: apply("cosh", a), True),
    "tanh": (lambda a, f: 1.0 - f * f, True),
    "arcsinh": (lambda a, f: power(a * a + 1.0, -0.5), True),
    "arctan": (lambda a, f: 1.0 / (a * a + 1.0), True),
    "cosh": (lambda a, f: apply("sinh", a), False),
    "sin": (lambda a, f: apply("cos", a), False),
    "cos": (lambda a, f: -apply("sin", a), False),
}


def ordered(results: Iterable[Value]) -> list[Expression]:
    """Every part of the results, each after its arguments. Long chains would be too deep for recursion."""
    done: dict[int, Expression] = {}
    stack = [(each, False) for each in results]
    while stack:
        part, is_ready = stack.pop()
        if is_ready:
            done[id(part)] = part
        elif isinstance(part, Expression) and id(part) not in done:
            stack += [(part, True), *((each, False) for each in part.args)]
    return list(done.values())


def substituted(value: Value, replacements: Mapping[Expression, Value]) -> Value:
    new: dict[int, Value] = {}
    for part in ordered([value]):
        args = [new.get(id(each), each) for each in part.args]
        new[id(part)] = apply(part.op, *args) if args else replacements.get(part, part)
    return new.get(id(value), value)


def derivative(value: Value, wanted: Expression) -> Value:
    """In forward mode. At a kink it is that of one side."""
    found: dict[int, Value] = {id(wanted): 1.0}
    for part in ordered([value]):
        if part.args and wanted.variables <= part.variables:
            found[id(part)] = _chain_rule(part, [found.get(id(each), 0.0) for each in part.args])
    return found.get(id(value), 0.0)


def _chain_rule(part: Expression, changes: list[Value]) -> Value:
    a, b, da, db = part.args[0], part.args[-1], changes[0], changes[-1]
    match part.op:
        case "add":
            return add(da, db)
        case "multiply":
            return multiply(2.0, multiply(a, da)) if a is b else add(multiply(da, b), multiply(a, db))
        case "divide":
            return divide(add(da, -multiply(part, db)), b)
        case "power":
            by_base = multiply(b, power(a, add(b, -1.0)))
            return add(_scaled(by_base, da), 0.0 if is_number(db, 0) else part * apply("log", a) * db)
        case "maximum" | "minimum":
            return where(greater(*(part.args if part.op == "maximum" else part.args[::-1])), da, db)
        case "absolute":
            return where(greater(0.0, a), -da, da)
        case "where":
            return where(a, changes[1], db)
        case "greater" | "greater_equal" | "logical_and":
            return 0.0
    return _scaled(FUNCTIONS[part.op][0](a, part), da)


def _scaled(slope: Value, change: Value) -> Value:
    """An argument that is held at the edge of a function's domain changes nothing, though the slope there be inf."""
    return where(greater(apply("absolute", change), 0.0), multiply(slope, change), 0.0)
