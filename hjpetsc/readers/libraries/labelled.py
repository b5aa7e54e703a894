"""xarray's DataArray and Dataset. A lazy one is loaded a window at a time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.readers.binary import CHUNK_BYTES
from hjpetsc.readers.packing import RANGE_ATTRIBUTES, range_after_unpacking
from hjpetsc.readers.variables import Variable, is_wanted, open_variable


def wrap_xarray(source: Any, dataset: str | None = None) -> GriddedArray:
    # Coordinates are often shifted out of their valid range, as longitudes are.
    variables = {
        str(key): _unbounded(_described(item.variable)) for key, item in source.coords.items() if item.ndim <= 1
    }
    if hasattr(source, "data_vars"):
        items = {str(key): item.variable for key, item in source.data_vars.items()}
    else:
        dataset = "" if source.name is None or source.name in variables else str(source.name)
        items = {dataset: source.variable}
    variables |= {key: _described(item) for key, item in items.items()}
    name = f"the {type(source).__name__}"
    array = open_variable(name, variables, dataset, nan_is_missing=True)
    item, chosen = items.get(array.variable), variables[array.variable]
    if item is None or not chosen.attributes.keys() & set(RANGE_ATTRIBUTES):
        return array
    # A file's encoding survives changes in place, but no other arithmetic.
    is_from_file = "dtype" in item.encoding
    if is_from_file and not getattr(item, "_in_memory", False):
        return array
    unbounded = open_variable(name, variables | {array.variable: _unbounded(chosen)}, dataset, nan_is_missing=True)
    return _with_or_without_range(array, unbounded, is_from_file)


def _unbounded(variable: Variable) -> Variable:
    return replace(variable, attributes={k: v for k, v in variable.attributes.items() if k not in RANGE_ATTRIBUTES})


def _with_or_without_range(bounded: GriddedArray, unbounded: GriddedArray, is_from_file: bool) -> GriddedArray:
    """xarray keeps a valid range while the values change. One that still holds has most of them within it."""
    inside, present = _count_present(bounded), _count_present(unbounded)
    if inside == present or (inside and is_from_file):
        return bounded
    array, verdict = (bounded, "are missing") if 2 * inside > present else (unbounded, "were kept")
    return array.with_warning(
        f"{present - inside} of the {present} values of {array.title} lie outside its valid_range, valid_min or "
        f"valid_max, and {verdict}. That range may be older than the values: delete it, and put NaN where none is valid"
    )


def _count_present(array: GriddedArray) -> int:
    rest = [slice(0, n) for n in array.shape[1:]]
    step = max(1, CHUNK_BYTES // 8 // math.prod(array.shape[1:]))
    slabs = (slice(start, min(start + step, array.shape[0])) for start in range(0, array.shape[0], step))
    return sum(int((~array.read_mask((slab, *rest))).sum()) for slab in slabs)


def _described(item: Any) -> Variable:
    def read(window: Window) -> Array:
        return np.asarray(item[window].values)

    attributes = {key: value for key, value in item.attrs.items() if is_wanted(key, item.attrs)}
    if "grid_mapping" in item.encoding:
        attributes["grid_mapping"] = item.encoding["grid_mapping"]
    return Variable(
        item.shape, item.dtype, read, tuple(map(str, item.dims)), range_after_unpacking(attributes, item.encoding)
    )
