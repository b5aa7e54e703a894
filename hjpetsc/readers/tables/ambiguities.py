"""Rows and columns of numbers that may be no values: counters, coordinates and totals.

Where names or counting numbers show them, the reader asks. A pattern that values can have too gets a warning.
"""

import re

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import is_even
from hjpetsc.grids.grid import Array
from hjpetsc.readers.keywords import give
from hjpetsc.readers.tables.headers import counts, is_label
from hjpetsc.readers.tables.rows import SAMPLE_ROWS, Dialect, Row

COORDINATE_NAME = re.compile(r"(x|y|z|lon|lat|longitude|latitude|depth|index|id)(?:[ _(\[].*)?", re.IGNORECASE)
TOTAL_NAME = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|all)\W*", re.IGNORECASE)


def refuse_column_numbers(dialect: Dialect, rows: list[Row], margin: int) -> None:
    """pandas heads unnamed columns with 0, 1, 2, ..., which are also possible values."""
    cells = dialect.cells(rows[0])[margin:]
    if len(rows) == 1 or not (counts(cells, 0) or (len(cells) > 2 and counts(cells, 1))):
        return
    if len(cells) > 1 or any("." in row.text for row in rows[:SAMPLE_ROWS]):
        raise InputError(
            f"{dialect.place(rows[0])}: {rows[0].text[:40]!r} can be column numbers or values: "
            f"{give('skip_rows', rows[0].line)} to skip the line, or {rows[0].line - 1} to keep it"
        )


def refuse_coordinates(dialect: Dialect, header: list[str], first: Row, values: Array) -> None:
    """Columns of coordinates or row numbers would pass for values on a grid."""
    rows, width = values.shape
    if len(header) != width or width == 1 or rows == 1:
        return
    named = next((k for k, cell in enumerate(header[:-1]) if not COORDINATE_NAME.fullmatch(cell)), width - 1)
    numbers_rows = rows > 2 and any(np.array_equal(values[:, 0], np.arange(rows) + start) for start in (0, 1))
    if named or (numbers_rows and all(map(is_label, header))):
        raise InputError(
            f"{dialect.place(first)}: column {header[0]!r} looks like coordinates or row numbers: "
            f"{give('skip_columns', named or 1)} to leave them out, with a shape if each line is one node, "
            "or 0 if every column holds values"
        )


def coordinates_warning(
    dialect: Dialect, first: Row, margin: int, values: Array, in_row: bool, in_column: bool
) -> str | None:
    """Coordinates above or left of the values, where `in_row` and `in_column` leave that open."""
    edges = [
        ("row", "skip_rows", first.line, in_row and _starts_with_ruler(values)),
        ("column", "skip_columns", margin + 1, in_column and _starts_with_ruler(values.T)),
    ]
    if not (found := [edge for edge in edges if edge[-1]]):
        return None
    return (
        f"{dialect.place(first)}: the first {' and '.join(edge[0] for edge in found)} can be coordinates or "
        "values, being evenly spaced and unlike the rest, and all was read as values: "
    ) + "; ".join(
        f"{give(keyword, skip)} to leave out the {what}, or {skip - 1} to keep it" for what, keyword, skip, _ in found
    )


def _starts_with_ruler(values: Array) -> bool:
    """The rows of a linear model are evenly spaced too, but there the next rows continue the first."""
    top = values[:4, 1:]  # the corner may hold anything
    if min(top.shape) < 3 or not np.isfinite(top[0]).all() or top[0, 0] == top[0, -1] or not is_even(top[0], 0.05):
        return False
    top = np.where(np.isfinite(top), top, 0.0)
    jumps = np.abs(np.diff(top, axis=0)).mean(axis=1)
    curvature, step = np.abs(np.diff(top[1], 2)).mean(), np.abs(np.diff(top[1])).mean()
    return bool(jumps[0] > 4 * jumps[1:].max() + 1e-9 * step or curvature > step)


def totals_warning(dialect: Dialect, header: list[str], rows: list[Row], margin: int, values: Array) -> str | None:
    """A spreadsheet's last row or column. One that is labelled as totals is refused."""
    keep = f"or {give('shape')} to keep it"
    row = f"{dialect.place(rows[-1])}: the last row looks like totals: start the line with # to leave it out, {keep}"
    column = f"{dialect.name}: the last column looks like totals: delete it, {keep}"
    if any(map(TOTAL_NAME.fullmatch, dialect.cells(rows[-1])[:margin])):
        raise InputError(row)
    if len(header) == values.shape[1] > 1 and TOTAL_NAME.fullmatch(header[-1]):
        raise InputError(column)
    found = row if _ends_with_sums(values) else column if _ends_with_sums(values.T) else None
    return found and f"{found}. It was read as values"


def _ends_with_sums(values: Array) -> bool:
    # In a mask, or in few numbers, that can be chance.
    if len(values) < 4 or values.shape[1] < 2 or not np.isfinite(values).all() or np.isin(values, (0, 1)).all():
        return False
    return np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-4, atol=0)
