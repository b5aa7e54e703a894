"""Travel times of fronts and vessels: eikonal, anisotropic eikonal and Zermelo navigation."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.problem.aliases import BoxLike, FieldLike, MatrixField, Points, VectorField
from hjpetsc.problem.definition import Problem, checked_box
from hjpetsc.problem.fields import Field
from hjpetsc.problem.hamiltonians import Anisotropic, Isotropic, zermelo_hamiltonian
from hjpetsc.problem.matrices import component
from hjpetsc.problem.placing.box import own_box


class Speed(Field):
    """Nothing passes where the speed is zero."""

    requirement = "finite and not negative"

    def classify(self, values: Array) -> tuple[Array, Array]:
        return values == 0, ~((values >= 0) & (values < np.inf))


def eikonal(speed: FieldLike, box: BoxLike | None = None, sources: Points = (), **more: Any) -> Problem:
    """The travel time from the nearest source, target or front: speed |grad u| = 1.

    Without a box, the speed's own coordinates place it. Other keywords go to `Problem`. Faces are open if there is
    a source, a target or a front.
    """
    field = Speed(speed, "speed")
    return travel_problem(
        "eikonal",
        Isotropic(),
        own_box(field, more.get("faces")) if box is None else box,
        sources,
        {"speed": field},
        more,
    )


def distance(phi: FieldLike, box: BoxLike | None = None, **more: Any) -> Problem:
    """The distance to the zero level of `phi`, with the sign of `phi`. The rest is as for `eikonal`."""
    front = Field(phi, "phi")
    placed = own_box(front, more.get("faces")) if box is None else box
    return eikonal(1.0, placed, front=front, **{"signed": True, "name": "signed-distance", **more})


def anisotropic_eikonal(tensor: MatrixField, box: BoxLike, sources: Points = (), **more: Any) -> Problem:
    """The travel time under grad u' A grad u = 1. The eigenvalues of A are the squared speeds.

    `tensor[i][j]` is a number, a function of x or an array; or `tensor(x)[i][j]` holds the values.
    """
    dim = len(checked_box(box))
    pairs = {f"tensor_{i}{j}": (i, j) for i, j in itertools.product(range(dim), repeat=2)}
    entries = {name: component(tensor, index, dim, "tensor") for name, index in pairs.items()}
    return travel_problem("anisotropic-eikonal", Anisotropic(), box, sources, entries, more)


def zermelo(
    current: VectorField, box: BoxLike, sources: Points = (), *, speed: FieldLike = 1.0, **more: Any
) -> Problem:
    """The least time in which a vessel at x reaches a source or the target: speed |grad u| - current . grad u = 1.

    `current[i]` is a number, a function of x or an array; or `current(x)[i]` holds the values.
    """
    dim = len(checked_box(box))
    flow = {f"current_{axis}": component(current, (axis,), dim, "current") for axis in range(dim)}
    fields = {"speed": Speed(speed, "speed"), **flow}
    return travel_problem("zermelo", zermelo_hamiltonian, box, sources, fields, more)


def travel_problem(
    name: str,
    hamiltonian: Callable[..., Any],
    box: BoxLike,
    sources: Points,
    coefficients: Any,
    more: dict[str, Any],
) -> Problem:
    has_goal = np.size(np.array(sources, dtype=object)) > 0 or any(
        more.get(key) is not None for key in ("target", "front")
    )
    keywords = {"name": name, "faces": "open" if has_goal else "dirichlet", **more}
    return Problem(hamiltonian, box, sources=sources, coefficients=coefficients, **keywords)
