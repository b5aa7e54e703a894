"""ESRI's ASCII grid: a table, north first, under a few lines that place it on a map."""

import math
import re
from pathlib import Path

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import Axis
from hjpetsc.grids.crs import CRS
from hjpetsc.grids.grid import Array
from hjpetsc.grids.gridded import GriddedArray, with_gaps
from hjpetsc.readers.maps import map_axes, on_map
from hjpetsc.readers.tables.numerals import is_number
from hjpetsc.readers.tables.rows import Row

ESRI_FIELD = re.compile(r"\s*(n(?:cols|rows)|[xy]ll\w+|cellsize|d[xy]|nodata_value)\s+(\S+)\s*", re.IGNORECASE)


def esri_header(name: str, rows: list[Row]) -> dict[str, float]:
    """The fields above the values of an ESRI ASCII grid. Empty for any other table."""
    fields = {}
    for row in rows:
        match = ESRI_FIELD.fullmatch(row.text)
        if not match or not is_number(match[2]):
            break
        try:
            fields[match[1].lower()] = float(match[2].replace(",", "."))
        except ValueError as error:
            raise InputError(f"{name}, line {row.line}: {match[2]!r} is not a number") from error
    return fields if all(1 <= fields.get(count, 0) < math.inf for count in ("nrows", "ncols")) else {}


def esri_grid(name: str, fields: dict[str, float], values: Array) -> GriddedArray:
    """`values` has the header's shape, or else the caller's, to which its coordinates do not apply."""
    marked = with_gaps(values, values == fields.get("nodata_value", math.nan))
    crs = _crs(name)
    axes = _axes(fields, crs) if values.shape == (fields["nrows"], fields["ncols"]) else ()
    return on_map(GriddedArray(name, values.shape, values.dtype, marked.__getitem__, axes, has_gaps=True), crs)


def _axes(fields: dict[str, float], crs: CRS | None) -> tuple[Axis, ...]:
    def centres(axis: str, count: str) -> Array:
        size = fields.get(f"d{axis}", fields.get("cellsize", math.nan))
        first = fields.get(f"{axis}llcenter", fields.get(f"{axis}llcorner", math.nan) + size / 2)
        return first + size * np.arange(fields[count])

    y, x = centres("y", "nrows")[::-1], centres("x", "ncols")
    return map_axes(y, x, "" if crs else None) if np.isfinite(y[0] + x[0]) else ()


def _crs(name: str) -> CRS | None:
    """From the .prj file beside the grid, if there is one."""
    path = Path(name.removesuffix(".gz"))
    found = next(filter(Path.is_file, (path.with_suffix(".prj"), path.with_suffix(".PRJ"))), None)
    definition = found.read_text("utf-8-sig", "replace").strip() if found else ""
    return CRS(definition) if definition else None
