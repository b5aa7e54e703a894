"""One field as a NumPy .npy file, written by all ranks."""

import io
from collections.abc import Sequence

import numpy as np
from numpy.lib import format as npy_format

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.atomic import PathName
from hjpetsc.writers.axes import AXIS_NAMES, COORDINATE_TYPE
from hjpetsc.writers.shared_file import shared_file
from hjpetsc.writers.slabs import stored_types


def write_npy(path: PathName, data: Distributed, name: str = "u", trailer: bytes = b"") -> None:
    """Collective. The file is in C order, whatever the order of the blocks."""
    dtype = stored_types(data, [name])[name]
    header = io.BytesIO()
    shape = tuple(map(int, data.grid.shape))  # NumPy 2 would print its own integers as np.int64(...)
    npy_format.write_array_header_1_0(header, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    with shared_file(path, data.comm) as file:
        end = header.tell() + data.grid.size * dtype.itemsize
        file.write_on_root([(0, header.getvalue()), (end, trailer)])
        file.write_field(header.tell(), data, name, dtype, "C")


def coordinate_trailer(grid: Grid, plane: Sequence[float | None] | None) -> bytes:
    """A second array, which `numpy.load` passes over, for a grid that the box and the shape do not determine.

    It is one record, with a field for each axis of the problem. An even axis has its first and last node there.
    """
    if not grid.graded and not plane:
        return b""
    ends = [np.array([0, n - 1]) for n in grid.shape]
    kept = (grid.position(k, np.arange(n) if grid.is_graded(k) else ends[k]) for k, n in enumerate(grid.shape))
    axes: list[Array] = [next(kept) if at is None else np.array([at]) for at in plane or [None] * grid.dim]
    fields = [(name, COORDINATE_TYPE, along.shape) for name, along in zip(AXIS_NAMES, axes, strict=False)]
    stream = io.BytesIO()
    np.save(stream, np.array(tuple(axes), fields))
    return stream.getvalue()
