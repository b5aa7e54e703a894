"""Sources of several named arrays: which one to take, and what the others say about its axes."""

import math
import posixpath
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError, unknown_name
from hjpetsc.grids.axes import NOT_SPACE, Axis, X, Y, Z, direction_of
from hjpetsc.grids.crs import CRS
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import REAL_KINDS, GriddedArray
from hjpetsc.readers.keywords import give, role
from hjpetsc.readers.limits import has_too_many_nodes, with_limit_warning
from hjpetsc.readers.maps import on_map
from hjpetsc.readers.packing import PACKING_ATTRIBUTES, text_of, unpacked

ATTRIBUTES = (*PACKING_ATTRIBUTES, "units", "axis", "standard_name", "bounds", "coordinates", "grid_mapping")
# Where a grid mapping may spell out its system, from the fullest account to the least.
CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "proj4text", "proj4_params", "proj4")
SOLUTION_FIELDS = {"u", "lf"}


@dataclass(frozen=True)
class Variable:
    """`dimensions` holds a key for each axis, empty where the source has none. Keys are paths from its root."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Window], Array]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in REAL_KINDS and bool(self.shape)

    @property
    def is_vector(self) -> bool:
        return bool(self.shape) and max(self.shape) == math.prod(self.shape)

    def text(self, attribute: str) -> str:
        return text_of(self.attributes.get(attribute, ""))


def is_wanted(attribute: str, present: Collection[str]) -> bool:
    """Every attribute of a grid mapping is."""
    return attribute in ATTRIBUTES or attribute in CRS_ATTRIBUTES or "grid_mapping_name" in present


def open_variable(
    name: str, variables: Mapping[str, Variable], dataset: str | None, nan_is_missing: bool = False
) -> GriddedArray:
    candidates = _candidates(variables)
    key = choose_dataset(name, dataset, list(variables), candidates)
    chosen = variables[key]
    array = GriddedArray(name, chosen.shape, chosen.dtype, chosen.read, variable=key, unit=chosen.text("units"))
    array = on_map(replace(array, axes=_axes(name, key, variables)), _crs(key, variables))
    array = with_limit_warning(array)
    return with_rivals(unpacked(array, chosen.attributes, nan_is_missing), dataset, candidates, variables)


def choose_dataset(name: str, wanted: str | None, present: Sequence[str], candidates: Sequence[str]) -> str:
    if not present:
        raise InputError(f"{name} holds no arrays")
    if wanted is not None:
        if wanted not in present:
            raise InputError(f"{name}: {unknown_name('dataset', wanted, present)}")
        return wanted
    # With nothing numeric, picking the only array leads to a message about its type.
    candidates = candidates or present
    if len(candidates) == 1:
        return candidates[0]
    if role() in candidates:
        return role()
    if "u" in candidates:
        return "u"
    raise InputError(f"{_holds(name, candidates)}: {give('dataset')} to pick one")


def with_default_warning(array: GriddedArray) -> GriddedArray:
    """In other people's files u is as likely to be a current as a solution."""
    is_solution = set(array.rivals) >= SOLUTION_FIELDS and role() not in ("speed", "obstacle", "target")
    if array.rivals and not is_solution and role() not in ("guess", "boundary", "exact"):
        text = f"{_holds(array.name, array.rivals)}, and u was taken for the {role()}: {give('dataset')} to pick one"
        return replace(array.with_warning(text), rivals=())
    return array


def _holds(name: str, candidates: Sequence[str]) -> str:
    listing = ", ".join(candidates[:24]) + (", ..." if len(candidates) > 24 else "")
    return f"{name} holds {len(candidates)} arrays ({listing})"


def with_rivals(
    array: GriddedArray, dataset: str | None, candidates: Sequence[str], present: Collection[str]
) -> GriddedArray:
    """`array`, with what follows from the other arrays beside it."""
    if set(present) >= SOLUTION_FIELDS:
        # A saved solution's x and y are its box's axes, whatever its speed's file called those.
        array = replace(array, axes=tuple(replace(axis, name="", direction=None) for axis in array.axes))
    by_default = dataset is None and len(candidates) > 1 and array.variable != role()
    return replace(array, rivals=tuple(candidates)) if by_default else array


def _candidates(variables: Mapping[str, Variable]) -> list[str]:
    """The numeric arrays, without single values and those that only describe the grid."""
    numeric = [key for key, each in variables.items() if each.is_numeric]
    describing = {key for each in variables.values() for key in each.dimensions}
    mentioned = {
        word for each in variables.values() for word in f"{each.text('bounds')} {each.text('coordinates')}".split()
    }

    def holds_values(key: str) -> bool:
        is_axis = variables[key].is_vector and direction_of(posixpath.basename(key)) is not None
        is_single = math.prod(variables[key].shape) == 1
        return not (is_axis or is_single or key in describing or posixpath.basename(key) in mentioned)

    return list(filter(holds_values, numeric)) or numeric


def _crs(key: str, variables: Mapping[str, Variable]) -> CRS | None:
    """Of the grid mapping that the variable names. xarray's arithmetic drops the name, so the only one serves too."""
    mappings = {
        posixpath.basename(other): each
        for other, each in variables.items()
        if each.attributes.keys() & {"grid_mapping_name", *CRS_ATTRIBUTES}
    }
    named = posixpath.basename(variables[key].text("grid_mapping").partition(":")[0])
    mapping = mappings.get(named) or (next(iter(mappings.values())) if len(mappings) == 1 else None)
    if mapping is None:
        return None
    if definition := next(filter(None, map(mapping.text, CRS_ATTRIBUTES)), None):
        return CRS(f"EPSG:{definition}" if definition.isdigit() else definition)
    numbers = {name: np.ravel(value) for name, value in sorted(mapping.attributes.items()) if name[0] != "_"}
    parameters = [f"{name}={','.join(map(str, each))}" for name, each in numbers.items() if each.dtype.kind in "iuf"]
    return CRS(" ".join([mapping.text("grid_mapping_name"), *parameters]))


def _axes(name: str, key: str, variables: Mapping[str, Variable]) -> tuple[Axis, ...]:
    shape = variables[key].shape
    vectors = {
        other: each
        for other, each in variables.items()
        if other != key and each.is_vector and posixpath.dirname(other) == posixpath.dirname(key)
        if direction_of(posixpath.basename(other)) is not None
    }
    axes = []
    for dimension, n in zip(variables[key].dimensions or [""] * len(shape), shape, strict=True):
        if dimension != key and dimension in variables and variables[dimension].shape == (n,):
            found = [dimension]
        elif dimension:
            found = [other for other, each in vectors.items() if each.dimensions == (dimension,)]
        else:  # only its length ties a vector to an axis
            found = [other for other, each in vectors.items() if max(each.shape) == n > 1 and shape.count(n) == 1]
        named_only = Axis.named(posixpath.basename(dimension))
        axes.append(_axis(name, found[0], variables[found[0]]) if len(found) == 1 else named_only)
    return tuple(axes)


def _axis(name: str, key: str, vector: Variable) -> Axis:
    unit, label = vector.text("units"), posixpath.basename(key)
    if vector.dtype.kind in "mM" or " since " in unit:
        return Axis(label, NOT_SPACE)
    if not vector.is_numeric or has_too_many_nodes(vector.shape):
        return Axis.named(label)
    stored = unpacked(GriddedArray(name, vector.shape, vector.dtype, vector.read), vector.attributes, False)
    whole = tuple(slice(0, n) for n in vector.shape)
    nodes = stored.read(whole).ravel()
    if vector.dtype.kind == "f" and vector.dtype.itemsize < 8:
        nodes = nodes.astype(vector.dtype)
    stated = {"X": X, "Y": Y, "Z": Z, "T": NOT_SPACE}.get(vector.text("axis").upper())
    return Axis.named(label, nodes, unit, direction_of(vector.text("standard_name")) if stated is None else stated)
