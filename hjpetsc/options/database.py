"""PETSc's options database: the command line beats the caller's dict, which beats our defaults."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from hjpetsc.parallel.arguments import is_script_option
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.parallel.unwrapped import unused_options

SOLVER_PREFIXES = ("snes_", "ksp_", "pc_", "mg_", "sub_", "npc_", "redundant_", "telescope_", "mat_")
# The prefix of the solves that choose the base. They take no shared option, so that the choice depends on none.
AUXILIARY = "scout_"
NEWTON_PREFIXES = ("snes_fd", "snes_mf", "snes_linesearch", "snes_ksp", "snes_lag", "snes_test")
# Options with these words only show what a solver does.
WATCHING = ("monitor", "view", "converged_reason")


def given() -> dict[str, Any]:
    """Every option with its text, or None if it has none. This marks none as used."""
    database = PETSc.Options()
    # getAll cuts a value at its first space, and may take the rest for further names.
    names = database.getAll()
    unused = unused_options() if names else {}
    return {
        name: unused[name] if name in unused else database.getString(name, "") or None
        for name in names
        if name in unused or database.hasName(name)
    }


def recorded() -> dict[str, Any]:
    """All but the script's own, for the report."""
    return {name: text for name, text in given().items() if not is_script_option(name)}


@contextmanager
def defaults(values: Mapping[str, Any]) -> Iterator[None]:
    """Add the options that are not set yet, and take them out again afterwards."""
    present = given()
    with _added({name: value for name, value in values.items() if name not in present}):
        yield


def stage_options(prefix: str) -> dict[str, Any]:
    """The user's solver options for one stage, without the prefix."""
    present = given()
    return _shared(present, prefix) | _own(present, prefix)


@contextmanager
def stage_settings(prefix: str, values: Mapping[str, Any]) -> Iterator[None]:
    """Make `values` the only options under a stage's prefix, and put the user's back afterwards."""
    database, present = PETSc.Options(), given()
    own, shared = _own(present, prefix), _shared(present, prefix)
    kept = {name for name, text in own.items() if name in values and values[name] == text}
    changed = {prefix + name: value for name, value in values.items() if name not in kept}
    with without(prefix + name for name in own.keys() - kept), _added(changed):
        yield
        # Pass each copy's use on to its original, so that -options_left names just the unused ones.
        unused = unused_options() if shared else {}
        for name in shared.keys() & values.keys():
            if prefix + name not in unused:
                database.hasName(name)


@contextmanager
def without(names: Iterable[str]) -> Iterator[None]:
    """Take these options out, and put them back afterwards, marked as used."""
    database, present = PETSc.Options(), given()
    taken = {name: present[name] for name in names}
    try:
        for name in taken:
            del database[name]
        yield
    finally:
        for name, text in taken.items():
            database[name] = text
            database.hasName(name)


def spelt(prefix: str, names: Iterable[str]) -> str:
    """Some of a stage's options, as the user gave them."""
    present = given()
    full = [prefix + name if prefix + name in present else name for name in names]
    return shlex.join(word for name in full for word in (f"-{name}", present[name]) if word)


def steering(options: Mapping[str, Any]) -> list[str]:
    """The names of those that can change how a solve goes."""
    return [name for name in options if not any(word in name for word in WATCHING)]


def wants_newton(options: Mapping[str, Any]) -> bool:
    """Whether a stage's options leave no use for the sweeps: they choose another solver, or tune a linear one."""
    if "ngs" in (options.get("snes_type"), options.get("npc_snes_type")):
        return False
    return any(
        name == "snes_type" or not name.startswith("snes_") or name.startswith(NEWTON_PREFIXES)
        for name in steering(options)
    )


def is_on(options: Mapping[str, Any], name: str) -> bool:
    return name in options and str(options[name]).lower() not in ("0", "false", "no", "off")


def number(options: Mapping[str, Any], name: str, default: float) -> float:
    try:
        return float(options.get(name, default))
    except (TypeError, ValueError):
        return default  # PETSc reads the option too, and refuses it in its own words


@contextmanager
def _added(values: Mapping[str, Any]) -> Iterator[None]:
    database = PETSc.Options()
    try:
        for name, value in values.items():
            database[name] = value
        yield
    finally:
        for name in values:
            del database[name]


def _own(present: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): value for name, value in present.items() if name.startswith(prefix)}


def _shared(present: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {
        name: value
        for name, value in present.items()
        if name.startswith(SOLVER_PREFIXES) and name != "snes_grid_sequence" and prefix != AUXILIARY
    }
