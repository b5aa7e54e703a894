"""NumPy's functions for traced arrays, and the call of H that records them."""

import functools
import string
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.arrays import TracedArray
from hjpetsc.scheme.tracing.expressions import Expression, Untraceable, Value


def trace(function: Callable[..., Any], x: Array, values: Mapping[str, Any]) -> Value:
    """`function(p, u, x, **values)` as an expression in the variables p and u, and in any among the values."""
    dim, nodes = x.shape
    p, u = (
        TracedArray.of([ex.variable("p", k) for k in range(dim)], nodes),
        TracedArray.of([ex.variable("u")], nodes)[0],
    )
    try:
        with _seeing_into_lists(getattr(function, "__globals__", {})), np.errstate(all="ignore"):
            (value,) = u.lifted(function(p, u, x, **values)).flat
    except Untraceable:
        raise
    except Exception as error:
        raise Untraceable(f"tracing it raised {type(error).__name__}: {error}") from None
    return value


def _traced_in(value: Any) -> TracedArray | None:
    if isinstance(value, list | tuple):
        return next((found for each in value if (found := _traced_in(each)) is not None), None)
    return value if isinstance(value, TracedArray) else None


def _array(value: Any, *args: Any, **keywords: Any) -> Any:
    return _joined(np.stack, value) if isinstance(value, list | tuple) and _traced_in(value) is not None else value


def _joined(join: Callable[..., Any], parts: Any, *args: Any, **keywords: Any) -> TracedArray:
    parts = [_array(each) for each in parts]
    model: Any = _traced_in(parts)
    return model.rearranged(lambda *items: join(items, *args, **keywords), *parts)


def _moved(move: Callable[..., Any], array: TracedArray, *args: Any, **keywords: Any) -> TracedArray:
    return array.rearranged(lambda items: move(items, *args, **keywords))


def _reduced(function: Callable[..., Value], array: Any, axis: Any = None, keepdims: bool = False) -> TracedArray:
    return _array(array).reduced(function, axis, keepdims)


def _norm(array: Any, ord: float | None = None, axis: Any = None, keepdims: bool = False) -> Any:
    array, order = _array(array), ord or 2
    if order == np.inf:
        return abs(array).max(axis, keepdims)
    return ((array if order == 2 else abs(array)) ** order).sum(axis, keepdims) ** (1 / order)


def _choice(test: Value, chosen: Value, other: Value) -> Value:
    """A choice between the two sides of its own comparison is a max or a min."""
    if isinstance(test, Expression) and test.op == "where" and isinstance(test.args[0], Expression):
        comparison, *truth = test.args
        if comparison.op.startswith("greater") and all(map(ex.is_number, truth, (1, 0))):
            test = comparison
            for extremum, pair in ((ex.maximum, (chosen, other)), (ex.minimum, (other, chosen))):
                if ex.apply(comparison.op, *pair) is comparison:
                    return extremum(*pair)
    return ex.where(test, chosen, other)


def _where(*operands: Any) -> TracedArray:
    model: Any = _traced_in(operands)
    return model.mapped(_choice, *operands)


def _clip(array: Any, low: Any = None, high: Any = None, min: Any = None, max: Any = None) -> Any:
    for extremum, limit in ((np.maximum, low), (np.maximum, min), (np.minimum, high), (np.minimum, max)):
        array = array if limit is None else extremum(array, limit)
    return array


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    arrays = [each if isinstance(each, TracedArray) else np.asarray(each) for each in map(_array, operands)]
    given, arrow, wanted = subscripts.replace(" ", "").partition("->")
    widths = [
        each.ndim - len(term) + 3 if "..." in term else 0 for term, each in zip(given.split(","), arrays, strict=True)
    ]
    dots = string.digits[: max(widths)]
    terms = [term.replace("...", dots[len(dots) - n :]) for term, n in zip(given.split(","), widths, strict=True)]
    once = "".join(sorted(letter for letter in given if letter.isalpha() and given.count(letter) == 1))
    kept = wanted.replace("...", dots) if arrow else dots + once
    letters = [*sorted(set("".join(terms)) - set(kept)), *kept]
    aligned = [
        np.transpose(each, [term.index(k) for k in letters if k in term])[
            tuple(slice(None) if k in term else None for k in letters)
        ]
        for term, each in zip(terms, arrays, strict=True)
    ]
    product = functools.reduce(np.multiply, aligned)
    return product.sum(tuple(range(len(letters) - len(kept)))) if len(letters) > len(kept) else product


def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = _array(a), _array(b)
    first, second = list(string.ascii_lowercase[: np.ndim(a)]), list(string.ascii_uppercase[: np.ndim(b)])
    for i, j in zip(*map(np.atleast_1d, axes if np.iterable(axes) else (range(-axes, 0), range(axes))), strict=True):
        second[j] = first[i]
    kept = [letter for letter in first + second if (letter in first) != (letter in second)]
    return _einsum(f"{''.join(first)},{''.join(second)}->{''.join(kept)}", a, b)


def _matmul(a: Any, b: Any) -> Any:
    a, b = _array(a), _array(b)
    rows, columns = "...i" * (np.ndim(a) > 1), "k" * (np.ndim(b) > 1)
    return _einsum(f"{rows}j,{'...' * len(columns)}j{columns}->...{rows[3:]}{columns}", a, b)


def _filled(array: TracedArray, value: Any, dtype: Any = None) -> TracedArray:
    return array.mapped(lambda _, each: each, array, value)


REDUCTIONS: dict[str, Callable[..., Value]] = {
    "sum": ex.add,
    "prod": ex.multiply,
    "max": ex.maximum,
    "amax": ex.maximum,
}
REDUCTIONS |= {"min": ex.minimum, "amin": ex.minimum}
TracedArray.functions = {
    **{name: functools.partial(_reduced, function) for name, function in REDUCTIONS.items()},
    **{
        name: functools.partial(_joined, getattr(np, name))
        for name in ("stack", "vstack", "concatenate", "column_stack")
    },
    **{
        name: functools.partial(_moved, getattr(np, name))
        for name in ("transpose", "moveaxis", "swapaxes", "expand_dims", "copy", "flip", "atleast_2d")
    },
    **dict.fromkeys(("array", "asarray", "asanyarray", "astype"), _array),
    "mean": lambda array, axis: _array(array).sum(axis) / _array(array).shape[axis],
    "norm": _norm,
    "where": _where,
    "clip": _clip,
    "einsum": _einsum,
    "tensordot": _tensordot,
    "matmul": _matmul,
    "dot": lambda a, b: _tensordot(a, b, (-1, -min(np.ndim(_array(b)), 2))),
    "inner": lambda a, b: _tensordot(a, b, (-1, -1)),
    "full_like": _filled,
    "zeros_like": functools.partial(_filled, value=0.0),
    "ones_like": functools.partial(_filled, value=1.0),
    "empty_like": functools.partial(_filled, value=0.0),
    "shape": lambda array: array.shape,
    "ndim": lambda array: array.ndim,
    "size": lambda array: array.size,
}


class _OnLists:
    """One of NumPy's functions or ufuncs, which first makes a traced array of any list that holds one."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        own = TracedArray.functions.get(self._function.__name__)
        if _traced_in(args) is None:
            return self._function(*args, **keywords)
        return (own or self._function)(*map(_array, args), **keywords)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._function, name)
        return _OnLists(found) if name == "reduce" else found


def _places(space: dict[str, Any]) -> list[tuple[dict[str, Any], str, Any]]:
    return [(space, name, function) for name, function in space.items() if id(function) in TAKE_LISTS]


ON_LISTS = ("array", "asarray", "asanyarray", "mean", "dot", "einsum", "tensordot", "abs", "square", "add", *REDUCTIONS)
TAKE_LISTS = {
    id(np.linalg.norm),
    *(id(getattr(np, name)) for name in (*ON_LISTS, "maximum", "minimum", "fmax", "fmin")),
}
NUMPY_PLACES = [*_places(vars(np)), *_places(vars(np.linalg))]


@contextmanager
def _seeing_into_lists(own_names: dict[str, Any]) -> Iterator[None]:
    """NumPy hands a call over to its arguments, but not to the items of a list, so those functions are wrapped.

    The wrappers change nothing for any other arguments.
    """
    places = [*NUMPY_PLACES, *_places(own_names)]
    try:
        for space, name, function in places:
            space[name] = _OnLists(function)
        yield
    finally:
        for space, name, function in places:
            space[name] = function
