"""The exceptions that hjpetsc raises. Collective calls raise them on every rank."""

import difflib
from collections.abc import Iterable
from typing import Any


class Error(Exception):
    """The base of hjpetsc's exceptions. `report` holds the run's report once a solve has begun."""

    report: dict[str, Any] | None = None


class InputError(Error, ValueError):
    """The problem, an option or an input file cannot be used."""


class OutputError(Error, OSError):
    """A file could not be written."""


class ConvergenceError(Error, RuntimeError):
    """The solve did not reach its tolerance. If only a refinement fell short, `solution` is its last one."""

    solution: Any = None


class Stopped(Error):
    """A signal or the wall-time limit ended the solve, after a checkpoint was saved."""


class RankError(Error, RuntimeError):
    """Another rank raised an exception. The message holds its traceback."""


class SolveWarning(UserWarning):
    """A reason to distrust a result."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    listing = f"The choices are {', '.join(choices)}" if len(choices) <= 24 else "See -help"
    return InputError(f"unknown {what} {name!r}: {hint}{listing}")
