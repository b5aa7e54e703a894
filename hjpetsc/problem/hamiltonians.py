"""The ready-made Hamiltonians. They are NumPy functions like a user's own, and are traced alike."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.problem.fields import per_node, position
from hjpetsc.problem.matrices import component

ROUND_OFF = 1e-12


class Hamiltonian(ABC):
    """H, with what it can tell about itself besides its values."""

    @abstractmethod
    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Any: ...

    @property
    def follows_gradient(self) -> bool:
        """Whether paths run down the gradient of u, whatever the coefficients are. They then need not be read."""
        return False

    @property
    def moves(self) -> "Moves | None":
        """Those of a control problem or a game."""
        return None

    def check(self, x: Array, values: Mapping[str, Array]) -> None:  # noqa: B027
        """Refuse coefficients that make no sense at the points `x`."""

    def restricted(self, kept: Sequence[int], point: Array) -> "Hamiltonian":
        """On the plane through `point` along the `kept` axes. The slopes along the others are 0."""
        return _Restricted(self, kept, point)

    def in_regimes(self) -> "Hamiltonian":
        """With a last axis that counts regimes. It is in x, but has no slope."""
        return _InRegimes(self)


@dataclass(frozen=True)
class Function(Hamiltonian):
    function: Callable[..., Any]

    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Any:
        return self.function(p, u, x, **values)

    @property
    def __globals__(self) -> dict[str, Any]:
        return getattr(self.function, "__globals__", {})


def as_hamiltonian(function: Callable[..., Any]) -> Hamiltonian:
    return function if isinstance(function, Hamiltonian) else Function(function)


def embedded(part: Array, kept: Sequence[int], point: Array) -> Array:
    """The rows of `part` on the `kept` axes, and `point` on the others."""
    rows = dict(zip(kept, part, strict=True))
    return np.stack([rows[k] if k in rows else np.full(part.shape[1], each) for k, each in enumerate(point)])


@dataclass(frozen=True, eq=False)
class _Restricted(Hamiltonian):
    whole: Hamiltonian
    kept: Sequence[int]
    point: Array

    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Any:
        if "q" in values and values["q"].ndim > 1:
            values["q"] = embedded(values["q"], self.kept, 0 * self.point)
        return self.whole(embedded(p, self.kept, 0 * self.point), u, embedded(x, self.kept, self.point), **values)

    @property
    def follows_gradient(self) -> bool:
        return self.whole.follows_gradient

    def check(self, x: Array, values: Mapping[str, Array]) -> None:
        self.whole.check(embedded(x, self.kept, self.point), values)


@dataclass(frozen=True, eq=False)
class _InRegimes(Hamiltonian):
    each: Hamiltonian

    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Any:
        if "q" in values and values["q"].ndim > 1:
            values["q"] = values["q"][: len(x) - 1]
        return self.each(p[: len(x) - 1], u, x, **values)

    @property
    def __globals__(self) -> dict[str, Any]:
        return getattr(self.each, "__globals__", {})

    def check(self, x: Array, values: Mapping[str, Array]) -> None:
        self.each.check(x[:-1], values)


def norm(p: Array) -> Array:
    # np.hypot guards against overflow at several times the cost.
    return np.sqrt(np.einsum("in,in->n", p, p))


class Isotropic(Hamiltonian):
    follows_gradient = True

    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Array:
        return norm(p) - 1 / values["speed"]


def zermelo_hamiltonian(p: Array, u: Array, x: Array, speed: Array, **current: Array) -> Array:
    return speed * norm(p) - sum(current[f"current_{axis}"] * along for axis, along in enumerate(p)) - 1


class Anisotropic(Hamiltonian):
    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Array:
        square = sum(values[f"tensor_{i}{j}"] * p[i] * p[j] for i, j in np.ndindex(len(p), len(p)))
        return np.sqrt(square) - 1

    def check(self, x: Array, values: Mapping[str, Array]) -> None:
        form = np.array([[values[f"tensor_{i}{j}"] for j in range(len(x))] for i in range(len(x))])
        if (faulty := is_indefinite(form)).any():
            raise InputError(f"the tensor must be positive definite, but is not at {position(x, faulty)}")


def is_indefinite(form: Array) -> Array:
    """Whether the symmetric part of form[axis, axis, node] has a negative eigenvalue, by the pivots of elimination."""
    form = (form + form.swapaxes(0, 1)) / 2
    faulty, noise = np.zeros(form.shape[2], bool), ROUND_OFF * np.abs(form).max(axis=(0, 1))
    with np.errstate(all="ignore"):
        while form.size:
            faulty |= form[0, 0] < -noise
            form = form[1:, 1:] - form[1:, :1] * form[:1, 1:] / (form[0, 0] + noise)
    return faulty


@dataclass(frozen=True, eq=False)
class Moves(Hamiltonian):
    """H = the largest over `controls` of the least over `disturbances` of -velocity.p - cost.

    A control problem has no disturbances, and its functions do not take one. A `diffusion` adds -sum A[i][j] u_ij to
    each move, which the schemes see to: as a function, H is that of a plane.
    """

    dynamics: Callable[..., Any]
    cost: Any
    controls: Sequence[Any]
    disturbances: Sequence[Any] | None = None
    diffusion: Callable[..., Any] | None = None

    @property
    def moves(self) -> "Moves":
        return self

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.controls), len(self.disturbances or [None])

    def __call__(self, p: Array, u: Array, x: Array, **values: Array) -> Array:
        def gain(velocity: list[Array], cost: Array) -> Array:
            return -sum(v * along for v, along in zip(velocity, p, strict=True)) - cost

        answered = (
            functools.reduce(np.minimum, (gain(*move) for move in self.responses(x, control)))
            for control in self.controls
        )
        return functools.reduce(np.maximum, answered)

    def restricted(self, kept: Sequence[int], point: Array) -> "Moves":
        def dynamics(x: Array, *choice: Any) -> Any:
            velocity = _checked_velocity(self.dynamics(embedded(x, kept, point), *choice), len(point))
            return [velocity[axis] for axis in kept]

        def cost(x: Array, *choice: Any) -> Any:
            return self.cost(embedded(x, kept, point), *choice)

        def diffusion(x: Array, *choice: Any) -> Any:
            return self._matrix(embedded(x, kept, point), choice, len(point))[np.ix_(kept, kept)]

        noise = diffusion if self.diffusion else None
        return replace(self, dynamics=dynamics, cost=cost if callable(self.cost) else self.cost, diffusion=noise)

    def in_regimes(self) -> "Moves":
        def dynamics(x: Array, *choice: Any) -> Any:
            return [*_checked_velocity(self.dynamics(x, *choice), len(x) - 1), 0.0]

        def diffusion(x: Array, *choice: Any) -> Any:
            return np.pad(self._matrix(x, choice, len(x) - 1), [(0, 1), (0, 1), (0, 0)])

        return replace(self, dynamics=dynamics, diffusion=diffusion if self.diffusion else None)

    def responses(self, x: Array, control: Any) -> Iterator[tuple[list[Array], Array]]:
        """The velocity and the cost at the points `x`, for each disturbance."""
        dim, nodes = x.shape
        for choice in self._choices(control):
            velocity = _checked_velocity(self.dynamics(x, *choice), dim)
            cost = self.cost(x, *choice) if callable(self.cost) else self.cost
            yield [per_node(along, nodes, "dynamics") for along in velocity], per_node(cost, nodes, "cost")

    def diffusions(self, x: Array) -> Iterator[tuple[tuple[Any, ...], Array]]:
        """Each move, in the order of the responses to all controls, with its matrix[i, j, point or 1]."""
        for choice in itertools.chain.from_iterable(map(self._choices, self.controls)):
            yield choice, self._matrix(x, choice, len(x)) if self.diffusion else np.zeros((len(x), len(x), 1))

    def _choices(self, control: Any) -> list[tuple[Any, ...]]:
        return [(control,)] if self.disturbances is None else [(control, b) for b in self.disturbances]

    def _matrix(self, x: Array, choice: tuple[Any, ...], dim: int) -> Array:
        assert self.diffusion is not None
        given = self.diffusion(x, *choice)
        entries = [component(given, pair, dim, "diffusion") for pair in np.ndindex(dim, dim)]
        is_even = all(np.shape(entry) in ((), (1,)) for entry in entries)
        return np.reshape(
            [per_node(entry, 1 if is_even else x.shape[1], "diffusion") for entry in entries], (dim, dim, -1)
        )


def _checked_velocity(velocity: Any, dim: int) -> Any:
    if not hasattr(velocity, "__len__") or len(velocity) != dim:
        raise InputError(f"dynamics must return one velocity for each of the {dim} axes")
    return velocity
