"""hjpetsc's own HDF5 layout, which docs/outputs.md describes. With dimension scales it is NetCDF-4 as well.

Serial h5py only lays the file out. The ranks then write the values at the datasets' offsets, which the NetCDF
library does not reveal.
"""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from hjpetsc.extras import require
from hjpetsc.grids.grid import Grid
from hjpetsc.grids.reference import Reference
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.atomic import PathName, explaining
from hjpetsc.writers.axes import COORDINATE_TYPE, coordinate_pieces
from hjpetsc.writers.conventions import MAPPING, axis_attributes, field_attributes, mapping_attributes
from hjpetsc.writers.quoting import strict_json
from hjpetsc.writers.shared_file import shared_file, write_at
from hjpetsc.writers.slabs import stored_types

FORMAT = 2
# NetCDF has no booleans. xarray takes bytes for flags if their attribute `dtype` says so.
NETCDF_FLAG = np.dtype("i1")


def write_hdf5(path: PathName, data: Distributed, report: dict[str, Any], *, netcdf: bool = False) -> None:
    """Collective. Flags are h5py's enumeration, which older NetCDF libraries pass over, or for `netcdf` bytes."""
    comm, grid = data.comm, data.grid
    types = stored_types(data, list(data.fields))
    with shared_file(path, comm) as file:
        offsets: dict[str, int] = {}
        with together(comm), explaining(path):
            if comm.rank == 0:
                offsets = _lay_out(require("h5py", path), file.temporary, grid, types, report, netcdf)
        offsets = comm.bcast(offsets)
        for axis, name in enumerate(Reference.of_report(report).names(grid.dim)):
            file.write_on_root(coordinate_pieces(grid, axis, offsets[name]))
        for name, dtype in types.items():
            file.write_field(offsets[name], data, name, dtype, "C")


def attributes(grid: Grid, report: dict[str, Any]) -> dict[str, Any]:
    """Only kinds that NetCDF has: no booleans, and at most one dimension."""
    return {
        "format": FORMAT,
        "box": np.array(grid.box, dtype=float).ravel(),
        "periodic": np.array(grid.periodic, NETCDF_FLAG),
        "graded": np.array([grid.is_graded(axis) for axis in range(grid.dim)], NETCDF_FLAG),
        "report": strict_json(report),
    }


class _QuietFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may crash at exit."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        try:
            write_at(self.fileno(), self.tell(), content)
        except OSError as error:
            self.failure = error
        self.seek(len(content), os.SEEK_CUR)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def _lay_out(
    h5py: Any, temporary: Path, grid: Grid, types: dict[str, np.dtype[Any]], report: dict[str, Any], netcdf: bool
) -> dict[str, int]:
    """Write all but the datasets' values, and return the offsets at which those belong."""

    def reserve(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        stored = NETCDF_FLAG if netcdf and dtype.kind == "b" else dtype
        dataset = file.create_dataset(name, shape, stored, dcpl=properties, track_times=False, track_order=True)
        if dtype.kind == "b":
            dataset.attrs["dtype"] = "bool"
        return dataset

    # The NetCDF library adds to a file only if it tracks the order of creation.
    with _QuietFile(temporary, "r+") as stream, h5py.File(stream, "w", track_order=True) as file:
        file.attrs.update(attributes(grid, report))
        fields = [reserve(name, grid.shape, dtype) for name, dtype in types.items()]
        reference = Reference.of_report(report)
        for axis, name in enumerate(reference.names(grid.dim)):
            coordinates = reserve(name, (grid.shape[axis],), COORDINATE_TYPE)
            coordinates.make_scale(name)
            coordinates.attrs.update(_as_characters(axis_attributes(reference, grid.dim)[axis]))
            for field in fields:
                field.dims[axis].attach_scale(coordinates)
        offsets = {name: dataset.id.get_offset() for name, dataset in file.items()}
        if crs := reference.map_system:
            mapping = file.create_dataset(MAPPING, data=np.int32(0), track_times=False, track_order=True)
            mapping.attrs.update(_as_characters(mapping_attributes(crs)))
            for field in fields:
                field.attrs.update(_as_characters(field_attributes(reference)))
    if stream.failure:
        raise stream.failure
    return offsets


def _as_characters(values: dict[str, Any]) -> dict[str, Any]:
    """Text of fixed length is NetCDF's classic kind, which every GIS reads."""
    return {key: np.bytes_(each.encode()) if isinstance(each, str) else each for key, each in values.items()}
