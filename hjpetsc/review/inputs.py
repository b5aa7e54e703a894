"""What was taken from each input file, and any warning about where it lies."""

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray
from hjpetsc.grids.partition import Partition
from hjpetsc.parallel.collective import together
from hjpetsc.problem.definition import Problem, fields_of
from hjpetsc.problem.placing.warnings import box_text


def input_remarks(problem: Problem, comm: MPI.Comm) -> dict[str, list[str]]:
    """The report's first notes and warnings. Collective."""
    notes: list[str] = []
    warnings: list[str] = []
    if not (problem.boundary.is_zero or problem.target or "dirichlet" in sum(problem.faces, ())):
        warnings.append(
            "the boundary data is used nowhere, since the problem has no Dirichlet face and no target. "
            "For values at sources give start_times, and on a front, front_times"
        )
    for field in fields_of(problem):
        warnings += field.warnings
        if field.data is None or field.data.name == IN_MEMORY:
            continue
        array, is_mask = field.data, field in (problem.obstacle, problem.target)
        names = f" ({', '.join(axis.name for axis in array.axes)})" if all(axis.name for axis in array.axes) else ""
        note = f"{field.role}: {array.title}, {' x '.join(map(str, array.shape))} nodes{names}"
        note += f" in {array.crs}" if array.crs else ""
        note += f" on the box {box_text(problem.box)}" if not notes else ""
        missing, true = _missing_and_true(array, comm) if array.has_gaps or is_mask else (0, 0)
        if is_mask:
            note += f"; {true} are set"
        elif missing and field in problem.coefficients.values():
            note += f"; {missing} missing {'value is an obstacle' if missing == 1 else 'values are obstacles'}"
        if is_mask and missing and not true:
            warnings.append(
                f"the {field.role} ({array.title}) is true nowhere: its {missing} missing values count as false. "
                "If they mark it, store 1 there"
            )
        notes.append(note)
    if problem.sphere:
        notes.append(f"the axes lie on a sphere of radius {problem.sphere:.8g}, whose unit is that of all lengths")
    return {"notes": notes, "warnings": warnings}


def _missing_and_true(array: GriddedArray, comm: MPI.Comm) -> list[int]:
    with together(comm):
        values, missing = array.read_with_mask(Partition.widest(array.shape, comm.size).window(comm.rank))
    return comm.allreduce(np.array([missing.sum(), (values[~missing] == 1).sum()])).tolist()
