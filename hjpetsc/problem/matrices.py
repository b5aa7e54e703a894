"""Vectors and matrices of fields, which are given entry by entry or by one function of x."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.problem.fields import Field, as_field

Matrix = tuple[tuple[Field, ...], ...]


@dataclass(frozen=True)
class Switching:
    """The generator of the switches between regimes. With `has_axis`, the problem's last axis counts them."""

    rates: Matrix
    has_axis: bool = False


def component(source: Any, index: tuple[int, ...], size: int, role: str) -> Any:
    def pick(whole: Any) -> Any:
        for k in index:
            if not _has_length(whole) or len(whole) != size:
                raise InputError(f"the {role} must have {' x '.join([str(size)] * len(index))} components")
            whole = whole[k]
        return whole

    return (lambda x: pick(source(x))) if callable(source) else pick(source)


def matrix_of(source: Any, size: int, role: str) -> Matrix:
    return tuple(
        tuple(as_field(component(source, (i, j), size, role), f"entry [{i}][{j}] of the {role}") for j in range(size))
        for i in range(size)
    )


def switching_of(source: Any, centre: Array) -> Switching:
    """A function is called at the `centre` of the box, to count the regimes."""
    if isinstance(source, Switching):
        return Switching(matrix_of(source.rates, len(source.rates), "switching"), source.has_axis)
    rows = source(np.append(centre, 0.0)[:, None]) if callable(source) else source
    if not _has_length(rows) or not len(rows):
        raise InputError(f"switching must be a square matrix of rates, with a row for each regime, not {rows!r}")
    return Switching(matrix_of(source, len(rows), "switching"))


def _has_length(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
