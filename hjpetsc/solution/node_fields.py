"""Named fields on a grid, as a user gets them."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from hjpetsc.checks import one_of
from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Window
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.outputs import PICTURE_SUFFIXES, write_solution


class NodeFields:
    """Each rank holds its own block. Methods are collective, and a sole or `default` field need not be named."""

    def __init__(self, data: Distributed, title: str, report: dict[str, Any], default: str | None = None) -> None:
        """Files get `title`, and the `report` of the solve that the fields come from."""
        self._data, self._title, self._report = data.shown(), title, report
        self._default = default

    @property
    def names(self) -> list[str]:
        return list(self._data.fields)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._data.grid.shape

    @property
    def axes(self) -> list[Array]:
        """The coordinates of the nodes along each axis."""
        return self._data.grid.axes()

    @property
    def window(self) -> Window:
        """The slices of the whole array that this rank holds."""
        return self._data.window

    def local(self, field: str | None = None) -> Array:
        """This rank's block."""
        return self._data.fields[self._name(field)]

    def gather(self, field: str | None = None) -> Array | None:
        """The whole array on rank 0, and None elsewhere."""
        return self._data.gather(self._name(field))

    def save(self, path: str | os.PathLike[str], field: str | None = None) -> None:
        """Write one field, or all, in the format that the suffix names. A .npy file or a picture holds one."""
        fields, title = self._data.fields, self._title
        if Path(path).suffix.lower() in (".npy", *PICTURE_SUFFIXES):
            fields, title = {"u": self.local(field)}, f"{title}: {self._name(field)}"
        elif field is not None:
            fields = {field: self.local(field)}
        write_solution(path, replace(self._data, fields=fields), self._report | {"problem": title})

    def __repr__(self) -> str:
        return f"<{self._title}: {self._data.grid} nodes; fields {', '.join(self.names)}>"

    def _name(self, field: str | None) -> str:
        field = field or self._default
        if field is None and len(self.names) > 1:
            raise InputError(f"name one of the fields {', '.join(self.names)}")
        return self.names[0] if field is None else one_of(field, "field", self.names)
