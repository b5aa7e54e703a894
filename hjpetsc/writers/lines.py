"""Paths as a table of points, or as GeoJSON (RFC 7946)."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from hjpetsc.errors import InputError
from hjpetsc.grids.crs import WGS84, UnknownCRS
from hjpetsc.grids.grid import Array
from hjpetsc.grids.reference import Reference
from hjpetsc.grids.sphere import DEPTH, EARTH, LONGITUDE, TURN
from hjpetsc.grids.units import metres_in
from hjpetsc.parallel.collective import together
from hjpetsc.writers.atomic import PathName, replacing
from hjpetsc.writers.csv_table import write_table
from hjpetsc.writers.quoting import strict_json

GEOJSON_SUFFIXES = (".geojson", ".json")
PATH_SUFFIXES = (".csv", *GEOJSON_SUFFIXES)


def check_lines(path: PathName, dim: int, reference: Reference) -> None:
    """Raise InputError if the format that the suffix names cannot hold such paths. Not collective."""
    if Path(path).suffix.lower() in GEOJSON_SUFFIXES:
        if not (reference.sphere or dim in (2, 3)):
            raise InputError(f"cannot write {os.fspath(path)}: GeoJSON holds 2 or 3 dimensions, not {dim}. Use .csv")
        try:
            _ = reference.crs and not reference.crs.is_geographic and reference.crs.wkt
        except UnknownCRS as error:
            raise InputError(f"cannot write {os.fspath(path)}: {error}. Use .csv") from error


def write_paths(path: PathName, paths: Sequence[Array], dim: int, reference: Reference, comm: MPI.Comm) -> None:
    """Collective: rank 0's paths, each of the shape (points, dim)."""
    with together(comm):
        check_lines(path, dim, reference)
        lines = [] if comm.rank else [checked_line(each, dim) for each in paths]
    if Path(path).suffix.lower() not in GEOJSON_SUFFIXES:
        for line in lines if reference.sphere and LONGITUDE in reference.sphere.kept else ():
            line[:, LONGITUDE] -= TURN * np.rint(line[:, LONGITUDE] / TURN)
        rows = [[number, *point] for number, line in enumerate(lines) for point in line.tolist()]
        write_table(path, ["path", *reference.names(dim)], rows, comm)
        return
    with together(comm):
        if not comm.rank:
            features = [_feature(number, line, reference) for number, line in enumerate(lines)]
            with replacing(path) as temporary:
                temporary.write_text(strict_json({"type": "FeatureCollection", "features": features}) + "\n", "ascii")


def checked_line(path: Any, dim: int) -> Array:
    try:
        line = np.array(path, dtype=float)
    except (TypeError, ValueError):
        line = np.zeros(0)
    if line.ndim != 2 or line.shape[1] != dim or not line.size or not np.isfinite(line).all():
        raise InputError(
            f"a path to write must hold finite numbers in the shape (points, {dim}), as those of paths() do"
        )
    return line


def length_of(line: Array, reference: Reference) -> float:
    if reference.sphere:
        return float(reference.sphere.distance(line[:-1].T, line[1:].T).sum())
    return float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())


def _feature(number: int, line: Array, reference: Reference) -> dict[str, Any]:
    # A line needs two points, even if it starts at its source.
    line = np.repeat(line, 2, axis=0) if len(line) == 1 else line
    parts = _cut_at_date_line(_in_degrees(line, reference)) if reference.sphere or reference.crs else [line]
    geometry: dict[str, Any] = {"type": "MultiLineString", "coordinates": parts}
    if len(parts) == 1:
        geometry = {"type": "LineString", "coordinates": parts[0]}
    return {
        "type": "Feature",
        "properties": {"path": number, "length": length_of(line, reference)},
        "geometry": geometry,
    }


def _in_degrees(line: Array, reference: Reference) -> Array:
    """Longitude, latitude, and any third coordinate. A depth becomes a height in metres."""
    sphere, crs, metres = reference.sphere, reference.crs, metres_in(reference.unit)
    rows = np.array(np.broadcast_arrays(*sphere.whole(line.T))) if sphere else line.T.copy()
    if sphere:
        rows[DEPTH] *= -(metres or EARTH / sphere)
        rows = rows[: 2 + (sphere.plane[DEPTH] != 0)]
    if crs and not crs.is_geographic:
        rows[:2] = crs.moved_to(WGS84, rows[:2], metres)
    return rows.T


def _cut_at_date_line(line: Array) -> list[Array]:
    """Parts with longitudes from -180 to 180."""
    line[:, LONGITUDE] = np.unwrap(line[:, LONGITUDE], period=TURN)
    turns = (line[:, LONGITUDE] + TURN / 2) / TURN
    steps = np.flatnonzero(np.floor(np.minimum(turns[:-1], turns[1:])) + 1 < np.maximum(turns[:-1], turns[1:]))
    crossed = np.floor(np.maximum(turns[steps], turns[steps + 1]))
    shares = (crossed - turns[steps]) / (turns[steps + 1] - turns[steps])
    points = line[steps] + shares[:, None] * (line[steps + 1] - line[steps])
    points[:, LONGITUDE] = (crossed - 0.5) * TURN
    line = np.insert(line, steps + 1, points, axis=0)
    # Each step now lies within one turn.
    own = np.rint((line[:-1, LONGITUDE] + line[1:, LONGITUDE]) / (2 * TURN))
    firsts = np.flatnonzero(np.diff(own, prepend=np.nan))
    shift = TURN * (np.arange(line.shape[1]) == LONGITUDE)
    return [line[a : b + 1] - own[a] * shift for a, b in zip(firsts, [*firsts[1:], own.size], strict=True)]
