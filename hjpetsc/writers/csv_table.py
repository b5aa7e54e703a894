"""CSV files: small tables from rank 0, and solutions with one row per node from all ranks."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.atomic import PathName, replacing
from hjpetsc.writers.axes import AXIS_NAMES
from hjpetsc.writers.quoting import printable
from hjpetsc.writers.shared_file import shared_file
from hjpetsc.writers.slabs import slabs, stored_types

ROWS_AT_ONCE = 1 << 14
FORMULA_START = re.compile(r" *[=+\-@]")


def write_table(path: PathName, header: list[str], rows: Iterable[Iterable[Any]], comm: MPI.Comm) -> None:
    """Collective: write rank 0's rows. Floats round-trip, flags are 0 or 1, and None is an empty cell."""
    with together(comm):
        if comm.rank == 0:
            with replacing(path) as temporary, open(temporary, "w", encoding="utf-8", newline="") as stream:
                writer = csv.writer(stream, lineterminator="\n")
                writer.writerow(map(_cell, header))
                writer.writerows(map(_cell, row) for row in rows)


def write_nodes(path: PathName, data: Distributed, names: Sequence[str] = AXIS_NAMES) -> None:
    """Collective: the coordinates and fields of every node, with the last axis varying fastest."""
    comm = data.comm
    types = stored_types(data, list(data.fields))
    header = [_cell(name) for name in (*names[: data.grid.dim], *types)]
    with shared_file(path, comm) as file:
        end = file.write_in_order(0, b"" if comm.rank else _encoded([header]))
        for window, slab in slabs(data, types, "C", ROWS_AT_ONCE):
            with together(comm):
                columns = [*np.meshgrid(*data.grid.axes(window), indexing="ij"), *slab.values()]
                lines = _encoded(zip(*map(_cells, columns), strict=True))
            end = file.write_in_order(end, lines)


def _encoded(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _cells(column: Array) -> list[Any]:
    return list((column.view(np.uint8) if column.dtype == bool else column).ravel().tolist())


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return int(value)
    if value is None or isinstance(value, int | float):
        return value
    text = printable(str(value))
    # A spreadsheet would run the text as a formula.
    return f"'{text}" if FORMULA_START.match(text) and not _is_number(text) else text


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
