"""The `-hj_` options: their names, kinds and help, and how they are read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from hjpetsc.errors import InputError, unknown_name
from hjpetsc.options.database import given
from hjpetsc.parallel.runtime import PETSc
from hjpetsc.readers.keywords import ROLES_WITH_OPTIONS, FileWithKeywords


def _number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError
    return value


def _number_or_path(text: str) -> float | str:
    try:
        return _number(text)
    except ValueError:
        return text


def _switch(text: str) -> bool:
    words = ("false", "true", "0", "1", "no", "yes", "off", "on")
    return bool(words.index(text.lower() or "true") % 2)


def _seconds(text: str) -> float:
    parts = text.split(":")
    if len(parts) not in (1, 3):
        raise ValueError
    return sum(_number(part) * 60**k for k, part in enumerate(reversed(parts)))


def _list(item: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [item(part) for part in text.split(",")]


# For each kind: its parser, and what it must look like.
KINDS: dict[str, tuple[Callable[[str], Any], str]] = {
    "word": (str, "a word"),
    "words": (_list(str), "words separated by commas"),
    "path": (str, "a path"),
    "paths": (_list(str), "paths separated by commas"),
    "x": (_number, "a number"),
    "x|path": (_number_or_path, "a number or a path"),
    "x,..": (_list(_number), "numbers separated by commas"),
    "n": (int, "a whole number"),
    "n,..": (_list(int), "whole numbers separated by commas"),
    "bool": (_switch, "true or false"),
    "time": (_seconds, "seconds, or hours:minutes:seconds"),
}


class Option(NamedTuple):
    kind: str
    help: str


FILE_KEYWORDS = {
    "dataset": Option("word", "the variable, band or column to take, of several"),
    "shape": Option("n,..", "the shape of a raw file, or of a table's values or SEG-Y traces"),
    "dtype": Option("word", "the type of a raw file's values, such as float32 or '>f8'"),
    "order": Option("word", "C if a raw file's last axis runs fastest, F if its first does"),
    "offset": Option("n", "bytes before a raw file's values"),
    "skip_rows": Option("n", "header rows of a table"),
    "skip_columns": Option("n", "label columns of a table"),
    "decimal": Option("word", "a table's decimal mark"),
}
GROUPS = {
    "Problem and grid": {
        "problem": Option("word", "a built-in name, or a .py file that defines `problem`"),
        "grid": Option("n,..", "nodes per axis, boundary included: 200 or 200,300"),
        "theta": Option("x", "replace the problem's theta"),
        "epsilon": Option("x", "replace the problem's viscosity"),
        "faces": Option(
            "words", "replace its faces: dirichlet, open, periodic or reflecting; for all, by axis or by face"
        ),
        "obstacle": Option("path", "an array that is true, or a picture that is dark, where nothing passes"),
        "target": Option("path", "the same, for where u is the boundary data"),
        "front": Option("path", "an array on whose zero level u is 0"),
        "front_times": Option("x|path", "u on that level, in place of 0: a number or an array"),
        "source": Option("x,..", "point sources: the coordinates of one after another"),
        "sphere": Option(
            "x", "a radius: the axes are then longitude, latitude and depth (the Earth's, for such a file)"
        ),
        "connectivity": Option("word", "faces, or corners if nodes that touch at a corner are neighbours (faces)"),
        "diffusion": Option("x,..", "a matrix diffusion, row by row"),
        "switching": Option("x,..", "the generator of the switches between regimes, row by row"),
        "slope": Option("x|path", "the outward slope on reflecting faces: a number or an array"),
        "ergodic": Option("bool", "find the long-run average cost, with theta = 0"),
        "tolerance": Option("x", "refine the grid until the estimated error is below this"),
        "max_nodes": Option("n", "the most nodes that this refinement may use"),
        "study": Option("n,..", "solve on these grids, and tabulate errors and orders"),
    },
    "Gridded models, for -hj_problem eikonal": {
        "speed": Option("path", "the speed at the nodes: NetCDF, GeoTIFF, .npy, HDF5, MATLAB, SEG-Y, raw or text"),
        "spacing": Option("x,..", "the distance between its nodes, on each axis as stored (its own coordinates)"),
        "origin": Option("x,..", "with a spacing, the position of its first node (0)"),
    },
    "Reading the speed's file. -hj_obstacle_shape, -hj_target_dtype, -hj_guess_dataset and so on work alike": {
        f"speed_{keyword}": option for keyword, option in FILE_KEYWORDS.items()
    },
    "Scheme": {
        "scheme": Option("word", "cutoff (default), moment, lf or limiter"),
        "base": Option("word", "the monotone scheme: lf or upwind (chosen from the problem)"),
        "order": Option("n", "2 (default) or 3"),
        "closure": Option("word", "the moment's ghost values: quadratic (default), linear or cubic"),
        "gamma": Option("x", "LF's viscosity is beta h^2 + gamma h^p / 2 (chosen node by node)"),
        "beta": Option("x", "see -hj_gamma (0)"),
        "p": Option("x", "see -hj_gamma (1)"),
        "c": Option("x", "the band's half-width in cell diagonals (chosen from the first stage)"),
        "width": Option("x", "the band's half-width itself"),
        "limit": Option("x", "the limiter scheme's bound M (chosen from LF's Laplacian)"),
        "stabiliser": Option("bool", "add h^2 U, for theta = 0"),
    },
    "Solver": {
        "solver": Option("word", "newton (default) or pseudo-time"),
        "tau": Option("x", "the pseudo-time step (a stable one)"),
        "sequence": Option("bool", "solve on coarser grids first (true)"),
        "compile": Option("bool", "compile the sweeps with Numba (if it is installed, from 10,000 nodes)"),
        "guess": Option("path", "a saved solution, on any grid, to start from"),
        "progress": Option("word", "on, off, or auto: on after 2 s"),
        "checkpoint": Option("path", "save progress in this folder, and resume from it"),
        "checkpoint_interval": Option("time", "between checkpoints within a stage (600 s)"),
        "wall_time": Option("time", "save a checkpoint and stop after this long"),
        "table_ranks": Option("n", "the ranks that share each solve of a table (as few as memory allows)"),
        "dry_run": Option("bool", "print the process grid, the levels and the memory needed, and stop"),
        "dry_run_ranks": Option("n", "the same, for this many ranks"),
    },
    "Results": {
        "output": Option("paths", ".npy, .vti, .vtr, .h5, .nc, .tif, .csv, .png, .pdf or .svg"),
        "report": Option("path", "the run's report, as .json"),
        "density": Option("paths", "files for the stationary density of the controlled state"),
        "sample": Option("x,..", "print u and its gradient at these points"),
        "sample_output": Option("path", "write those samples to a .csv file"),
        "table": Option("path", "write u at those points for each source alone, to a .csv or .npy file"),
        "path": Option("x,..", "trace optimal paths from these points; pictures show them"),
        "path_output": Option("path", "write those paths to a .csv or .geojson file"),
    },
}
OPTIONS = {name: option for group in GROUPS.values() for name, option in group.items()}
_FOR_SOLVE = {*GROUPS["Scheme"], *GROUPS["Solver"], "tolerance", "max_nodes"} - {"dry_run", "dry_run_ranks"}
_FOR_SOLVE |= {f"guess_{keyword}" for keyword in FILE_KEYWORDS}
_ACCEPTED = OPTIONS | {f"{role}_{key}": option for role in ROLES_WITH_OPTIONS for key, option in FILE_KEYWORDS.items()}
COMMAND_LINE_ONLY = [name for name in _ACCEPTED if name not in _FOR_SOLVE]


def read_options() -> dict[str, Any]:
    """The `-hj_` options that are set, parsed, and without the prefix. A file's keywords go with its path."""
    values = {}
    for full_name in given():
        name = full_name.lstrip("-").replace("-", "_").lower()
        if not name.startswith("hj_"):
            continue
        name = name.removeprefix("hj_")
        if name not in _ACCEPTED or full_name.lower() != f"hj_{name}":
            raise unknown_name("option", f"-{full_name}", (f"-hj_{known}" for known in _ACCEPTED))
        kind = _ACCEPTED[name].kind
        parse, expected = KINDS[kind]
        text = PETSc.Options().getString(full_name, "") or ""
        try:
            if not text and kind != "bool":
                raise ValueError
            values[name] = parse(text)
        except ValueError:
            raise InputError(f"-hj_{name} needs {expected}, but got {repr(text) if text else 'nothing'}") from None
    for role in ROLES_WITH_OPTIONS:
        if keywords := {key: values.pop(f"{role}_{key}") for key in FILE_KEYWORDS if f"{role}_{key}" in values}:
            if role not in values:
                raise InputError(f"-hj_{role}_{next(iter(keywords))} needs the file of -hj_{role}")
            values[role] = FileWithKeywords(values[role], keywords)
    return values
