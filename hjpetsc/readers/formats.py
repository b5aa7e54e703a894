"""Which format a file has. The content decides where it can, since suffixes such as .dat say nothing."""

import importlib.util
import os
import re
import stat
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hjpetsc.errors import InputError
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.readers.libraries.hdf5 import open_hdf5
from hjpetsc.readers.libraries.matlab import open_matlab, open_matlab_hdf5
from hjpetsc.readers.libraries.netcdf import open_netcdf
from hjpetsc.readers.libraries.pictures import open_picture
from hjpetsc.readers.libraries.rasters import GRID_SUFFIXES, described_driver, open_described, open_geotiff
from hjpetsc.readers.libraries.segy import open_segy
from hjpetsc.readers.npy import open_npy, open_npz
from hjpetsc.readers.raw import NIFTI, open_raw
from hjpetsc.readers.tables.table import open_table
from hjpetsc.readers.tables.text import GZIP_MAGIC, looks_like_text


class Format(NamedTuple):
    kind: str
    reader: Callable[..., GriddedArray]
    keywords: tuple[str, ...] = ("dataset",)


NPY = Format("a .npy file", open_npy, ())
NPZ = Format("a .npz file", open_npz)
HDF5 = Format("an HDF5 file", open_hdf5)
NETCDF = Format("a NetCDF file", open_netcdf)
MATLAB = Format("a MATLAB file", open_matlab)
MATLAB_HDF5 = Format("a MATLAB file", open_matlab_hdf5)
GEOTIFF = Format("a TIFF file", open_geotiff)
DESCRIBED = Format("an ESRI or ENVI grid", open_described)
SEGY = Format("a SEG-Y file", open_segy, ("shape",))
PICTURE = Format("a picture", open_picture, ())
RAW = Format("raw binary data", open_raw, ("shape", "dtype", "order", "offset"))
TABLE = Format("a text table", open_table, ("dataset", "shape", "order", "skip_rows", "skip_columns", "decimal"))

HEAD_BYTES = 1 << 14
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
# How files start. A name in place of a Format is one that we do not read.
SIGNATURES: list[tuple[bytes, Format | str]] = [
    (rb"CDF[\x01\x02\x05]", NETCDF),
    (rb"MATLAB 5\.0 MAT-file", MATLAB),
    (rb"II[*+]\x00|MM\x00[*+]", GEOTIFF),
    (rb"\x89PNG\r\n|\xff\xd8\xff[\xdb-\xef]|GIF8[79]a|BM.{4}\x00{4}..\x00\x00[\x0c-\x7c]\x00{3}|RIFF.{4}WEBP", PICTURE),
    (rb"P[1-6]\r?\n(#[^\n]*\n)*\d+ \d+\s", PICTURE),
    (rb"(\xc3.{79}){40}.{24}(\x00[\x01-\x10]|[\x01-\x10]\x00)", SEGY),
    (rb"(C.{79}){40}.{24}(\x00[\x01-\x10]|[\x01-\x10]\x00)", SEGY),
    (NIFTI, "NIfTI"),
    (rb'(?=.*\sin=)(?=.*\sdata_format=)(.*\s)?n1="?\d', "Madagascar RSF"),
    (rb"NRRD000", "NRRD"),
    (rb"ObjectType *= *Image|NDims *= *\d", "MetaImage"),
    (rb".{128}DICM", "DICOM"),
    (rb".{208}MAP [\x44\x11]", "MRC"),
    (rb"SIMPLE  = ", "FITS"),
    (rb"GRIB.{3}[\x01\x02]", "GRIB"),
    (rb"\x0e\x03\x13\x01", "HDF4"),
    (rb"DSAA\s|DSBB|DSRB", "Surfer"),
    (rb"# vtk DataFile|(<\?xml[^>]*>\s*)?<VTKFile", "VTK"),
    (rb"PAR1\x15", "Parquet"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1|PK\x03\x04.*(\[Content_Types\]\.xml|xl/work|opendocument)", "spreadsheet"),
    (rb"\x80[\x04\x05]\x95.{4}\x00{4}|\x80[\x02\x03]cnumpy", "pickle"),
    (rb"%PDF-", "PDF"),
    (rb"BZh\d1AY", "bzip2"),
    (rb"\xfd7zXZ", "xz"),
    (rb"\x28\xb5\x2f\xfd", "Zstandard"),
]
# Formats that not all writers mark.
SUFFIXES = {".sgy": SEGY, ".segy": SEGY, ".mat": MATLAB}
TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".xyz", ".gz")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".grd")
MARKED_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".png", ".jpg", ".jpeg", ".tif", ".tiff")
FOREIGN_SUFFIXES = (".xlsx", ".xls", ".ods", ".pkl", ".pickle", ".json", ".parquet", ".vtk", ".vti", ".pvti")


def format_of(name: str, keywords: Mapping[str, Any]) -> Format:
    head, suffix = _head(name), Path(name).suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return NPY
    if any(head.startswith(HDF5_MAGIC, start) for start in (0, 512, 1024, 2048, 4096, 8192)):
        return MATLAB_HDF5 if head.startswith(b"MATLAB") else NETCDF if _suits_netcdf4(suffix) else HDF5
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer, not the data: run git lfs pull")
    is_text = suffix in TEXT_SUFFIXES or head.startswith(GZIP_MAGIC) or looks_like_text(head)
    if "offset" in keywords or (is_text and "skip_rows" in keywords):  # the caller knows what the header is
        return RAW if "offset" in keywords and suffix not in TEXT_SUFFIXES else TABLE
    if found := _by_signature(name, head):
        return found
    if suffix in FOREIGN_SUFFIXES:
        raise _unsupported(name, suffix)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return NPZ
    if suffix in MARKED_SUFFIXES:
        raise InputError(f"{name} does not start as a {suffix} file does: it is damaged or misnamed")
    if suffix == ".hdr" and is_text:
        raise InputError(f"{name} is the header of an ENVI or ESRI grid: give the file of values beside it")
    # A table may share its name with a grid that it was made from.
    if "shape" not in keywords and (not is_text or suffix in GRID_SUFFIXES) and described_driver(name):
        return SUFFIXES.get(suffix, DESCRIBED)
    return SUFFIXES.get(suffix, TABLE if is_text else RAW)


def _head(name: str) -> bytes:
    mode = os.stat(name).st_mode
    if not stat.S_ISREG(mode):
        raise InputError(f"{name} is {'a folder' if stat.S_ISDIR(mode) else 'a pipe or device'}, not a file")
    with open(name, "rb") as stream:
        head = stream.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{name} is empty")
    return head


def _suits_netcdf4(suffix: str) -> bool:
    """h5py reads NetCDF-4 files too, though not every compression that they use."""
    return suffix in NETCDF_SUFFIXES and (_is_installed("netCDF4") or not _is_installed("h5py"))


def _is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def _by_signature(name: str, head: bytes) -> Format | None:
    is_gzip = head.startswith(GZIP_MAGIC)
    content = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(head, HEAD_BYTES) if is_gzip else head
    found = next((each for start, each in SIGNATURES if re.match(start, content, re.DOTALL)), None)
    if isinstance(found, str):
        raise _unsupported(name, found)
    if found and is_gzip:
        raise InputError(f"{name} is {found.kind} inside a gzip file: unpack it")
    return found


def _unsupported(name: str, kind: str) -> InputError:
    return InputError(f"{name}: {kind} files are not supported: save the values as .npy, NetCDF, HDF5 or CSV")
