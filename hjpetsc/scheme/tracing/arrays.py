"""Arrays of expressions, which take the place of p and u while H is called, and record what NumPy does to them."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Untraceable, Value


def _truth(test: Callable[[Value, Value], Value], flipped: bool = False) -> Callable[[Value, Value], Value]:
    return lambda a, b: ex.where(test(b, a) if flipped else test(a, b), 1.0, 0.0)


UFUNCS: dict[str, Callable[..., Value]] = {
    **{name: functools.partial(ex.apply, name) for name in (*ex.FUNCTIONS, "absolute")},
    **{name: getattr(ex, name) for name in ("add", "multiply", "divide", "power", "maximum", "minimum")},
    "fmax": ex.maximum,
    "fmin": ex.minimum,
    "float_power": ex.power,
    "fabs": lambda a: ex.apply("absolute", a),
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "negative": lambda a: -a,
    "subtract": lambda a, b: ex.add(a, -b),
    "square": lambda a: ex.multiply(a, a),
    "reciprocal": lambda a: ex.divide(1.0, a),
    "hypot": lambda a, b: ex.apply("sqrt", ex.add(ex.multiply(a, a), ex.multiply(b, b))),
    "exp2": lambda a: ex.apply("exp", math.log(2) * a),
    "log2": lambda a: ex.apply("log", a) / math.log(2),
    "log10": lambda a: ex.apply("log", a) / math.log(10),
    "sign": lambda a: ex.where(ex.greater(a, 0.0), 1.0, ex.where(ex.greater(0.0, a), -1.0, 0.0)),
    "greater": _truth(ex.greater),
    "greater_equal": _truth(ex.at_least),
    "less": _truth(ex.greater, flipped=True),
    "less_equal": _truth(ex.at_least, flipped=True),
    **dict.fromkeys(("logical_and", "bitwise_and"), ex.multiply),
    **dict.fromkeys(("logical_or", "bitwise_or"), ex.maximum),
    **dict.fromkeys(("logical_not", "invert"), lambda a: 1.0 - a),
}


class TracedArray(np.lib.mixins.NDArrayOperatorsMixin):
    """`items` has one entry on its `axis`, which counts from the end and stands for all the `nodes`."""

    dtype = np.dtype(float)
    # NumPy's functions, as `functions` spells them for these arrays.
    functions: dict[str, Callable[..., Any]] = {}

    def __init__(self, items: Array, axis: int, nodes: int) -> None:
        self.items, self.axis, self.nodes = items, axis, nodes

    @classmethod
    def of(cls, values: Sequence[Value], nodes: int) -> "TracedArray":
        return cls(np.array(values, object)[:, None], -1, nodes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.nodes if k - self.ndim == self.axis else n for k, n in enumerate(self.items.shape))

    @property
    def ndim(self) -> int:
        return self.items.ndim

    @property
    def size(self) -> int:
        return self.items.size * self.nodes

    @property
    def T(self) -> "TracedArray":
        return self.rearranged(np.transpose)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["TracedArray"]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> "TracedArray":
        return self.rearranged(lambda items: items[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self.items[index] = self[index].lifted(value)

    def __getattr__(self, name: str) -> Any:
        if name not in self.functions:
            raise AttributeError(f"it uses the attribute {name} of p or u")
        return functools.partial(self.functions[name], self)

    def __bool__(self) -> bool:
        raise Untraceable("it branches on p or u")

    def __array__(self, *args: Any, **keywords: Any) -> Array:
        raise Untraceable("it hands p or u to code that needs their values")

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function.__name__ not in self.functions:
            raise Untraceable(f"it calls {function.__name__} on p or u")
        return self.functions[function.__name__](*args, **keywords)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, out: Any = None, **keywords: Any) -> Any:
        name = ufunc.__name__.removeprefix("true_")
        if method == "reduce" and name in UFUNCS:
            result = self.reduced(UFUNCS[name], keywords.pop("axis", 0), **keywords)
        elif method == "__call__" and name in UFUNCS and not keywords:
            result = self.mapped(UFUNCS[name], *args)
        elif method == "__call__" and name in self.functions:
            result = self.functions[name](*args, **keywords)
        else:
            raise Untraceable(f"it calls {name} on p or u")
        if out and isinstance(out[0], TracedArray):
            out[0].items[...] = result.items
        return result

    def lifted(self, other: Any) -> Array:
        """The items of another operand, which lines up with this one from the last axis."""
        if isinstance(other, TracedArray):
            if other.axis != self.axis:
                raise Untraceable("it mixes the values of different nodes")
            return other.items
        other = np.asarray(other, float)
        if other.ndim < -self.axis or other.shape[self.axis] == 1:
            return other.astype(object)
        along = np.moveaxis(other, self.axis, -1)
        items = np.empty((*along.shape[:-1], 1), object)
        for index in np.ndindex(along.shape[:-1]):
            items[(*index, 0)] = ex.coefficient(np.broadcast_to(along[index], self.nodes))
        return np.moveaxis(items, -1, self.axis)

    def mapped(self, function: Callable[..., Value], *operands: Any) -> "TracedArray":
        items = np.frompyfunc(function, len(operands), 1)(*map(self.lifted, operands))
        return TracedArray(items, self.axis, self.nodes)

    def reduced(self, function: Callable[..., Value], axis: Any = None, keepdims: bool = False) -> "TracedArray":
        axes = tuple(range(self.ndim)) if axis is None else tuple(np.atleast_1d(axis) % self.ndim)
        if self.axis % self.ndim in axes:
            raise Untraceable("it mixes the values of different nodes")
        result = self
        for each in axes:
            items = np.frompyfunc(function, 2, 1).reduce(result.items, each, keepdims=True)
            result = TracedArray(items, self.axis, self.nodes)
        return result if keepdims else result.rearranged(lambda items: items.squeeze(axes))

    def rearranged(self, move: Callable[..., Any], *others: Any) -> "TracedArray":
        """After `move` of its items, or of those of the `others`. A trial with two nodes tracks their axis."""
        operands = [self.lifted(each) for each in others or [self]]
        items, trial = move(*operands), move(*(np.repeat(each, 2, self.axis) for each in operands))
        grown = [k for k in range(-getattr(items, "ndim", 0), 0) if (items.shape[k], trial.shape[k]) == (1, 2)]
        if len(grown) != 1 or trial.size != 2 * items.size:
            raise Untraceable("it picks out some of the nodes")
        return TracedArray(items, grown[0], self.nodes)
