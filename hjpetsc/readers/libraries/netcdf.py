"""NetCDF 3 and 4 files, through netCDF4."""

import math
import os
import posixpath
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.extras import require
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray
from hjpetsc.readers.binary import OpenedFile
from hjpetsc.readers.libraries.failures import reporting_damage, reporting_hdf5_obstacles
from hjpetsc.readers.packing import unpacked
from hjpetsc.readers.variables import Variable, is_wanted, open_variable


def open_netcdf(name: str, dataset: str | None = None) -> GriddedArray:
    netcdf, opened = require("netCDF4", name), OpenedFile(name)

    def read(key: str, window: Window) -> Array:
        opened.check_unchanged()
        with reporting_damage(name), reporting_hdf5_obstacles(name), netcdf.Dataset(opened.path) as file:
            # The library's own masking takes the 255 of a mask of bytes for missing.
            file[key].set_auto_maskandscale(False)
            return np.asarray(file[key][window])

    with reporting_damage(name), reporting_hdf5_obstacles(name), netcdf.Dataset(opened.path) as file:
        if file.data_model.startswith("NETCDF3") and os.path.getsize(name) < _least_classic_size(file):
            raise InputError(f"{name} is truncated: it is too short for the variables that it declares")
        variables = {key: _described(item, partial(read, key)) for key, item in _walk(file)}
    return open_variable(name, variables, dataset and dataset.lstrip("/"), nan_is_missing=True)


def wrap_variable(item: Any) -> GriddedArray:
    """A copy of a variable of the caller's file, who may close that before the solve."""
    masks, scales = item.mask, item.scale
    item.set_auto_maskandscale(False)
    try:
        stored = np.asarray(item[...])
    finally:
        item.set_auto_mask(masks)
        item.set_auto_scale(scales)
    array = GriddedArray(IN_MEMORY, stored.shape, stored.dtype, stored.__getitem__)
    return unpacked(array, _described(item, array.fetch).attributes, nan_is_missing=True)


def _described(item: Any, read: Callable[[Window], Array]) -> Variable:
    dtype = item.dtype if isinstance(item.dtype, np.dtype) else np.dtype(object)
    attributes = {each: item.getncattr(each) for each in item.ncattrs() if is_wanted(each, item.ncattrs())}
    if dtype.kind in "iuf" and dtype.itemsize > 1:  # what was never written holds this
        attributes.setdefault("_FillValue", require("netCDF4", item.name).default_fillvals[dtype.str[1:]])
    dimensions = tuple(_key(each.group(), each.name) for each in item.get_dims())
    return Variable(item.shape, dtype, read, dimensions, attributes)


def _key(group: Any, name: str) -> str:
    return posixpath.join(group.path, name).lstrip("/")


def _walk(group: Any) -> Iterator[tuple[str, Any]]:
    for name, item in group.variables.items():
        yield _key(group, name), item
    for child in group.groups.values():
        yield from _walk(child)


def _least_classic_size(file: Any) -> int:
    """The library reads zeros past the end of a NetCDF-3 file, and a speed of zero would pass for an obstacle."""

    def entry(name: str, words: int, content: int = 0) -> int:
        return 4 * (words + math.ceil(len(name) / 4) + math.ceil(content / 4))

    def attributes(item: Any) -> int:
        values = {name: item.getncattr(name) for name in item.ncattrs()}
        return sum(entry(n, 3, len(v) if isinstance(v, str | bytes) else np.array(v).nbytes) for n, v in values.items())

    size = 32 + attributes(file) + sum(entry(name, 2) for name in file.dimensions)
    for name, item in file.variables.items():
        size += entry(name, 7 + item.ndim) + attributes(item) + math.prod(item.shape) * item.dtype.itemsize
    return size
