"""A problem on a part of its grid."""

import copy

import numpy as np

from hjpetsc.grids.grid import Array, Grid, Window
from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray
from hjpetsc.problem.definition import Problem, unchecked
from hjpetsc.problem.fields import Field

MASKS = ("obstacle", "target")


def cropped(problem: Problem, grid: Grid, part: Window) -> tuple[Problem, Grid]:
    """The cuts are open faces. Arrays are read through the whole grid, and only where they are needed."""
    axes, faces = grid.axes(part), []
    for pair, nodes, n, wraps in zip(problem.faces, part, grid.shape, grid.periodic, strict=True):
        cuts = [nodes.stop - nodes.start < n] * 2 if wraps else (nodes.start > 0, nodes.stop < n)
        faces.append(tuple("open" if is_cut else face for face, is_cut in zip(pair, cuts, strict=True)))
    periodic = [low == "periodic" for low, _ in faces]
    box = tuple(
        whole if wraps else (float(along[0]), float(along[-1]))
        for whole, along, wraps in zip(grid.box, axes, periodic, strict=True)
    )
    smaller = Grid.through(box, axes, periodic)

    def within(field: Field | None, is_mask: bool = False) -> Field | None:
        if field is None or field.data is None:
            return field

        def fetch(window: Window) -> Array:
            nodes = tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(part, window, strict=True))
            arguments, shape = (grid, nodes, np.zeros((grid.dim, 0))), [each.stop - each.start for each in nodes]
            values, closed, _ = (field.mask(*arguments), False, None) if is_mask else field.on_nodes(*arguments)
            return np.ma.array(values, mask=closed).reshape(shape, order="F")

        narrowed = copy.copy(field)
        narrowed.data, narrowed.warnings = GriddedArray(IN_MEMORY, smaller.shape, np.dtype(float), fetch, (), True), ()
        return narrowed

    fields = {role: within(getattr(problem, role), role in MASKS) for role in (*MASKS, "boundary", "upper")}
    coefficients = {name: within(field) for name, field in problem.coefficients.items()}
    return unchecked(problem, box=box, faces=tuple(faces), coefficients=coefficients, **fields), smaller
