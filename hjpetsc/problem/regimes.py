"""A problem with switching, as one on a grid whose last axis counts the regimes."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import Axis
from hjpetsc.grids.grid import Array, Window, window_shape
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.problem.definition import Problem, with_fields
from hjpetsc.problem.fields import Field
from hjpetsc.problem.hamiltonians import as_hamiltonian


def with_regime_axis(problem: Problem) -> Problem:
    """Nothing moves or diffuses along that axis, so its faces play no part."""
    if problem.switching is None or problem.switching.has_axis:
        return problem
    regimes, dim = len(problem.switching.rates), problem.dim

    def flux(minus: Array, plus: Array, u: Array, x: Array, **values: Array) -> Any:
        assert problem.flux is not None
        return problem.flux(minus[:-1], plus[:-1], u, x, **values)

    def field(given: Field) -> Field:
        extended = copy.copy(given)
        if given.data is not None:
            extended.stored, extended.gave_box = _in_regimes(given.data, given.role, dim, regimes), False
        return extended

    changes = with_fields(problem, field)
    epsilon, diffusion = changes["epsilon"], changes["diffusion"]
    changes |= {
        "epsilon": epsilon and [*(epsilon if isinstance(epsilon, tuple) else [epsilon] * dim), 0.0],
        "diffusion": diffusion and [*([*row, 0.0] for row in diffusion), [0.0] * (dim + 1)],
        "switching": replace(changes["switching"], has_axis=True),
    }
    return replace(
        problem,
        hamiltonian=as_hamiltonian(problem.hamiltonian).in_regimes(),
        flux=problem.flux and flux,
        box=(*problem.box, (0.0, regimes - 1.0)),
        faces=(*problem.faces, ("reflecting", "reflecting")),
        **changes,
    )


def _in_regimes(array: GriddedArray, role: str, dim: int, regimes: int) -> GriddedArray:
    """An array without an axis of regimes holds for all."""
    axis = Axis("regime", None, np.arange(float(regimes)), "", 1)
    if len(array.shape) != dim:
        if array.shape[dim:] != (regimes,):
            raise InputError(
                f"{role} has the shape {array.shape}, but needs the box's {dim} axes, and may have a last one "
                f"for the {regimes} regimes"
            )
        return replace(array, axes=(*array.axes[:-1], axis))

    def fetch(window: Window) -> Array:
        return array.fetch(window[:-1])[..., None].repeat(window_shape(window)[-1], axis=-1)

    return replace(array, shape=(*array.shape, regimes), fetch=fetch, axes=(*array.axes, axis))
