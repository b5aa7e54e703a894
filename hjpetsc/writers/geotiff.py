"""GeoTIFF, through rasterio: north up, with a node at the centre of each cell. Rank 0 writes a strip at a time."""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hjpetsc.errors import Error, InputError
from hjpetsc.extras import require
from hjpetsc.grids.crs import UnknownCRS
from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.reference import Reference
from hjpetsc.parallel.collective import together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.writers.atomic import PathName, cannot_write, replacing_together
from hjpetsc.writers.quoting import strict_json
from hjpetsc.writers.slabs import SLAB_NODES, slabs, stored_types

GEOTIFF_SUFFIXES = (".tif", ".tiff")
# The tag with the box, the periodic axes and the report, and the version of its layout.
TAG, FORMAT = "HJPETSC", 1
VALUE = np.dtype("<f8")
# No file beside ours, and a cache of this many megabytes in place of a share of the machine's memory.
SETTINGS = {"GDAL_PAM_ENABLED": False, "GDAL_CACHEMAX": 32}


def check_system(path: PathName, reference: Reference) -> None:
    """Not collective."""
    if reference.sphere and not reference.sphere.has_map:
        raise InputError(f"cannot write {os.fspath(path)}: GeoTIFF needs both longitude and latitude. Use .nc")
    require("rasterio", path)
    try:
        _ = reference.map_system and reference.map_system.wkt
    except UnknownCRS as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error}. Use .nc, which keeps it as it is") from error


def write_geotiff(path: PathName, data: Distributed, report: dict[str, Any]) -> None:
    """Collective: u, or else every field, with a band for each node of a third axis. inf becomes NaN, for no data."""
    comm, grid = data.comm, data.grid
    names = list(stored_types(data, ["u"] if "u" in data.fields else list(data.fields)))
    layers, rows, checksum = grid.shape[2] if grid.dim > 2 else 1, grid.shape[1], 0
    with replacing_together(path, comm) as temporary, ExitStack() as stack:
        with together(comm), _explaining(path):
            file = None if comm.rank else stack.enter_context(_created(temporary, grid, names, report))
        for share in slabs(data, dict.fromkeys(names, VALUE), "F", max(SLAB_NODES // comm.size, 1)):
            shares = comm.gather(share)
            with together(comm), _explaining(path):
                for (across, up, *down), slab in shares or ():
                    for number, values in enumerate(slab.values() if across.stop else ()):
                        assert file is not None
                        strip = np.where(np.isinf(values), np.nan, values).T[..., ::-1, :]
                        first = 1 + number * layers + (down[0].start if down else 0)
                        bands = list(range(first, first + len(strip))) if down else first
                        file.write(strip, bands, ((rows - up.stop, rows - up.start), (across.start, across.stop)))
                        checksum += _checksum(strip)
        with together(comm), _explaining(path):
            stack.close()
            if not comm.rank:
                _check_whole(temporary, checksum)


@contextmanager
def _created(temporary: Path, grid: Grid, names: list[str], report: dict[str, Any]) -> Iterator[Any]:
    rasterio, reference = require("rasterio", temporary), Reference.of_report(report)
    crs, axes = reference.map_system, grid.axes()
    scale = crs.own_units(reference.unit) if crs else 1.0
    (east, north), west, top = np.multiply(grid.steps[:2], scale), axes[0][0] * scale, axes[1][-1] * scale
    levels = [f", {reference.names(grid.dim)[2]} = {at:.10g}" for at in axes[2]] if grid.dim > 2 else [""]
    layout = {"width": grid.shape[0], "height": grid.shape[1], "count": len(names) * len(levels), "dtype": VALUE.name}
    place = {"crs": crs and crs.wkt, "transform": rasterio.Affine(east, 0, west - east / 2, 0, -north, top + north / 2)}
    storage = {"nodata": np.nan, "interleave": "band", "bigtiff": "if_safer"}
    with rasterio.Env(**SETTINGS), rasterio.open(temporary, "w", "GTiff", **layout, **place, **storage) as file:
        file.descriptions = tuple(name + level for name in names for level in levels)
        described = {"format": FORMAT, "box": grid.box, "shape": grid.shape, "periodic": grid.periodic, "fields": names}
        file.update_tags(**{TAG: strict_json(described | {"report": report})})
        yield file


def _checksum(values: Array) -> int:
    return int(np.ascontiguousarray(values).view(np.uint64).sum())


def _check_whole(temporary: Path, checksum: int) -> None:
    """GDAL only logs a write that fails as the file is closed, so the file is read back."""
    rasterio = require("rasterio", temporary)
    with rasterio.Env(**SETTINGS), rasterio.open(temporary, driver="GTiff") as file:
        step = max(SLAB_NODES // file.width, 1)
        for band, row in itertools.product(file.indexes, range(0, file.height, step)):
            checksum -= _checksum(file.read(band, window=((row, min(row + step, file.height)), (0, file.width))))
        if checksum % 2**64 or TAG not in file.tags():
            raise OSError("it was cut short")


@contextmanager
def _explaining(path: PathName) -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except Exception as error:  # GDAL's errors have no public base
        raise cannot_write(path, f"{error.__cause__ or error}. Is the disk full?") from error
