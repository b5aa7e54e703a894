"""The attributes by which the CF conventions place a grid on the ground."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from hjpetsc.grids.crs import CRS, UnknownCRS
from hjpetsc.grids.reference import Reference

MAPPING = "crs"
SPHERICAL = (
    {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    {"standard_name": "depth", "positive": "down", "axis": "Z"},
)
PROJECTED = (
    {"standard_name": "projection_x_coordinate", "axis": "X"},
    {"standard_name": "projection_y_coordinate", "axis": "Y"},
)


def axis_attributes(reference: Reference, dim: int) -> list[dict[str, str]]:
    known = [SPHERICAL[k] for k in reference.sphere.kept] if reference.sphere else PROJECTED * bool(reference.crs)
    unit = {"units": reference.unit} if reference.unit else {}
    return [unit | known[axis] if axis < len(known) else {} for axis in range(dim)]


def field_attributes(reference: Reference) -> dict[str, str]:
    return {"grid_mapping": MAPPING} if reference.map_system else {}


def mapping_attributes(crs: CRS) -> dict[str, Any]:
    """Of the variable `MAPPING`. A system that was read as CF parameters is written as those."""
    text, found = crs.definition, dict[str, Any]()
    if crs.is_geographic:
        found["grid_mapping_name"] = "latitude_longitude"
    with suppress(UnknownCRS):
        found["crs_wkt"] = found["spatial_ref"] = crs.wkt
    if re.fullmatch(r"\w+( \w+=[-+.,\w]+)*", text):
        name, *parameters = text.split()
        with suppress(ValueError):
            pairs = (each.split("=") for each in parameters)
            found |= {key: np.array(value.split(","), float) for key, value in pairs} | {"grid_mapping_name": name}
    elif text != found.get("crs_wkt"):
        found["epsg_code" if text.upper().startswith("EPSG:") else "proj4"] = text
    return found
