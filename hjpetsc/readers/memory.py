"""Arrays that the caller holds: NumPy's, nested lists, h5py datasets, netCDF4 variables and xarray objects."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray
from hjpetsc.readers.keywords import refuse_others
from hjpetsc.readers.libraries.hdf5 import wrap_dataset
from hjpetsc.readers.libraries.labelled import wrap_xarray
from hjpetsc.readers.libraries.netcdf import wrap_variable


def wrap(source: Any, keywords: Mapping[str, Any]) -> GriddedArray:
    # An object of a package that nobody has imported cannot exist.
    h5py, netcdf, xarray = map(sys.modules.get, ("h5py", "netCDF4", "xarray"))
    is_collection = xarray is not None and isinstance(source, xarray.Dataset)
    refuse_others(IN_MEMORY, "data in memory", keywords, ["dataset"] * is_collection)
    if is_collection or (xarray is not None and isinstance(source, xarray.DataArray)):
        return wrap_xarray(source, **keywords)
    if h5py is not None and isinstance(source, h5py.Dataset):
        return wrap_dataset(source)
    if netcdf is not None and isinstance(source, netcdf.Variable):
        return wrap_variable(source)
    try:
        # np.ma also finds the masks in a list of masked rows, but is slow on other lists.
        has_masked_rows = isinstance(source, list | tuple) and any(map(np.ma.isMaskedArray, source))
        array = np.ma.asarray(source) if has_masked_rows else np.asanyarray(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"{IN_MEMORY} is not a block of numbers with rows of one length: {error}") from error
    values, mask = np.asarray(array), np.asarray(np.ma.getmask(array))
    if values.dtype == object and values.ndim == 0:
        raise InputError(f"a path or an array of real numbers is needed, not {type(source).__name__}")

    def fetch(window: Window) -> Array:
        return np.ma.array(values[window], mask=mask[window]) if mask.ndim else values[window]

    return GriddedArray(IN_MEMORY, values.shape, values.dtype, fetch, has_gaps=bool(mask.ndim))
