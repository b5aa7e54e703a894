"""HDF5 files and datasets, through h5py. Dimension scales are their coordinates."""

import os
import posixpath
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.extras import require
from hjpetsc.grids.axes import direction_of
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray
from hjpetsc.readers.libraries.failures import reporting_damage, reporting_hdf5_obstacles
from hjpetsc.readers.packing import text_of
from hjpetsc.readers.variables import SOLUTION_FIELDS, Variable, is_wanted, open_variable

# NetCDF-4 stores a dimension that has no coordinates as a dataset with this remark.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"

Describe = Callable[[Any, Callable[[Window], Array]], Variable]


def open_hdf5(name: str, dataset: str | None = None, describe: Describe | None = None) -> GriddedArray:
    """`describe` stands in for HDF5's own conventions, in a format that is built on it."""
    h5py, path = require("h5py", name), os.path.abspath(name)

    def read(key: str, shape: tuple[int, ...], window: Window) -> Array:
        with reporting_damage(name), reporting_hdf5_obstacles(name), h5py.File(path, "r") as file:
            if getattr(file.get(key), "shape", None) != shape:
                raise InputError(f"{name} has changed since it was opened: open it again")
            return np.asarray(file[key][window])

    with reporting_damage(name), reporting_hdf5_obstacles(name), h5py.File(path, "r") as file:
        # A direct look-up also follows links, which a walk through the file does not.
        if dataset and isinstance(file.get(dataset), h5py.Dataset):
            dataset = dataset.lstrip("/")
            items = _with_its_axes(file, dataset)
        else:
            keys: list[str] = []
            file.visit(keys.append)
            items = {key: file[key] for key in keys if not key.startswith("#refs#")}
        variables = {
            key: (describe or _described)(item, partial(read, key, item.shape))
            for key, item in items.items()
            if _holds_values(item)
        }
    return open_variable(name, variables, dataset)


def wrap_dataset(dataset: Any) -> GriddedArray:
    """An h5py dataset of a file that the caller holds open."""

    def check_open() -> None:
        if not dataset.id.valid:
            raise InputError(f"{IN_MEMORY} is a dataset of a closed HDF5 file: keep it open, or give its path")

    def read(item: Any, window: Window) -> Array:
        check_open()
        return np.asarray(item[window])

    check_open()
    key = (dataset.name or "").lstrip("/")
    items = _with_its_axes(dataset.file, key) if key else {key: dataset}
    variables = {each: _described(item, partial(read, item)) for each, item in items.items() if _holds_values(item)}
    return open_variable(IN_MEMORY, variables, key)


def _with_its_axes(file: Any, key: str) -> dict[str, Any]:
    """A dataset, and those that may describe it, without a walk through what may be a huge file."""
    group = posixpath.dirname(key)
    beside = [each for each in file[group or "/"] if direction_of(each) is not None or each in SOLUTION_FIELDS]
    if mapping := text_of(file[key].attrs.get("grid_mapping", "")):
        beside.append(mapping.partition(":")[0])
    keys = [key, *filter(None, _dimensions(file[key])), *(posixpath.join(group, each) for each in beside)]
    return {each: file.get(each) for each in keys}


def _holds_values(item: Any) -> bool:
    return hasattr(item, "shape") and not text_of(item.attrs.get("NAME", "")).startswith(BARE_DIMENSION)


def _dimensions(item: Any) -> tuple[str, ...]:
    if not item.shape:
        return ()
    if item.is_scale and len(item.shape) == 1:
        return (item.name.lstrip("/"),)
    try:
        return tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in item.dims)
    except (RuntimeError, KeyError, AttributeError):  # a dataset that was copied without its scales
        return ()


def _described(item: Any, read: Callable[[Window], Array]) -> Variable:
    attributes = {key: item.attrs[key] for key in item.attrs if is_wanted(key, item.attrs)}
    if "_Netcdf4Coordinates" in item.attrs and item.dtype.kind in "iuf" and item.dtype.itemsize > 1 and item.fillvalue:
        attributes.setdefault("_FillValue", item.fillvalue)
    return Variable(item.shape or (), item.dtype, read, _dimensions(item), attributes)
