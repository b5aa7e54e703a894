"""Text tables as people save them. Where a table can be read in two ways, the reader asks or warns."""

import math

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.readers.keywords import give, refuse_others
from hjpetsc.readers.tables.ambiguities import (
    coordinates_warning,
    refuse_column_numbers,
    refuse_coordinates,
    totals_warning,
)
from hjpetsc.readers.tables.columns import read_columns
from hjpetsc.readers.tables.esri import esri_grid, esri_header
from hjpetsc.readers.tables.headers import column_names, has_index_column, split_header
from hjpetsc.readers.tables.nodes import axes_of_skipped, flawed_list_warning, node_list
from hjpetsc.readers.tables.rows import Dialect, delimiter_of, empty_columns, rows_with_content
from hjpetsc.readers.tables.text import read_lines
from hjpetsc.readers.tables.values import read_values


def open_table(
    name: str,
    dataset: str | None = None,
    shape: tuple[int, ...] | None = None,
    order: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    decimal: str | None = None,
) -> GriddedArray:
    if order is not None and shape is None:
        raise InputError(f"{name}: order applies to a text table only with a shape: {give('shape')}")
    lines = read_lines(name)
    rows = rows_with_content(lines, skip_rows or 0)
    esri = esri_header(name, rows)
    rows = rows[len(esri) :]
    if not rows:
        raise InputError(f"{name} holds no numbers{f' after line {skip_rows}' if skip_rows else ''}")

    dialect = Dialect(name, delimiter_of(name, rows, decimal))
    margin = empty_columns(dialect, rows) if skip_columns is None else skip_columns
    header: list[str] = []
    if skip_rows is None:
        header, rows = split_header(dialect, rows, margin)
    has_index = skip_columns is None and has_index_column(dialect, header, rows, margin)
    if has_index:
        header, margin = header[1:], margin + 1
    if esri or shape is not None:  # the count of values tells labels from data
        refuse_others(name, "an ESRI grid, or a table with a shape", {"dataset": dataset} if dataset else {}, ())
        values = read_values(dialect, rows, margin, decimal, wrapped=True)
        if shape is None or esri:
            values = _reshape(name, values, (int(esri["nrows"]), int(esri["ncols"])), None)
            return esri_grid(name, esri, values if shape is None else _reshape(name, values, shape, order))
        values = _reshape(name, values, shape, order)
        axes = axes_of_skipped(dialect, lines, rows, margin, decimal, shape, order) if len(rows) == values.size else ()
        return GriddedArray(name, shape, values.dtype, values.__getitem__, axes)

    names, values = read_columns(dialect, column_names(dialect, lines, header, rows[0], margin), rows, margin, decimal)
    if dialect.delimiter and header and not has_index and len(names) > values.shape[1]:
        raise InputError(
            f"{dialect.place(rows[0])} has {values.shape[1]} values, but the header names {len(names)} "
            f"columns: fill in the rest, or {give('skip_rows', rows[0].line - 1)} to ignore the header"
        )
    if (skip_columns is None or dataset) and (nodes := node_list(dialect, names, rows, values, dataset)):
        return nodes
    refuse_others(name, "a table without columns of coordinates", {"dataset": dataset} if dataset else {}, ())
    first_row_open, first_column_open = skip_rows is None and not header, skip_columns is None and not has_index
    if first_row_open:
        refuse_column_numbers(dialect, rows, margin)
    if first_column_open:
        refuse_coordinates(dialect, names, rows[0], values)
    warnings = (
        flawed_list_warning(dialect, rows, values) if skip_columns is None else None,
        coordinates_warning(dialect, rows[0], margin, values, first_row_open, first_column_open),
        totals_warning(dialect, names, rows, margin, values),
    )
    values = values.ravel() if 1 in values.shape else values
    return GriddedArray(name, values.shape, values.dtype, values.__getitem__, warnings=tuple(filter(None, warnings)))


def _reshape(name: str, values: Array, shape: tuple[int, ...], order: str | None) -> Array:
    rows, width = values.shape
    if values.size != math.prod(shape):
        layout = f" in {rows} rows of {width}" if rows > 1 else ""
        raise InputError(
            f"{name} holds {values.size} values{layout}, but shape {shape} needs {math.prod(shape)}: "
            f"correct the shape, or {give('skip_rows')} or skip_columns to leave out labels"
        )
    if order is None and min(rows, width) > 1 and rows != width and shape == (width, rows):
        raise InputError(
            f"{name} has {rows} rows of {width}, the transpose of shape {shape}: "
            f"{give('order', 'F')} to transpose it, or C to refill the rows in reading order"
        )
    return values.ravel().reshape(shape, order="F" if order == "F" else "C")
