"""Open gridded input from a file or from memory. No MPI here: every rank opens its own."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from hjpetsc.errors import SolveWarning
from hjpetsc.grids.gridded import IN_MEMORY, GriddedArray, reading
from hjpetsc.readers.formats import format_of
from hjpetsc.readers.keywords import FileWithKeywords, checked, reading_for, refuse_others
from hjpetsc.readers.memory import wrap
from hjpetsc.readers.variables import with_default_warning


def open_array(
    source: str | os.PathLike[str] | ArrayLike | GriddedArray,
    *,
    dataset: str | None = None,
    shape: int | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    order: str | None = None,
    offset: int = 0,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    decimal: str | None = None,
) -> GriddedArray:
    """Open a file, or wrap an array or an xarray object, to read it window by window, in its stored order.

    dataset: which variable, band or column, of a source that has several.
    shape: the nodes along each axis, for raw data, or to reshape a table or SEG-Y traces.
    dtype: the type of raw data, such as "float64" or ">f4". The default is little-endian float32.
    order: "C" (the default) if the last index runs fastest in the file, "F" if the first does.
    offset: the bytes before raw data.
    skip_rows, skip_columns: the lines above and the columns left of a table's values. Detected by default.
    decimal: a table's decimal mark, "." or ",". Detected by default.

    Raises InputError if the source cannot be read. Of two readings, it asks which, or takes the likelier and warns.
    """
    keywords: dict[str, Any] = {
        "dataset": dataset,
        "shape": shape,
        "dtype": dtype,
        "order": order,
        "offset": offset,
        "skip_rows": skip_rows,
        "skip_columns": skip_columns,
        "decimal": decimal,
    }
    array = _opened(source, {keyword: value for keyword, value in keywords.items() if value is not None})
    for text in array.warnings if array is not source else ():
        warnings.warn(text, SolveWarning, stacklevel=2)
    return array


def open_for(source: Any, role: str) -> GriddedArray:
    """The array of a problem's field. Its role picks among several variables, and names the options in advice."""
    keywords = dict(source.keywords) if isinstance(source, FileWithKeywords) else {}
    with reading_for(role):
        return with_default_warning(_opened(source, keywords))


def _opened(source: Any, keywords: dict[str, Any]) -> GriddedArray:
    if not keywords.get("offset"):
        keywords.pop("offset", None)
    if isinstance(source, GriddedArray):
        refuse_others(source.name, "an array that is already open", keywords, ())
        return source
    name = os.path.expanduser(os.fsdecode(source)) if isinstance(source, str | os.PathLike) else IN_MEMORY
    keywords = {keyword: checked(name, keyword, value) for keyword, value in keywords.items()}
    with reading(name):
        if not isinstance(source, str | os.PathLike):
            return wrap(source, keywords)
        found = format_of(name, keywords)
        refuse_others(name, found.kind, keywords, found.keywords)
        return found.reader(name, **keywords)
