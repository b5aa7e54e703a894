"""NumPy's .npy and .npz files. Only headers are parsed, so a pickle is never loaded."""

import struct
import zipfile
from dataclasses import replace
from functools import partial
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import Axis
from hjpetsc.grids.grid import Array, Window
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.readers.binary import Layout, OpenedFile
from hjpetsc.readers.variables import Variable, open_variable

# The fixed part of a zip member's header, which ends with the lengths of two further fields.
ZIP_MEMBER_HEADER = struct.Struct("<26xHH")


def open_npy(name: str) -> GriddedArray:
    file = OpenedFile(name)
    with file.stream() as stream:
        layout = _read_header(name, stream)
        array = file.array(layout)
        coordinates = _read_trailer(name, stream, layout, file.size)
    if coordinates is None:
        _check_size(name, layout, file.size)
        return array
    kept = [along for along in coordinates if along.size > 1]
    nodes = [
        along if along.size == n else np.linspace(along[0], along[1], n)
        for along, n in zip(kept, layout.shape, strict=True)
    ]
    plane = tuple(None if along.size > 1 else float(along[0]) for along in coordinates)
    return replace(array, axes=tuple(Axis.named("", along) for along in nodes), plane=plane)


def _read_trailer(name: str, stream: IO[bytes], layout: Layout, size: int) -> list[Array] | None:
    """The coordinates that follow a saved solution on a graded grid or with dropped axes, if that is what follows."""
    stream.seek(layout.end)
    if stream.read(len(npy_format.MAGIC_PREFIX)) != npy_format.MAGIC_PREFIX:
        return None
    stream.seek(layout.end)
    record = _read_header(name, stream)
    fields = [record.dtype[key] for key in record.dtype.names or ()]
    if record.shape or record.end != size or any(each.base.kind != "f" or each.ndim != 1 for each in fields):
        return None
    counts = [each.shape[0] for each in fields if each.shape != (1,)]
    if len(counts) != len(layout.shape) or any(m not in (2, n) for m, n in zip(counts, layout.shape, strict=True)):
        return None
    return list(np.frombuffer(stream.read(), record.dtype)[0])


def open_npz(name: str, dataset: str | None = None) -> GriddedArray:
    file = OpenedFile(name)
    with file.stream() as stream, zipfile.ZipFile(stream) as archive:
        members = {
            member.filename.removesuffix(".npy"): member
            for member in archive.infolist()
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/")
        }
        layouts = {key: _read_member_header(name, archive, member) for key, member in members.items()}

    def read(key: str, window: Window) -> Array:
        member, layout = members[key], layouts[key]
        with file.stream() as stream:
            if member.compress_type != zipfile.ZIP_STORED:
                with zipfile.ZipFile(stream) as archive, archive.open(member) as content:
                    return layout.read(content, window)
            stream.seek(member.header_offset)
            field_lengths = ZIP_MEMBER_HEADER.unpack(stream.read(ZIP_MEMBER_HEADER.size))
            return replace(layout, offset=stream.tell() + sum(field_lengths) + layout.offset).read(stream, window)

    variables = {key: Variable(each.shape, each.dtype, partial(read, key)) for key, each in layouts.items()}
    array = open_variable(name, variables, dataset)
    _check_size(name, layouts[array.variable], members[array.variable].file_size)
    return array


def _read_member_header(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Layout:
    try:
        with archive.open(member) as stream:
            return _read_header(f"{member.filename} in {name}", stream)
    except RuntimeError as error:  # a password, or a compression method that zipfile lacks
        raise InputError(f"cannot read {name}: {error}") from error


def _read_header(name: str, stream: IO[bytes]) -> Layout:
    try:
        major, _ = npy_format.read_magic(stream)
        # Version 3 differs from 2 only in the encoding of field names, which real arrays lack.
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(stream)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InputError(f"{name} has a truncated or damaged .npy header: {error}") from error
    return Layout(shape, dtype, fortran_order, stream.tell())


def _check_size(name: str, layout: Layout, size: int) -> None:
    needs = f"shape {layout.shape} of {layout.dtype.name} needs {layout.end} bytes, and there are {size}"
    if size < layout.end:
        raise InputError(f"{name} is truncated: {needs}")
    if size > layout.end:
        raise InputError(f"{name} is damaged, or holds more than one array: {needs}")
