"""A solution as an xarray Dataset, with the names and attributes of its NetCDF file."""

from typing import Any

import numpy as np

from hjpetsc.extras import require
from hjpetsc.grids.reference import Reference
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.conventions import MAPPING, axis_attributes, field_attributes, mapping_attributes
from hjpetsc.writers.hdf5 import attributes


def gather_dataset(data: Distributed, report: dict[str, Any]) -> Any:
    """Collective: all fields on rank 0, and None elsewhere."""
    comm, grid = data.comm, data.grid
    with together(comm):
        xarray = None if comm.rank else require("xarray", "to_xarray()")
    wholes = {name: data.gather(name) for name in comm.bcast(list(data.fields))}
    if xarray is None:
        return None
    reference = Reference.of_report(report)
    names = reference.names(grid.dim)
    variables: dict[str, Any] = {name: (names, whole, field_attributes(reference)) for name, whole in wholes.items()}
    if crs := reference.map_system:
        variables[MAPPING] = (), np.int32(0), mapping_attributes(crs)
    axes = zip(names, grid.axes(), axis_attributes(reference, grid.dim), strict=True)
    return xarray.Dataset(variables, {axis[0]: axis for axis in axes}, attributes(grid, report))
