"""The checkpoint of a table: the rows that are done, in one file that rank 0 replaces whole."""

import json
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.parallel.collective import together
from hjpetsc.restart.checkpoint import Checkpoints
from hjpetsc.restart.fingerprint import difference
from hjpetsc.writers.atomic import replacing

FORMAT = 1


class SavedRows:
    """`identity` is the problem's fingerprint, and `asked` names the rest of what the rows depend on. Collective."""

    def __init__(self, folder: str, identity: dict[str, Any], asked: dict[str, Any], comm: MPI.Comm) -> None:
        self.path, self._comm = Checkpoints(folder, comm).folder / "table.npz", comm
        self._identity, self._asked = identity, asked

    def load(self, warn: Callable[[str], None]) -> tuple[Array, list[str]] | None:
        """The rows, with NaN in those that are not done, and their warnings."""
        found, damaged = None, False
        with together(self._comm):
            if not self._comm.rank and self.path.exists():
                try:
                    with np.load(self.path) as stored:
                        header = json.loads(stored["header"].item())
                        self._check(header)
                        found = stored["rows"], header["warnings"]
                except InputError:
                    raise
                except (OSError, EOFError, ValueError, KeyError, NotImplementedError, zipfile.BadZipFile):
                    damaged = True
        if self._comm.bcast(damaged):
            warn(f"the checkpoint {self.path} is damaged, and was passed over")
        return self._comm.bcast(found)

    def save(self, rows: Array, warnings: list[str]) -> None:
        header = {"format": FORMAT, "identity": self._identity, "asked": self._asked, "warnings": warnings}
        with together(self._comm):
            if not self._comm.rank:
                with replacing(self.path) as temporary, open(temporary, "wb") as stream:
                    np.savez(stream, header=json.dumps(header), rows=rows)

    def _check(self, header: dict[str, Any]) -> None:
        if header["format"] > FORMAT:
            raise InputError(f"{self.path} has the format {header['format']}, which needs a newer hjpetsc")
        others = (f"it differs in the {name}" for name, value in self._asked.items() if header["asked"][name] != value)
        if other := next(others, None) or difference(header["identity"], "", self._identity, np.zeros(1)):
            raise InputError(
                f"the checkpoint {self.path} belongs to another table: {other}. "
                f"Give another folder, or delete this one to start anew"
            )
