"""Upwinding in other bases than the axes: the metric that tells which, and H's slopes in each."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.scheme.links import Links
from hjpetsc.scheme.tracing import expressions as ex
from hjpetsc.scheme.tracing.expressions import Untraceable, Value
from hjpetsc.scheme.tracing.forms import ONE, Sum
from hjpetsc.scheme.tracing.functions import trace

# A speed counts as at least this share of the top speed, so that the metric is finite.
SLOWEST = 1e-3
# Between them, they hold every neighbour that touches a node (Hassouna and Farag, 2007), and favour no axis.
CORNER_BASES: dict[int, list[list[tuple[int, ...]]]] = {
    1: [],
    2: [[(1, 1), (1, -1)]],
    3: [
        [(1, 0, 0), (0, 1, 1), (0, 1, -1)],
        [(0, 1, 0), (1, 0, 1), (1, 0, -1)],
        [(0, 0, 1), (1, 1, 0), (1, -1, 0)],
        [(0, 1, 1), (1, 1, -1), (1, -1, 1)],
        [(0, 1, -1), (1, 1, 1), (1, -1, -1)],
        [(1, 0, 1), (1, -1, -1), (1, 1, -1)],
        [(1, 0, -1), (1, 1, 1), (1, -1, 1)],
        [(1, 1, 0), (1, -1, 1), (1, -1, -1)],
        [(1, -1, 0), (1, 1, 1), (1, 1, -1)],
    ],
}


def traced_metric(problem: Problem, x: Array, values: Mapping[str, Array]) -> tuple[Array, int] | None:
    """`_metric` at the points `x`. A few of them rule most H out, for any coefficients."""
    hamiltonian, few = as_hamiltonian(problem.hamiltonian), slice(None, None, x.shape[1] // 3 + 1)
    try:
        terms = Sum.of(trace(hamiltonian, x[:, few], {name: each[few] for name, each in values.items()})).terms
        if any(term.op not in ("sqrt", "multiply") for term in terms):
            return None
        return _metric(trace(hamiltonian, x, values), len(x))
    except (Untraceable, RecursionError):
        return None


def _metric(value: Value, dim: int) -> tuple[Array, int] | None:
    """If the slopes with H = 0 form an ellipsoid that does not follow the axes: the metric[i, j, node or 1] of travel
    times, but for its drift, and 1 or -1 for a convex or concave H. It is NaN where some direction is barred.
    """
    whole = Sum.of(value)
    cost, roots = whole.affine.pop(ONE, 0.0), [term for term in whole.terms if term.op == "sqrt"]
    is_norm = len(roots) == len(whole.terms) == 1
    form = Sum.of(roots[0].args[0]).quadratic() if is_norm else whole.quadratic()
    pairs = list(itertools.product(range(dim), repeat=2))
    if form is None or not all(pair in form for pair in pairs):
        return None
    factor, drift = (whole.terms[roots[0]], whole.affine) if is_norm else (1.0, {})
    entries = [factor * factor * form[i, j] - drift.get(i, 0.0) * drift.get(j, 0.0) for i, j in pairs]
    if any(map(ex.variables_of, [factor, *entries])) or not any(
        np.any(entries[i * dim + j]) for i, j in pairs if i < j
    ):
        return None
    size = 1.0 if ex.variables_of(cost) else np.abs(cost) ** (1 + is_norm)
    sense = -1 if np.any(factor * form[0, 0] < 0) else 1
    *entries, size = np.broadcast_arrays(np.zeros(1), *entries, size)[1:]
    dual = np.reshape(entries, (dim, dim, -1)) * (1 if is_norm else sense)
    dual += SLOWEST**2 * np.einsum("iin->n", dual) * np.eye(dim)[..., None]
    inverse, determinant = _adjugate(dual)
    is_definite = (dual[0, 0] > 0) & (inverse[-1, -1] > 0) & (determinant > 0)
    return inverse * np.where(is_definite, size / determinant, np.nan), sense


def slopes_in(basis: Sequence[int], links: Links) -> tuple[list[list[Value]], Value]:
    """[axis][direction of the basis]: the factors that give p from the differences. And where it is a basis."""
    h, dim, axes = links.cells.spacing, len(basis), len(links.cells.spacing)
    steps = [np.eye(dim, dtype=np.int8)[:, [k]] if k < axes else links.steps[k - axes][:dim] for k in basis]
    inverse, determinant = _adjugate(np.array(np.broadcast_arrays(*steps), float))
    inverse = np.where(determinant, inverse / np.where(determinant, determinant, 1.0), np.eye(dim)[..., None])
    factors = [
        [ex.coefficient(entry * (h[k] if k < axes else 1.0) / h[axis]) for entry, k in zip(row, basis, strict=True)]
        for axis, row in enumerate(inverse)
    ]
    return factors, ex.coefficient(determinant != 0)


def _adjugate(matrix: Array) -> tuple[Array, Array]:
    """Of matrix[i, j, node] in up to three dimensions, with the determinant. It is exact for integers."""
    if len(matrix) == 1:
        adjugate = np.ones(matrix.shape)
    elif len(matrix) == 2:
        adjugate = np.array([[matrix[1, 1], -matrix[0, 1]], [-matrix[1, 0], matrix[0, 0]]])
    else:
        adjugate = np.array([np.cross(matrix[k - 2], matrix[k - 1], axis=0) for k in range(3)]).swapaxes(0, 1)
    return adjugate, (matrix[0] * adjugate[:, 0]).sum(axis=0)
