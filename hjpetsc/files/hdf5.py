"""hjpetsc's own HDF5 layout, written and read with serial h5py. docs/outputs.md describes it.

h5py only lays the file out. The ranks then write the values at the datasets' offsets.
"""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.collective import together
from hjpetsc.distributed import Distributed
from hjpetsc.errors import InputError
from hjpetsc.files.atomic import PathName, explaining
from hjpetsc.files.extras import require
from hjpetsc.files.quoting import strict_json
from hjpetsc.files.shared_file import shared_file, write_at
from hjpetsc.files.slabs import SLAB_NODES, slab_windows, stored_types
from hjpetsc.grid import Grid, Partition

FORMAT = 1
AXIS_NAMES = ("x", "y", "z")
COORDINATE_TYPE = np.dtype("<f8")


def write_hdf5(path: PathName, data: Distributed, report: dict[str, Any]) -> None:
    comm = data.comm
    types = stored_types(data, list(data.fields))
    with shared_file(path, comm) as file:
        offsets: dict[str, int] = {}
        with together(comm), explaining(path):
            if comm.rank == 0:
                offsets = _lay_out(require("h5py", path), file.temporary, data.grid, types, report)
        offsets = comm.bcast(offsets)
        file.write_on_root(_coordinate_pieces(data.grid, offsets))
        for name, dtype in types.items():
            file.write_field(offsets[name], data, name, dtype, "C")


def read_solution(path: PathName, comm: MPI.Comm) -> tuple[Distributed, dict[str, Any]]:
    """Collective: the fields and the report of a file that hjpetsc wrote, on any number of ranks."""
    name = os.fspath(path)
    with together(comm), _opened(name) as file:
        grid, report = _read_description(name, file)
        partition = Partition.widest(grid.shape, comm.size)
        window = partition.window(comm.rank)
        fields = {
            key: np.asfortranarray(item[window])
            for key, item in file.items()
            if key not in AXIS_NAMES and _is_field(item, grid.shape)
        }
    return Distributed(grid, partition, comm, fields), report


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
    h5py: Any, temporary: Path, grid: Grid, types: dict[str, np.dtype[Any]], report: dict[str, Any]
) -> dict[str, int]:
    """Write all but the datasets' values, and return the offsets at which those belong."""

    def reserve(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        return file.create_dataset(name, shape, dtype, dcpl=properties, track_times=False)

    with _QuietFile(temporary, "r+") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"] = FORMAT
        file.attrs["box"] = np.array(grid.box, dtype=float)
        file.attrs["periodic"] = np.array(grid.periodic, dtype=bool)
        file.attrs["report"] = strict_json(report)
        fields = [reserve(name, grid.shape, dtype) for name, dtype in types.items()]
        for axis, name in enumerate(AXIS_NAMES[: grid.dim]):
            coordinates = reserve(name, (grid.shape[axis],), COORDINATE_TYPE)
            coordinates.make_scale(name)
            for field in fields:
                field.dims[axis].attach_scale(coordinates)
        offsets = {name: dataset.id.get_offset() for name, dataset in file.items()}
    if stream.failure:
        raise stream.failure
    return offsets


def _coordinate_pieces(grid: Grid, offsets: dict[str, int]) -> Iterator[tuple[int, bytes]]:
    for axis, name in enumerate(AXIS_NAMES[: grid.dim]):
        for (part,) in slab_windows([grid.shape[axis]], "C", SLAB_NODES):
            values = grid.axes(tuple(part if k == axis else slice(0, 0) for k in range(grid.dim)))[axis]
            yield (
                offsets[name] + part.start * COORDINATE_TYPE.itemsize,
                values.astype(COORDINATE_TYPE).tobytes(),
            )


@contextmanager
def _opened(name: str) -> Iterator[Any]:
    h5py = require("h5py", name)
    try:
        with h5py.File(name, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        if code := getattr(error, "errno", None):
            raise InputError(f"cannot read {name}: {os.strerror(code)}") from error
        raise InputError(f"{name} is truncated, damaged or not an HDF5 file: {error}") from error


def _read_description(name: str, file: Any) -> tuple[Grid, dict[str, Any]]:
    def foreign(reason: str) -> InputError:
        return InputError(f"{name} is not a solution saved by hjpetsc: {reason}")

    version = file.attrs.get("format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise foreign("it has no format number")
    if version > FORMAT:
        raise InputError(f"{name} has format {version}, and this hjpetsc reads format {FORMAT}: upgrade hjpetsc")
    shape = getattr(file.get("u"), "shape", None) or ()
    if not 1 <= len(shape) <= 3 or min(shape) < 2 or file["u"].dtype.kind != "f":
        raise foreign("it has no dataset u of real numbers on a grid of 1 to 3 dimensions")
    box, periodic = np.asarray(file.attrs.get("box")), np.asarray(file.attrs.get("periodic"))
    real_pairs = box.shape == (len(shape), 2) and box.dtype.kind in "iuf"
    if not real_pairs or not np.all(np.isfinite(box)) or np.any(box[:, 0] >= box[:, 1]):
        raise foreign("its attribute box does not give a lower and an upper end for each axis of u")
    if periodic.shape != (len(shape),) or periodic.dtype.kind not in "biu":
        raise foreign("its attribute periodic does not give a flag for each axis of u")
    try:
        report = json.loads(file.attrs.get("report"))
    except (TypeError, ValueError):
        report = None
    if not isinstance(report, dict):
        raise foreign("its attribute report is not a JSON object")
    ends = tuple((float(low), float(high)) for low, high in box)
    return Grid(ends, tuple(map(int, shape)), tuple(map(bool, periodic))), report


def _is_field(item: Any, shape: tuple[int, ...]) -> bool:
    return getattr(item, "shape", None) == shape and item.dtype.kind in "biuf"
