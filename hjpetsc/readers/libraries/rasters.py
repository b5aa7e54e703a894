"""GeoTIFF, ENVI and ESRI's binary grids, through rasterio. A node lies at the centre of each cell."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.extras import require
from hjpetsc.grids.axes import Axis
from hjpetsc.grids.crs import CRS
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import GriddedArray, with_gaps
from hjpetsc.readers.binary import OpenedFile
from hjpetsc.readers.libraries.failures import reporting_damage
from hjpetsc.readers.limits import has_too_many_nodes, with_limit_warning
from hjpetsc.readers.maps import map_axes
from hjpetsc.readers.variables import choose_dataset, with_rivals

GRID_SUFFIXES = (".flt", ".bil", ".bip", ".bsq", ".adf")


def open_geotiff(name: str, dataset: str | None = None) -> GriddedArray:
    return _open_raster(name, dataset, "GTiff")


def open_described(name: str, dataset: str | None = None) -> GriddedArray:
    return _open_raster(name, dataset, described_driver(name))


def described_driver(name: str) -> str | None:
    """GDAL's name for the format, if this is a binary grid that other files beside it describe."""
    path = Path(name)
    if path.suffix.lower() == ".adf":
        return "AIG"
    beside = [each for end in (".hdr", ".HDR") for each in (Path(name + end), path.with_suffix(end))]
    header = next(filter(Path.is_file, beside), None)
    if header is None:
        return None
    with header.open("rb") as stream:
        if stream.read(4) == b"ENVI":
            return "ENVI"
    return "EHdr" if path.suffix.lower() in GRID_SUFFIXES else None


def _open_raster(name: str, dataset: str | None, driver: str | None) -> GriddedArray:
    rasterio, opened = require("rasterio", name), OpenedFile(name)

    @contextmanager
    def raster() -> Iterator[Any]:
        opened.check_unchanged()
        with reporting_damage(name), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # Left to choose, GDAL would also follow a file that only points at others.
            with rasterio.open(Path(opened.path), driver=driver) as file:
                yield file

    with raster() as file:
        numbers = [str(band) for band in file.indexes]
        labels = list(file.descriptions) if len(set(filter(None, file.descriptions))) == file.count else numbers
        key = dataset if dataset in numbers else choose_dataset(name, dataset, labels, labels)
        index = numbers.index(key) if key in numbers else labels.index(key)
        scale, offset, unit = file.scales[index], file.offsets[index], file.units[index] or ""
        shape, dtype, axes = file.shape, np.dtype(file.dtypes[index]), _axes(name, file)
        crs = CRS(file.crs.to_wkt()) if file.crs else None
        if driver == "ENVI":
            _check_envi_size(opened, file)

    def fetch(window: Window) -> Array:
        with raster() as file:
            stored = file.read(index + 1, window=rasterio.windows.Window.from_slices(*window), masked=True)
        return with_gaps(stored.data.astype(float) * scale + offset, np.ma.getmaskarray(stored))

    variable = f"band {key}" if key in numbers else key
    array = GriddedArray(name, shape, dtype, fetch, axes, has_gaps=True, variable=variable, unit=unit, crs=crs)
    return with_rivals(with_limit_warning(array), dataset, labels, ())


def _check_envi_size(opened: OpenedFile, file: Any) -> None:
    """GDAL reads zeros past the end of an ENVI file, and a speed of zero would pass for an obstacle."""
    header = file.tags(ns="ENVI")
    size = int(header.get("header_offset", 0)) + file.count * math.prod(file.shape) * np.dtype(file.dtypes[0]).itemsize
    if opened.size < size and not int(header.get("file_compression", 0)):
        raise InputError(f"{opened.name} is truncated: its ENVI header needs {size} bytes, and there are {opened.size}")


def _axes(name: str, file: Any) -> tuple[Axis, ...]:
    step, crs = file.transform, file.crs
    if step.is_identity or has_too_many_nodes(file.shape):
        return ()
    if step.b or step.d:
        raise InputError(f"{name} is rotated against its map's axes: warp it to north up, as gdalwarp does")
    x, y = step.c + step.a * (np.arange(file.width) + 0.5), step.f + step.e * (np.arange(file.height) + 0.5)
    if not crs:
        return map_axes(y, x, None)
    return map_axes(y, x, "degrees" if crs.is_geographic else crs.linear_units if crs.is_projected else "")
