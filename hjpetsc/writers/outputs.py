"""Output files, chosen by suffix. Functions are collective unless they say so, and raise on all ranks or none."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hjpetsc.errors import InputError, OutputError, unknown_name
from hjpetsc.extras import require
from hjpetsc.grids.grid import Array
from hjpetsc.grids.reference import Reference
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.atomic import PathName, replacing, replacing_together
from hjpetsc.writers.csv_table import write_nodes
from hjpetsc.writers.geotiff import GEOTIFF_SUFFIXES, check_system, write_geotiff
from hjpetsc.writers.hdf5 import write_hdf5
from hjpetsc.writers.lines import PATH_SUFFIXES, write_paths
from hjpetsc.writers.npy import coordinate_trailer, write_npy
from hjpetsc.writers.pictures.figures import PICTURE_SUFFIXES, write_picture
from hjpetsc.writers.quoting import strict_json
from hjpetsc.writers.shared_file import shared_file
from hjpetsc.writers.vtk import VTK_AXES, write_vtk

__all__ = [
    "HDF5_SUFFIXES",
    "PICTURE_SUFFIXES",
    "SOLUTION_SUFFIXES",
    "check_format",
    "check_output",
    "write_lines",
    "write_report",
    "write_solution",
]

HDF5_SUFFIXES = (".h5", ".hdf5", ".nc")
VTK_SUFFIXES = (".vti", ".vtr")
PARALLEL_SUFFIXES = (".npy", *VTK_SUFFIXES, *HDF5_SUFFIXES, ".csv")
SOLUTION_SUFFIXES = (*PARALLEL_SUFFIXES, *GEOTIFF_SUFFIXES, *PICTURE_SUFFIXES)


def check_format(path: PathName, dim: int, graded: bool, reference: Reference | None = None) -> None:
    """Raise InputError if the format that the suffix names cannot hold such a grid. Not collective."""
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    if suffix in VTK_SUFFIXES and dim > VTK_AXES:
        raise InputError(
            f"cannot write {name}: VTK holds at most {VTK_AXES} dimensions, and the grid has {dim}. "
            f"Use .nc, .h5, .npy or .csv"
        )
    if suffix == ".vti" and graded:
        raise InputError(f"cannot write {name}: .vti holds only evenly spaced nodes, and the grid is graded. Use .vtr")
    if suffix in GEOTIFF_SUFFIXES:
        if dim not in (2, 3) or graded:
            cause = "is graded" if graded else f"has {dim}"
            raise InputError(
                f"cannot write {name}: GeoTIFF holds evenly spaced nodes in 2 or 3 dimensions, and the grid {cause}. "
                "Use .nc"
            )
        check_system(path, reference or Reference())


def check_output(path: PathName, comm: MPI.Comm, suffixes: Sequence[str] | None = None) -> None:
    """Raise InputError now if `path` could not be written after the solve. The file is left as it is."""
    with together(comm):
        suffix = _suffix(path, SOLUTION_SUFFIXES if suffixes is None else suffixes)
        if comm.rank == 0 and suffix in HDF5_SUFFIXES:
            require("h5py", path)
        if comm.rank == 0 and suffix in PICTURE_SUFFIXES:
            require("matplotlib", path)
    # Other lists of suffixes stand for tables, which rank 0 writes alone.
    all_ranks_write = suffix in PARALLEL_SUFFIXES and (suffix != ".csv" or suffixes in (None, SOLUTION_SUFFIXES))
    try:
        with (shared_file if all_ranks_write else replacing_together)(path, comm, keep=False):
            pass
    except OutputError as error:
        raise InputError(str(error)) from error


def write_solution(path: PathName, data: Distributed, report: dict[str, Any], paths: Sequence[Array] = ()) -> None:
    """Write `data` in the format that the suffix names. Only pictures show `paths`."""
    with together(data.comm):
        suffix, reference = _suffix(path, SOLUTION_SUFFIXES), Reference.of_report(report)
        check_format(path, data.grid.dim, any(data.grid.graded), reference)
    data = data if suffix in PICTURE_SUFFIXES else data.shown()
    if suffix == ".npy":
        # On a sphere, the box and the shape leave it open whether the last column repeats the first.
        plane = report.get("plane") or [None] * data.grid.dim * bool(reference.sphere)
        write_npy(path, data, "u", coordinate_trailer(data.grid, plane))
    elif suffix in VTK_SUFFIXES:
        write_vtk(path, data, report, "ImageData" if suffix == ".vti" else "RectilinearGrid")
    elif suffix in HDF5_SUFFIXES:
        write_hdf5(path, data, report, netcdf=suffix == ".nc")
    elif suffix == ".csv":
        write_nodes(path, data, reference.names(data.grid.dim))
    elif suffix in GEOTIFF_SUFFIXES:
        write_geotiff(path, data, report)
    else:
        write_picture(path, data, report, paths)


def write_lines(path: PathName, paths: Sequence[Array], data: Distributed, report: dict[str, Any]) -> None:
    """Write paths through the grid of `data`, in the format that the suffix names."""
    with together(data.comm):
        _suffix(path, PATH_SUFFIXES)
    write_paths(path, paths, data.grid.dim, Reference.of_report(report), data.comm)


def write_report(path: PathName, report: dict[str, Any], comm: MPI.Comm) -> None:
    """Write rank 0's report as strict JSON, in which non-finite numbers are null."""
    with together(comm):
        if comm.rank == 0:
            with replacing(path) as temporary:
                temporary.write_text(strict_json(report, indent=2) + "\n", encoding="ascii")


def _suffix(path: PathName, known: Sequence[str]) -> str:
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    if suffix in known:
        return suffix
    if os.path.isdir(name):
        raise InputError(f"cannot write {name}: it is a folder")
    if not suffix:
        raise InputError(f"cannot write {name!r}: the name must end in one of {', '.join(known)}")
    raise InputError(f"cannot write {name}: {unknown_name('suffix', suffix, known)}")
