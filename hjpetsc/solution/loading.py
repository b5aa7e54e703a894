"""A stored solution or array, spread over the ranks."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.extras import require
from hjpetsc.grids.axes import grid_through
from hjpetsc.grids.grid import MAX_DIMENSIONS, Array, Grid, window_shape
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.partition import Partition
from hjpetsc.grids.reference import Reference
from hjpetsc.grids.sphere import goes_round
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.problem.definition import Problem, grid_of
from hjpetsc.problem.dropping import on_grid
from hjpetsc.problem.placing.natural import first_array, natural_grid
from hjpetsc.readers.arrays import open_array
from hjpetsc.readers.libraries.failures import reporting_damage, reporting_hdf5_obstacles
from hjpetsc.solution.planes import Plane, find_plane, on_plane
from hjpetsc.writers import geotiff
from hjpetsc.writers.atomic import PathName
from hjpetsc.writers.hdf5 import FORMAT


def read_array(path: PathName, problem: Problem, comm: MPI.Comm) -> tuple[Distributed, Plane | None]:
    """Collective. Each rank reads its own block, as the field "u". The plane is None if no axis was dropped."""
    with together(comm):
        stored = open_array(path)
        plane = find_plane(stored.name, problem, stored.plane, len(stored.shape))
        grid = _grid_of_array(stored, on_plane(problem, plane), warn=not comm.rank)
        partition = Partition.widest(grid.shape, comm.size)
        block = np.asfortranarray(stored.read(partition.window(comm.rank)))
    return Distributed(grid, partition, comm, {"u": block}), plane


def _grid_of_array(stored: GriddedArray, problem: Problem, warn: bool) -> Grid:
    if stored.plane:  # the coordinates are exact
        return on_grid(problem, axes=[axis.nodes for axis in stored.axes])[1]
    even = on_grid(problem, stored.shape)[1] if problem.sphere else grid_of(problem, stored.shape)
    if (placed := grid_through(stored.axes, even.box, even.periodic)) is not None:
        return placed.on(even.sphere)
    model = first_array(problem)
    is_models_shape = model is not None and model.data is not None and model.data.shape == stored.shape
    if warn and is_models_shape and any(natural_grid(problem, even).graded):
        warnings.warn(
            f"{stored.name} holds no coordinates, so its nodes are taken as evenly spaced, though the problem's own "
            "grid is graded. If it was solved on that grid, give it to solve as the guess, and save the result",
            SolveWarning,
            stacklevel=4,
        )
    return even


def posed_on(name: str, problem: Problem, grid: Grid) -> Problem:
    """The problem as it was solved, if the grid of the file `name` is one of its own."""
    with suppress(InputError):
        problem = on_grid(problem, axes=grid.shown.axes())[0] if problem.sphere else problem
    own = grid_of(problem, grid.shown.shape, grid.repeats)
    if own.sphere != grid.sphere:
        spheres = [f"on a sphere of radius {each:.8g}" if each else "flat" for each in (grid.sphere, own.sphere)]
        raise InputError(f"{name} is {spheres[0]}, but the problem is {spheres[1]}")
    if (own.box, own.periodic) != (grid.box, grid.periodic):
        raise InputError(f"{name} has another box, or other periodic axes, than the problem")
    return problem


def read_geotiff(path: PathName, comm: MPI.Comm) -> tuple[Distributed, dict[str, Any]] | None:
    """Collective: u and the report, or None if hjpetsc did not write the file."""
    name = os.fspath(path)
    with together(comm):
        open_array(path, dataset="1")  # it names any damage
        rasterio = require("rasterio", name)
        with reporting_damage(name), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(Path(name), driver="GTiff") as file:
                return _read_bands(name, file, comm) if geotiff.TAG in file.tags() else None


def _read_bands(name: str, file: Any, comm: MPI.Comm) -> tuple[Distributed, dict[str, Any]]:
    try:
        described = json.loads(file.tags()[geotiff.TAG])
        if described["format"] > geotiff.FORMAT:
            raise InputError(f"{name} has format {described['format']}, which is later than ours: upgrade hjpetsc")
        box, report = tuple((float(low), float(high)) for low, high in described["box"]), dict(described["report"])
        shape = (file.width, file.height, file.count)[: len(box)]
        is_whole = described["fields"] == ["u"] and list(shape) == described["shape"]
        grid = _on_its_sphere(name, Grid(box, shape, tuple(described["periodic"])), report)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise _foreign(name, f"its tag {geotiff.TAG} does not describe a grid") from None
    if not is_whole:
        raise _foreign(name, "it does not hold u on the whole of the grid that it was saved from")
    partition = Partition.widest(grid.shape, comm.size)
    across, up, *down = window = partition.window(comm.rank)
    u = np.empty(window_shape(window), order="F")
    if u.size:
        bands = list(range(down[0].start + 1, down[0].stop + 1)) if down else 1
        rows = file.height - up.stop, file.height - up.start
        u[:] = file.read(bands, window=(rows, (across.start, across.stop)))[..., ::-1, :].T
    return Distributed(grid, partition, comm, {"u": np.where(np.isnan(u), np.inf, u)}), report


def _on_its_sphere(name: str, shown: Grid, report: dict[str, Any]) -> Grid:
    """The grid that was solved on, which lacks any repeated meridian."""
    sphere = _reference(name, report).sphere
    if sphere and len(sphere.kept) != shown.dim:
        raise _foreign(name, "its report describes a sphere with other axes")
    if not goes_round(sphere, shown.box) or shown.periodic[0]:
        return shown.on(sphere)
    shape, periodic = (shown.shape[0] - 1, *shown.shape[1:]), (True, *shown.periodic[1:])
    return replace(shown, shape=shape, periodic=periodic).on(sphere, True)


def _reference(name: str, report: dict[str, Any]) -> Reference:
    try:
        return Reference.of_report(report)
    except (KeyError, TypeError, ValueError):
        raise _foreign(name, "its report does not describe its sphere") from None


def read_solution(path: PathName, comm: MPI.Comm) -> tuple[Distributed, dict[str, Any]]:
    """Collective: the fields and the report of a file that hjpetsc wrote, on any number of ranks."""
    name = os.fspath(path)
    with together(comm), _opened(name) as file:
        grid, report = _read_description(name, file)
        partition = Partition.widest(grid.shape, comm.size)
        window = partition.window(comm.rank)
        fields = {
            key: np.asfortranarray(item[window], bool if _is_flag(item) else None)
            for key, item in file.items()
            if key not in _reference(name, report).names(grid.dim) and _is_field(item, grid.shown.shape)
        }
    return Distributed(grid, partition, comm, fields), report


@contextmanager
def _opened(name: str) -> Iterator[Any]:
    h5py = require("h5py", name)
    try:
        with reporting_hdf5_obstacles(name), h5py.File(name, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        if code := getattr(error, "errno", None):
            raise InputError(f"cannot read {name}: {os.strerror(code)}") from error
        raise InputError(f"{name} is truncated, damaged or not an HDF5 file: {error}") from error


def _read_description(name: str, file: Any) -> tuple[Grid, dict[str, Any]]:
    version = _flat(file, "format")
    if version.shape != (1,) or version.dtype.kind not in "iu" or version[0] < 1:
        raise _foreign(name, "it has no format number")
    if version[0] > FORMAT:
        raise InputError(f"{name} has format {version[0]}, and this hjpetsc reads up to {FORMAT}: upgrade hjpetsc")
    grid = _read_grid(name, file)
    try:
        report = json.loads(file.attrs.get("report"))
    except (TypeError, ValueError):
        report = None
    if not isinstance(report, dict):
        raise _foreign(name, "its attribute report is not a JSON object")
    if version[0] > 1:
        grid = _with_coordinates(name, file, grid, _reference(name, report).names(grid.dim))
    return _on_its_sphere(name, grid, report), report


def _read_grid(name: str, file: Any) -> Grid:
    shape = getattr(file.get("u"), "shape", None) or ()
    if not 1 <= len(shape) <= MAX_DIMENSIONS or min(shape) < 2 or file["u"].dtype.kind != "f":
        raise _foreign(name, f"it has no dataset u of real numbers on a grid of 1 to {MAX_DIMENSIONS} dimensions")
    box = _flat(file, "box")
    real_pairs = box.size == 2 * len(shape) and box.dtype.kind in "iuf"
    if not real_pairs or not np.all(np.isfinite(box)) or np.any(box[::2] >= box[1::2]):
        raise _foreign(name, "its attribute box does not give a lower and an upper end for each axis of u")
    ends = tuple((float(low), float(high)) for low, high in box.reshape(-1, 2))
    return Grid(ends, tuple(map(int, shape)), _axis_flags(name, file, "periodic"))


def _with_coordinates(name: str, file: Any, even: Grid, keys: list[str]) -> Grid:
    """Of an even grid only the ends are read. They show a file that was cut to a part of its box and saved again."""
    graded = _axis_flags(name, file, "graded")
    axes = []
    for axis, (key, nodes) in enumerate(zip(keys, even.shape, strict=False)):
        if not _is_field(file.get(key), (nodes,)):
            raise _foreign(name, f"it has no coordinates {key} for the {nodes} nodes of that axis")
        x = np.asarray(file[key][:: 1 if any(graded) else nodes - 1], dtype=float)
        low, last = even.position(axis, np.array([0, nodes - 1]))
        slack = 0.01 * even.spacing[axis]
        # The last node of a graded, periodic axis may lie anywhere below the upper end.
        ends = x[-1] < even.box[axis][1] if graded[axis] and even.periodic[axis] else abs(x[-1] - last) <= slack
        if not (abs(x[0] - low) <= slack and ends and np.all(np.diff(x) > 0)):
            raise _foreign(name, f"its coordinates {key} do not rise from one end of its attribute box to the other")
        axes.append(x)
    return Grid.through(even.box, axes, even.periodic) if any(graded) else even


def _axis_flags(name: str, file: Any, attribute: str) -> tuple[bool, ...]:
    flags = _flat(file, attribute)
    if flags.size != file["u"].ndim or flags.dtype.kind not in "biu":
        raise _foreign(name, f"its attribute {attribute} does not give a flag for each axis of u")
    return tuple(map(bool, flags))


def _flat(file: Any, attribute: str) -> Array:
    """Format 1 has the box in two dimensions, and the NetCDF library writes a scalar as an array."""
    return np.ravel(file.attrs.get(attribute))


def _foreign(name: str, reason: str) -> InputError:
    return InputError(f"{name} is not a solution saved by hjpetsc: {reason}")


def _is_flag(item: Any) -> bool:
    return np.ravel(item.attrs.get("dtype")).tolist() in (["bool"], [b"bool"])


def _is_field(item: Any, shape: tuple[int, ...]) -> bool:
    return getattr(item, "shape", None) == shape and item.dtype.kind in "biuf"
