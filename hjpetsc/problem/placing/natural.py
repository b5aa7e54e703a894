"""The grid on which a problem's first array needs no resampling, and where that lies on the ground."""

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import grid_through
from hjpetsc.grids.grid import Grid
from hjpetsc.grids.reference import Reference
from hjpetsc.grids.sphere import DEPTH
from hjpetsc.problem.definition import Problem, fields_of
from hjpetsc.problem.fields import Field


def first_array(problem: Problem) -> Field | None:
    return next((each for each in fields_of(problem) if each.data is not None), None)


def natural_shape(problem: Problem) -> tuple[int, ...]:
    field = first_array(problem)
    if field is None or field.data is None:
        raise InputError("give the number of nodes on each axis, or a tolerance")
    shape = field.data.squeezed(problem.dim).shape
    if len(shape) != problem.dim:
        raise field.wrong_shape(problem.dim)
    return (shape[0] + field.repeats, *shape[1:])


def natural_grid(problem: Problem, even: Grid) -> Grid:
    """The grid of the `natural_shape`, graded if the array's coordinates are uneven."""
    field = first_array(problem)
    assert field is not None and field.data is not None
    placed = grid_through(field.data.squeezed(even.dim).axes, even.box, even.periodic)
    return placed.on(even.sphere, even.repeats) if placed else even


def reference_of(problem: Problem) -> Reference:
    """With the system of the first map whose own coordinates are the box's."""
    maps = [
        array
        for array in (field.data for field in fields_of(problem))
        if array is not None
        and len(array.shape) == problem.dim
        and array.is_placed
        and array.map_axes == array.axes[:2]
    ]
    lead = next((array for array in maps if array.crs), maps[0] if maps else None)
    if lead is None or (lead.is_geographic and not problem.sphere):
        return Reference(problem.sphere)
    lengths = lead.axes[DEPTH:] if problem.sphere else lead.axes * bool(lead.crs)
    return Reference(problem.sphere, lead.crs, lengths[0].unit if lengths else "")
