"""The attributes by which NetCDF's CF conventions mark missing values and pack real ones into integers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import REAL_KINDS, GriddedArray, with_gaps

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
PACKING_ATTRIBUTES = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", *RANGE_ATTRIBUTES)


def text_of(attribute: Any) -> str:
    return (attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)).strip()


def range_after_unpacking(attributes: Mapping[str, Any], encoding: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes, with their valid range as it applies to values that a library has unpacked by `encoding`."""
    limits = {key: np.ravel(attributes[key]) for key in RANGE_ATTRIBUTES if key in attributes}
    is_packed = encoding.keys() & {"scale_factor", "add_offset", "_Unsigned"}
    if not limits or not is_packed or any(each.dtype.kind not in REAL_KINDS for each in limits.values()):
        return dict(attributes)
    stored = np.dtype(encoding.get("dtype", float))
    if stored.kind != "f" and any(each.dtype.kind == "f" for each in limits.values()):
        return dict(attributes)
    ends = [limits.get("valid_min", [-np.inf])[0], limits.get("valid_max", [np.inf])[0]]
    bounds = np.array(limits.get("valid_range", ends), dtype=float)[[0, -1]]
    if stored.kind == "i" and text_of(encoding.get("_Unsigned", "")).lower() == "true":
        bounds += 2.0 ** (8 * stored.itemsize) * ((bounds < 0) & np.isfinite(bounds))
    # The library may have rounded a value on the bound to either side of it.
    margin = 0.5 if stored.kind != "f" else 4 * np.finfo(stored).eps * np.abs(np.nan_to_num(bounds, posinf=0, neginf=0))
    bounds = (bounds + margin * np.array([-1, 1])) * encoding.get("scale_factor", 1) + encoding.get("add_offset", 0)
    return {key: value for key, value in attributes.items() if key not in limits} | {"valid_range": np.sort(bounds)}


def unpacked(array: GriddedArray, attributes: Mapping[str, Any], nan_is_missing: bool) -> GriddedArray:
    """The values that the stored ones stand for, with the missing ones masked."""
    if not nan_is_missing and not any(key in attributes for key in PACKING_ATTRIBUTES):
        return array
    stored = array.dtype
    is_unsigned = stored.kind == "i" and text_of(attributes.get("_Unsigned", "")).lower() == "true"

    def numbers(key: str, *default: float) -> Array:
        found = np.ravel(attributes.get(key, default))
        try:
            return found if found.dtype.kind in REAL_KINDS else found.astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{array.title} has the {key} {attributes[key]!r}, which is not a number") from None

    def comparable(values: Array) -> Array:
        """Rounded as the stored values are: 1e20 in single precision is another number."""
        if is_unsigned:
            return np.where(values < 0, values + 2.0 ** (8 * stored.itemsize), values)
        with np.errstate(over="ignore"):
            return values.astype(stored) if stored.kind == "f" else values

    scale, offset = float(numbers("scale_factor", 1)[0]), float(numbers("add_offset", 0)[0])
    fills = comparable(np.concatenate([numbers("_FillValue"), numbers("missing_value")]))
    bounds = numbers("valid_range", *numbers("valid_min", -np.inf), *numbers("valid_max", np.inf))
    # Real bounds on packed integers are meant for the unpacked values.
    bounds_unpacked = stored.kind != "f" and any(numbers(key, 0).dtype.kind == "f" for key in RANGE_ATTRIBUTES)
    low, high = np.where(np.isinf(bounds), bounds, bounds if bounds_unpacked else comparable(bounds))[[0, -1]]

    def fetch(window: Window) -> Array:
        packed = comparable(np.asarray(array.fetch(window)))
        values = packed.astype(float) * scale + offset
        bounded = values if bounds_unpacked else packed
        return with_gaps(values, np.isin(packed, fills) | (bounded < low) | (bounded > high))

    return replace(array, fetch=fetch, has_gaps=True)
