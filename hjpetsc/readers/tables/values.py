"""Rows to numbers, or to a message that names the first cell that is none."""

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.readers.keywords import give
from hjpetsc.readers.tables.numerals import decimal_mark, is_number, points_may_group, respell
from hjpetsc.readers.tables.rows import Dialect, Row


def read_values(dialect: Dialect, rows: list[Row], margin: int, decimal: str | None, wrapped: bool) -> Array:
    """The values as a 2-D array. If `wrapped`, rows of unequal length are joined into one."""
    lines = [row.text for row in rows]
    points_are_ambiguous = decimal is None and points_may_group("\n".join(lines), dialect.delimiter)
    if not margin and decimal != "," and not points_are_ambiguous:
        plain = _parse(lines, dialect.delimiter)
        if plain is not None:
            return plain

    text = "\n".join("\t".join(dialect.cells(row)[margin:]) for row in rows)
    decimal = decimal or decimal_mark(text, lambda index: dialect.place(rows[index]), points_are_ambiguous)
    lines = respell(text, decimal).split("\n")
    values = _parse(lines, "\t")
    if values is None and wrapped:
        values = _parse(["\t".join(lines)], "\t")
    if values is None:
        raise _first_fault(dialect, rows, lines, margin, decimal)
    return values


def _parse(lines: list[str], delimiter: str | None) -> Array | None:
    if not all(lines):  # loadtxt would skip the row
        return None
    try:
        return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None


def _first_fault(dialect: Dialect, rows: list[Row], lines: list[str], margin: int, decimal: str) -> InputError:
    width = lines[0].count("\t") + 1
    for row, line in zip(rows, lines, strict=True):
        cells = dialect.cells(row)[margin:]
        if not cells:
            return InputError(f"{dialect.place(row)} has no value in column {margin + 1}")
        if _parse([line], "\t") is None:
            for column, cell in enumerate(cells, margin + 1):
                value = _parse([respell(cell, decimal)], "\t")
                if value is not None and value.size == 1:
                    continue
                fault = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
                if is_number(cell):
                    fault += f" with the decimal mark {decimal!r}"
                fixes = ["correct it"]
                if row is rows[0]:
                    fixes.append(f"{give('skip_rows', row.line)} if the line is a header")
                if row is rows[0] and column == margin + 1:
                    fixes.append(f"{give('skip_columns', column)} if the column holds labels")
                if row is not rows[0] and column == margin + 1:
                    fixes.append("start the line with # if it is a note")
                return InputError(f"{dialect.place(row)}, column {column}: {fault}: {', or '.join(fixes)}")
        if len(cells) != width:
            return InputError(
                f"{dialect.place(row)} has {len(cells)} values, but line {rows[0].line} has {width}: "
                f"complete the row, or {give('shape')} if rows run on over lines, "
                f"or {give('skip_rows')} to skip a header"
            )
    return InputError(f"{dialect.name} is not a table of numbers")
