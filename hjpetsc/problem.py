"""What is solved: -epsilon Lap u + H(grad u, u, x) + theta u = 0 on a box."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .checks import one_of, real
from .errors import InputError
from .fields import Field, per_node
from .grid import MIN_NODES, Array, Box, Grid

FACES = ("dirichlet", "open", "periodic")


@dataclass(frozen=True, eq=False)
class Problem:
    """A stationary Hamilton-Jacobi problem in 1 to 3 dimensions.

    `hamiltonian(p, u, x, **coefficients)` works node by node on arrays: `p[i]`, `u`, `x[i]` and each
    coefficient hold one value per node. `boundary`, `exact`, `target`, `obstacle` and the values of
    `coefficients` are each a function of `x`, a number, an array of node values or the path of one.
    u is 0 at the points `sources`. `scheme_defaults` holds the `gamma` and `c` that suit this problem.
    """

    hamiltonian: Callable[..., Any]
    box: Any
    boundary: Any = 0.0
    theta: float = 0.0
    epsilon: float = 0.0
    exact: Any = None
    _: KW_ONLY
    faces: Any = "dirichlet"
    target: Any = None
    obstacle: Any = None
    sources: Any = ()
    coefficients: Mapping[str, Any] = field(default_factory=dict)
    scheme_defaults: Mapping[str, float] = field(default_factory=dict)
    name: str = "custom"

    def __post_init__(self) -> None:
        if not callable(self.hamiltonian):
            raise InputError(f"hamiltonian must be a function of (p, u, x), not {self.hamiltonian!r}")
        box = checked_box(self.box)
        faces = _checked_faces(self.faces, len(box))
        tidy = {
            "box": box,
            "faces": faces,
            "theta": real(self.theta, "theta", 0.0),
            "epsilon": real(self.epsilon, "epsilon", 0.0),
            "sources": tuple(map(tuple, checked_points(self.sources, box, _wraps(faces), "source").tolist())),
            "coefficients": {name: _field(value, name) for name, value in self.coefficients.items()},
            "boundary": _field(0.0 if self.boundary is None else self.boundary, "boundary"),
        }
        for role in ("exact", "target", "obstacle"):
            if getattr(self, role) is not None:
                tidy[role] = _field(getattr(self, role), role)
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        for name in self.scheme_defaults:
            one_of(name, "scheme default", ("gamma", "c"))
        if self.sources and self.epsilon:
            raise InputError("point sources need epsilon = 0: with viscosity, give a target of finite size")

    @property
    def dim(self) -> int:
        return len(self.box)


def grid_of(problem: Problem, shape: Any) -> Grid:
    """The problem's grid with `shape` nodes: one count for all axes, or one for each."""
    counts = [shape] if np.ndim(shape) == 0 else list(shape)
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in counts):
        raise InputError(f"the grid must be given as whole numbers of nodes, not {shape!r}")
    if len(counts) not in (1, problem.dim):
        raise InputError(f"the grid has {len(counts)} sizes, but the problem has {problem.dim} dimensions")
    if min(counts) < MIN_NODES:
        raise InputError(f"too few nodes: the stencil needs {MIN_NODES} on each axis, not {min(counts)}")
    return Grid(problem.box, tuple(map(int, counts)) * (problem.dim // len(counts)), _wraps(problem.faces))


def fields_of(problem: Problem) -> list[Field]:
    given = [
        *problem.coefficients.values(),
        problem.boundary,
        problem.target,
        problem.obstacle,
        problem.exact,
    ]
    return [item for item in given if item is not None]


def data_shape(problem: Problem) -> tuple[int, ...] | None:
    """The shape of the problem's first array, which is the natural grid for it."""
    return next((item.data.shape for item in fields_of(problem) if item.data is not None), None)


def evaluate_hamiltonian(problem: Problem, p: Array, u: Array, x: Array, values: Mapping[str, Array]) -> Array:
    """H at some nodes. The arguments are read-only, so that a stray `+=` in H cannot corrupt the solve."""
    if not u.size:
        return np.zeros(0)
    p, u = p.view(), u.view()
    p.flags.writeable = u.flags.writeable = False
    with np.errstate(all="ignore"):
        return per_node(problem.hamiltonian(p, u, x, **values), u.size, "the Hamiltonian")


def checked_box(box: Any) -> Box:
    try:
        bounds = np.atleast_2d(np.array(box, dtype=float))
    except (TypeError, ValueError):
        bounds = np.zeros(0)
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not 1 <= len(bounds) <= 3 or not np.isfinite(bounds).all():
        raise InputError(f"box must be 1 to 3 pairs (low, high) of finite numbers, not {box!r}")
    for axis, (low, high) in enumerate(bounds):
        if low >= high:
            raise InputError(f"the box is reversed or empty on axis {axis}: {low:g} is not below {high:g}")
    return tuple((float(low), float(high)) for low, high in bounds)


def checked_points(points: Any, box: Box, periodic: Sequence[bool], role: str) -> Array:
    """Points as an (m, dim) array inside the box, with periodic coordinates wrapped."""
    dim = len(box)
    try:
        table = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"each {role} must be {dim} numbers, but got {points!r}") from None
    if table.size and table.shape[-1:] != (dim,) and not (dim == 1 and table.ndim <= 1):
        raise InputError(f"each {role} needs {dim} coordinates, but the {role}s have the shape {table.shape}")
    table = table.reshape(-1, dim)
    low, high = np.array(box).T
    slack = 1e-12 * np.maximum(np.abs(low), np.abs(high))
    inside = np.isfinite(table) & (np.array(periodic) | ((table >= low - slack) & (table <= high + slack)))
    if not inside.all():
        stray = tuple(table[np.argmin(inside.all(axis=1))].tolist())
        raise InputError(f"the {role} {stray} lies outside the box {list(box)}")
    return np.where(periodic, low + (table - low) % (high - low), np.clip(table, low, high))


def _field(source: Any, role: str) -> Field:
    return source if isinstance(source, Field) else Field(source, role)


def _wraps(faces: Sequence[tuple[str, str]]) -> tuple[bool, ...]:
    return tuple(low == "periodic" for low, _ in faces)


def _checked_faces(faces: Any, dim: int) -> tuple[tuple[str, str], ...]:
    entries = [faces] * dim if isinstance(faces, str) else faces
    if not isinstance(entries, Sequence) or len(entries) != dim:
        raise InputError(f"faces must be one word, or one entry for each of the {dim} axes, not {faces!r}")
    pairs = []
    for axis, entry in enumerate(entries):
        pair = (entry, entry) if isinstance(entry, str) else entry
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(f"the faces of axis {axis} must be a word or a (low, high) pair, not {entry!r}")
        low, high = (one_of(word, "face", FACES) for word in pair)
        if (low == "periodic") != (high == "periodic"):
            raise InputError(f"axis {axis} is periodic at one end only: it must be at both or at neither")
        pairs.append((low, high))
    return tuple(pairs)
