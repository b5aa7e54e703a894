"""What is solved: -epsilon Lap u + H(grad u, u, x) + theta u = 0 on a box."""

import copy
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from hjpetsc.checks import one_of, real
from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.grids.grid import MAX_DIMENSIONS, ON_NODE, Array, Box, Grid
from hjpetsc.grids.sphere import Sphere, goes_round
from hjpetsc.problem.aliases import BoxLike, Faces, FieldLike, MatrixField, Points
from hjpetsc.problem.fields import Field, as_field, per_node
from hjpetsc.problem.globe import on_sphere, points_on_sphere
from hjpetsc.problem.hamiltonians import as_hamiltonian
from hjpetsc.problem.matrices import Matrix, Switching, matrix_of, switching_of
from hjpetsc.problem.placing.alignment import line_up

FACES = ("dirichlet", "open", "periodic", "reflecting")
CONNECTIVITIES = ("faces", "corners")
SINGLE_FIELDS = ("boundary", "target", "obstacle", "front", "front_times", "lower", "upper", "slope")
NOTHING: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """A stationary Hamilton-Jacobi problem in 1 to 6 dimensions.

    `hamiltonian(p, u, x, **coefficients)` works node by node on arrays: `p[i]`, `u`, `x[i]` and each
    coefficient hold one value per node. A field is a function of `x`, a number, an array of node values or the
    path of one. `epsilon` is one field, or one for each axis. u is 0, or `front_times`, on the zero level of
    `front`, and takes its sign if `signed`. At the points `sources` it is 0, or `start_times`. `lower` and `upper`
    bound it. On a `sphere` of that radius, x holds longitude, latitude and any depth, and p is per unit of length.
    `flux(minus, plus, u, x, **coefficients)` is a monotone flux of H in the backward and forward slopes, for the
    upwind base. `scheme_defaults` holds the `gamma` and `c` that suit this problem. With `connectivity` "corners",
    nodes that touch at a corner are neighbours. `slope` is the outward slope on reflecting faces.

    `diffusion` adds -sum A[i][j] u_ij, and `switching` couples regimes by -sum Q[k][j] u_j. With `second_order`, H
    also gets q[i] = u_ii. If `ergodic`, the number that must be added to make the equation solvable is found too.
    """

    hamiltonian: Callable[..., Any]
    box: Box
    boundary: Field
    theta: float
    epsilon: float | tuple[Field, ...]
    exact: Field | None
    faces: tuple[tuple[str, str], ...]
    target: Field | None
    obstacle: Field | None
    sources: tuple[tuple[float, ...], ...]
    coefficients: Mapping[str, Field]
    scheme_defaults: Mapping[str, float]
    name: str
    lower: Field | None
    upper: Field | None
    front: Field | None
    signed: bool
    start_times: tuple[float, ...] | None
    flux: Callable[..., Any] | None
    front_times: Field | None
    sphere: Sphere | None
    connectivity: str
    diffusion: Matrix | None
    second_order: bool
    switching: Switching | None
    slope: Field | None
    ergodic: bool

    def __init__(
        self,
        hamiltonian: Callable[..., Any],
        box: BoxLike,
        boundary: FieldLike | None = 0.0,
        theta: float = 0.0,
        epsilon: FieldLike | Sequence[FieldLike] = 0.0,
        exact: FieldLike | None = None,
        *,
        faces: Faces = "dirichlet",
        target: FieldLike | None = None,
        obstacle: FieldLike | None = None,
        sources: Points = (),
        coefficients: Mapping[str, FieldLike | Field] = NOTHING,
        scheme_defaults: Mapping[str, float] = NOTHING,
        name: str = "custom",
        lower: FieldLike | None = None,
        upper: FieldLike | None = None,
        front: FieldLike | None = None,
        signed: bool = False,
        start_times: Sequence[float] | Array | None = None,
        flux: Callable[..., Any] | None = None,
        front_times: FieldLike | None = None,
        sphere: float | None = None,
        connectivity: str = "faces",
        diffusion: MatrixField | None = None,
        second_order: bool = False,
        switching: MatrixField | None = None,
        slope: FieldLike | None = None,
        ergodic: bool = False,
    ) -> None:
        if not callable(hamiltonian):
            raise InputError(f"hamiltonian must be a function of (p, u, x), not {hamiltonian!r}")
        if flux is not None and not callable(flux):
            raise InputError(f"flux must be a function of (minus, plus, u, x), not {flux!r}")
        bounds = checked_box(box)
        pairs = _checked_faces(faces, len(bounds))
        optional = {"exact": exact, "target": target, "obstacle": obstacle, "lower": lower, "upper": upper}
        vars(self).update(
            hamiltonian=hamiltonian,
            theta=real(theta, "theta", 0.0),
            epsilon=_checked_epsilon(epsilon, len(bounds)),
            coefficients={role: as_field(value, role) for role, value in coefficients.items()},
            boundary=as_field(0.0 if boundary is None else boundary, "boundary"),
            **{role: None if value is None else as_field(value, role) for role, value in optional.items()},
            scheme_defaults=dict(scheme_defaults),
            name=name,
            front=None if front is None else as_field(front, "phi" if signed else "front"),
            signed=bool(signed),
            flux=flux,
            front_times=None if front_times is None else as_field(front_times, "front_times"),
            connectivity=one_of(connectivity, "connectivity", CONNECTIVITIES),
            diffusion=None if diffusion is None else matrix_of(diffusion, len(bounds), "diffusion"),
            second_order=bool(second_order),
            switching=None if switching is None else switching_of(switching, np.mean(bounds, axis=1)),
            slope=None if slope is None else as_field(slope, "slope"),
            ergodic=bool(ergodic),
        )
        sphere, bounds, pairs = on_sphere(sphere, bounds, pairs, fields_of(self))
        points = checked_points(sources, bounds, _wraps(pairs), "source", sphere)
        vars(self).update(
            sphere=sphere,
            box=bounds,
            faces=pairs,
            sources=tuple(map(tuple, points.tolist())),
            start_times=None if start_times is None else _checked_times(start_times, len(points)),
        )
        line_up(fields_of(self), bounds, _wraps(pairs), sphere)
        for setting in scheme_defaults:
            one_of(setting, "scheme default", ("gamma", "c"))
        _check_combination(self)
        if signed and front is None:
            raise InputError("signed needs a front, whose sign u takes")
        if front_times is not None and (front is None or signed):
            raise InputError("front_times needs a front, and cannot go with signed, for which u is 0 on the front")

    @property
    def dim(self) -> int:
        return len(self.box)

    @property
    def has_noise(self) -> bool:
        """Whether the state diffuses or switches at random."""
        return bool(self.epsilon or self.diffusion or self.switching or self.chooses_noise)

    @property
    def chooses_noise(self) -> bool:
        """Whether second derivatives enter H."""
        moves = as_hamiltonian(self.hamiltonian).moves
        return bool(self.second_order or (moves and moves.diffusion))


def _check_combination(problem: Problem) -> None:
    faces, has_regimes = set(sum(problem.faces, ())), bool(problem.switching and problem.switching.has_axis)
    needs = "epsilon = 0: with viscosity" if problem.epsilon else "a state without noise: with noise or switching"
    ends = ("target", "front", "lower", "upper")
    can_end = problem.sources or "dirichlet" in faces or any(getattr(problem, role) is not None for role in ends)
    for is_faulty, text in (
        (problem.sources and problem.has_noise, f"point sources need {needs}, give a target of finite size"),
        (problem.front and problem.has_noise, f"a front needs {needs}, give its inside as a target"),
        (
            problem.ergodic and problem.theta,
            f"ergodic needs theta = 0, not {problem.theta:g}: an average has no discount",
        ),
        (
            problem.ergodic and can_end,
            "ergodic needs paths that never end: give open, reflecting or periodic faces, and no target, source, "
            "front or bound",
        ),
        (problem.slope and "reflecting" not in faces, "slope belongs to reflecting faces, and the problem has none"),
        (problem.slope and problem.signed, "slope cannot go with signed"),
        (
            problem.flux and (problem.second_order or problem.connectivity == "corners"),
            "a flux of your own sees only the slopes along the axes, so it cannot go with second_order or corners",
        ),
        (
            problem.connectivity == "corners" and problem.dim - has_regimes > 3,
            'connectivity "corners" is for up to three dimensions',
        ),
        (problem.switching and problem.sphere, "switching cannot go with sphere"),
        (
            problem.switching and problem.dim - has_regimes >= MAX_DIMENSIONS,
            f"the regimes count as an axis, so switching is for up to {MAX_DIMENSIONS - 1} dimensions",
        ),
    ):
        if is_faulty:
            raise InputError(text)


def unchecked(problem: Problem, **changes: Any) -> Problem:
    """A copy with parts that have their checked form already. Its arrays stay as they were placed."""
    changed = copy.copy(problem)
    vars(changed).update(changes)
    return changed


def grid_of(problem: Problem, shape: Any, repeats: bool | None = None) -> Grid:
    """The problem's grid with `shape` nodes: one count for all axes, or one for each.

    Round a sphere, the last column `repeats` the first by default if that leaves each meridian an opposite one.
    """
    counts = node_counts(problem, shape)
    if min(counts) < 2:
        raise InputError(f"too few nodes: this grid needs 2 on each axis, not {min(counts)}")
    if repeats is None:
        repeats = counts[0] % 2 == 1 and not (problem.sphere and problem.sphere.columns == counts[0])
    repeats &= goes_round(problem.sphere, problem.box)
    return Grid(problem.box, (counts[0] - repeats, *counts[1:]), _wraps(problem.faces)).on(problem.sphere, repeats)


def node_counts(problem: Problem, shape: Any) -> tuple[int, ...]:
    """An axis of no length has one node."""
    counts = [shape] if np.ndim(shape) == 0 else list(shape)
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in counts):
        raise InputError(f"the grid must be given as whole numbers of nodes, not {shape!r}")
    if len(counts) not in (1, problem.dim):
        raise InputError(f"the grid has {len(counts)} sizes, but the problem has {problem.dim} dimensions")
    if len(counts) < problem.dim:
        counts = [1 if low == high else counts[0] for low, high in problem.box]
    if problem.switching and problem.switching.has_axis and len(np.atleast_1d(shape)) == 1:
        counts[-1] = len(problem.switching.rates)
    if min(counts) < 1 or max(counts) < 2:
        raise InputError(f"too few nodes: the grid needs 1 on each axis, and 2 on some axis, not {shape!r}")
    for axis, (n, (low, high)) in enumerate(zip(counts, problem.box, strict=True)):
        if n > 1 and low == high:
            raise InputError(f"the box is empty on axis {axis}, so that axis has 1 node, not {n}")
    return tuple(map(int, counts))


def checked_axes(problem: Problem, axes: Any) -> list[Array]:
    """Increasing coordinates that span the box. An axis of one node may have it anywhere in the box."""
    try:
        listed = [np.array(along, dtype=float) for along in axes]
    except (TypeError, ValueError):
        listed = []
    if problem.dim == 1 and listed and not listed[0].ndim:
        listed = [np.array(listed)]
    if len(listed) != problem.dim or any(along.ndim != 1 or not along.size for along in listed):
        raise InputError(f"axes must hold a list of coordinates for each of the {problem.dim} axes")
    for axis, (along, (low, high), wraps) in enumerate(zip(listed, problem.box, _wraps(problem.faces), strict=True)):
        if not np.isfinite(along).all():
            raise InputError(f"the coordinates of axis {axis} must be finite")
        if (steps := np.diff(along)).min(initial=1) <= 0:
            k = int(np.argmax(steps <= 0))
            raise InputError(f"the coordinates of axis {axis} must increase, but {along[k + 1]:g} follows {along[k]:g}")
        slack = max(ON_NODE * (high - low), 1e-12 * max(abs(low), abs(high)))
        ends = along[-1] < high - slack if wraps else abs(along[-1] - high) <= slack
        ends |= not axis and goes_round(problem.sphere, problem.box) and along[-1] <= high + slack
        if not (abs(along[0] - low) <= slack and ends or along.size == 1 and low - slack <= along[0] <= high + slack):
            raise InputError(
                f"the coordinates of axis {axis} run from {along[0]:.12g} to {along[-1]:.12g}, but must span the box, "
                f"from {low:.12g} to {'below ' * wraps}{high:.12g}"
            )
    return listed


def fields_of(problem: Problem) -> list[Field]:
    found: list[Field] = []

    def noted(field: Field) -> Field:
        found.append(field)
        return field

    with_fields(problem, noted)
    return found


def with_fields(problem: Problem, change: Callable[[Field], Field]) -> dict[str, Any]:
    """The arguments that hold fields, with each field changed."""

    def each(value: Any) -> Any:
        if isinstance(value, Switching):
            return replace(value, rates=each(value.rates))
        return change(value) if isinstance(value, Field) else tuple(map(each, value)) if type(value) is tuple else value

    roles = (*SINGLE_FIELDS, "epsilon", "diffusion", "switching", "exact")
    coefficients = {name: change(field) for name, field in problem.coefficients.items()}
    return {"coefficients": coefficients} | {role: each(getattr(problem, role)) for role in roles}


def evaluate_hamiltonian(problem: Problem, p: Array, u: Array, x: Array, values: Mapping[str, Array]) -> Array:
    """H at some nodes, by default with q = 0. The arguments are read-only, so a stray `+=` does no harm."""
    if not u.size:
        return np.zeros(0)
    p, u = p.view(), u.view()
    p.flags.writeable = u.flags.writeable = False
    if problem.second_order:
        values = {"q": np.broadcast_to(0.0, p.shape), **values}
    with np.errstate(all="ignore"):
        return per_node(problem.hamiltonian(p, u, x, **values), u.size, "the Hamiltonian")


def checked_box(box: Any) -> Box:
    try:
        bounds = np.atleast_2d(np.array(box, dtype=float))
    except (TypeError, ValueError):
        bounds = np.zeros(0)
    if (
        bounds.ndim != 2
        or bounds.shape[1] != 2
        or not np.isfinite(bounds).all()
        or not 1 <= len(bounds) <= MAX_DIMENSIONS
    ):
        raise InputError(f"box must be 1 to {MAX_DIMENSIONS} pairs (low, high) of finite numbers, not {box!r}")
    for axis, (low, high) in enumerate(bounds):
        if low > high or np.all(bounds[:, 0] == bounds[:, 1]):
            raise InputError(f"the box is reversed or empty on axis {axis}: {low:g} is not below {high:g}")
    return tuple((float(low), float(high)) for low, high in bounds)


def checked_points(points: Any, box: Box, periodic: Sequence[bool], role: str, sphere: Sphere | None = None) -> Array:
    """Points as an (m, dim) array inside the box, with periodic coordinates wrapped."""
    dim = len(box)
    try:
        table = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"each {role} must be {dim} numbers, but got {points!r}") from None
    if table.size and table.shape[-1:] != (dim,) and not (dim == 1 and table.ndim <= 1):
        raise InputError(f"each {role} needs {dim} coordinates, but the {role}s have the shape {table.shape}")
    table = table.reshape(-1, dim)
    if sphere:
        table, box = points_on_sphere(sphere, table, box, role)
    low, high = np.array(box).T
    slack = 1e-12 * np.maximum(np.abs(low), np.abs(high))
    inside = np.isfinite(table) & (np.array(periodic) | ((table >= low - slack) & (table <= high + slack)))
    if not inside.all():
        stray = tuple(table[np.argmin(inside.all(axis=1))].tolist())
        raise InputError(f"the {role} {stray} lies outside the box {list(box)}")
    return np.where(periodic, low + (table - low) % np.where(high > low, high - low, 1.0), np.clip(table, low, high))


def _checked_epsilon(epsilon: Any, dim: int) -> float | tuple[Field, ...]:
    if isinstance(epsilon, numbers.Number | str) and not (isinstance(epsilon, str) and os.path.exists(epsilon)):
        return real(epsilon, "epsilon", 0.0)
    by_axis = isinstance(epsilon, list | tuple) or getattr(epsilon, "shape", None) == (dim,)
    if _is_square(epsilon, dim):
        # In two dimensions alone, such an array may also hold values at the corners of the box.
        text = f"epsilon looks like a {dim} x {dim} matrix, which belongs in diffusion"
        if dim != 2 or not isinstance(epsilon, np.ndarray) or (epsilon < 0).any():
            raise InputError(text)
        warnings.warn(f"{text}. It is taken as values at the corners of the box", SolveWarning, stacklevel=3)
    if by_axis and len(epsilon) != dim:
        raise InputError(f"epsilon must be one field, or one for each of the {dim} axes, but has {len(epsilon)}")
    entries = list(epsilon) if by_axis else [epsilon] * dim
    if all(isinstance(entry, numbers.Number) for entry in entries):
        values = {real(entry, f"epsilon on axis {axis}", 0.0) for axis, entry in enumerate(entries)}
        if len(values) == 1:
            return values.pop()
    return tuple(as_field(entry, f"epsilon on axis {axis}") for axis, entry in enumerate(entries))


def _is_square(value: Any, dim: int) -> bool:
    def is_row(row: Any) -> bool:
        is_listed = isinstance(row, list | tuple) and all(callable(each) or np.ndim(each) in (0, dim) for each in row)
        return (is_listed or getattr(row, "ndim", 0) == 1) and len(row) == dim

    is_matrix = isinstance(value, np.ndarray) and value.ndim == 2
    return (is_matrix or isinstance(value, list | tuple)) and len(value) == dim and all(map(is_row, value))


def _checked_times(times: Any, sources: int) -> tuple[float, ...]:
    listed = list(times) if np.iterable(times) else [times]
    if len(listed) != sources:
        raise InputError(f"start_times needs one time for each of the {sources} sources, but has {len(listed)}")
    return tuple(real(time, "each start time") for time in listed)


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
        # A problem that is made anew from another finds its poles again.
        low, high = (one_of("open" if word == "pole" else word, "face", FACES) for word in pair)
        if (low == "periodic") != (high == "periodic"):
            raise InputError(f"axis {axis} is periodic at one end only: it must be at both or at neither")
        pairs.append((low, high))
    return tuple(pairs)
