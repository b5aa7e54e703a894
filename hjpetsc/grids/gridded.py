"""An array that is read one window at a time, whatever holds it."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import MAYBE_DEGREES, Axis, X, Y, order_in_space
from hjpetsc.grids.crs import CRS
from hjpetsc.grids.grid import MAX_DIMENSIONS, Array, Window, window_shape

REAL_KINDS = "biuf"
IN_MEMORY = "the array"


@dataclass(frozen=True, eq=False, repr=False)
class GriddedArray:
    """Real values on a grid, from `open_array`. `name` stands for the source in messages."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[Window], Array]  # may return a masked array, if `has_gaps`
    axes: tuple[Axis, ...] = ()
    has_gaps: bool = False
    variable: str = ""
    unit: str = ""
    rivals: tuple[str, ...] = ()  # the source's arrays, if u was taken from among them by default
    spacing_given: bool = False  # the user's even spacing beats the coordinates
    crs: CRS | None = None
    plane: tuple[float | None, ...] = ()  # of a saved solution: where it lies on its problem's dropped axes
    warnings: tuple[str, ...] = ()  # other readings of the source

    def __post_init__(self) -> None:
        name, shape = self.name, tuple(int(n) for n in self.shape)
        vars(self).update(shape=shape, axes=self.axes or (Axis(),) * len(shape))
        if self.dtype.kind not in REAL_KINDS:
            kinds = {"c": "complex numbers", "O": "Python objects", "S": "strings", "U": "strings"}
            held = kinds.get(self.dtype.kind, f"values of type {self.dtype}")
            raise InputError(f"{name} holds {held}, but real numbers are needed")
        if not shape:
            raise InputError(f"{name} is a single value, but an array with 1 to {MAX_DIMENSIONS} dimensions is needed")
        if len(shape) - shape.count(1) > MAX_DIMENSIONS:
            raise InputError(f"{name} has shape {shape}, but at most {MAX_DIMENSIONS} dimensions are supported")
        if min(shape) < 1:
            raise InputError(f"{name} is empty: its shape is {shape}")

    def read(self, window: Window) -> Array:
        """The values in `window`, as a new float64 array."""
        return self.read_with_mask(window)[0]

    def read_mask(self, window: Window) -> Array:
        """True where a value in `window` is missing, or hidden by a masked array."""
        return self.read_with_mask(window)[1] if self.has_gaps else np.zeros(self._shape_of(window), bool)

    def read_with_mask(self, window: Window) -> tuple[Array, Array]:
        if 0 in self._shape_of(window):
            return np.empty(window_shape(window)), np.empty(window_shape(window), bool)
        # A signalling NaN or a huge long double is the caller's to refuse, with its position.
        with reading(self.name), np.errstate(invalid="ignore", over="ignore"):
            found = self.fetch(window)
            return np.array(found, dtype=np.float64, order="C"), np.array(np.ma.getmaskarray(found), order="C")

    def view(self, order: Sequence[int], kept: Sequence[range] | None = None) -> "GriddedArray":
        """The axes in `order`, and of each the nodes in `kept`, which may run backwards. Others have one node."""
        ranges = kept or [range(self.shape[axis]) for axis in order]
        dropped = [axis for axis in range(len(self.shape)) if axis not in order]

        def fetch(window: Window) -> Array:
            stored = [slice(0, 1)] * len(self.shape)
            for axis, nodes, part in zip(order, ranges, window, strict=True):
                first, last = sorted((nodes[part.start], nodes[part.stop - 1]))
                stored[axis] = slice(first, last + 1)
            values = self.fetch(tuple(stored)).transpose(*order, *dropped).reshape(window_shape(window))
            return values[tuple(slice(None, None, nodes.step) for nodes in ranges)]

        axes = tuple(self.axes[axis].picked(nodes) for axis, nodes in zip(order, ranges, strict=True))
        return replace(self, shape=tuple(map(len, ranges)), fetch=fetch, axes=axes)

    def with_warning(self, text: str) -> "GriddedArray":
        return replace(self, warnings=(*self.warnings, text))

    def squeezed(self, dim: int = 0) -> "GriddedArray":
        """Without the axes of one node, if there are more axes than `dim`."""
        long = [axis for axis, n in enumerate(self.shape) if n > 1]
        return self.view(long) if len(self.shape) > max(dim, len(long)) and long else self

    def turned(self, order: Sequence[int], senses: Sequence[int]) -> "GriddedArray":
        """The axes in `order`, reversed where they are known to run against `senses`."""
        steps = [self.axes[axis].sense * sense or 1 for axis, sense in zip(order, senses, strict=True)]
        return self.view(order, [range(self.shape[axis])[::step] for axis, step in zip(order, steps, strict=True)])

    def upright(self) -> "GriddedArray":
        """The axes in the order x, y, z, each ascending."""
        return self.turned(order_in_space(self.axes), [1] * len(self.shape))

    @property
    def is_placed(self) -> bool:
        """Whether coordinates say where all its nodes are."""
        return all(axis.is_placed for axis in self.axes)

    @property
    def map_axes(self) -> tuple[Axis, Axis] | None:
        """Its x and y, if coordinates place both."""
        found = {
            axis.direction: axis for axis, n in zip(self.axes, self.shape, strict=True) if axis.is_placed and n > 1
        }
        return (found[X], found[Y]) if X in found and Y in found else None

    @property
    def is_geographic(self) -> bool:
        """Whether x and y are known to be longitude and latitude, in degrees."""
        axes = self.map_axes
        return axes is not None and all(axis.in_degrees and axis.unit != MAYBE_DEGREES for axis in axes)

    @property
    def is_upright(self) -> bool:
        return order_in_space(self.axes) == list(range(len(self.axes))) and all(a.sense >= 0 for a in self.axes)

    @property
    def title(self) -> str:
        return f"{self.variable} in {self.name}" if self.variable else self.name

    def _shape_of(self, window: Window) -> tuple[int, ...]:
        if len(window) != len(self.shape) or not all(
            0 <= part.start <= part.stop <= n and part.step in (None, 1)
            for part, n in zip(window, self.shape, strict=True)
        ):
            raise IndexError(f"{window} is not a window of {self.name}, whose shape is {self.shape}")
        return window_shape(window)

    def __repr__(self) -> str:
        return f"<GriddedArray {self.title}, shape {self.shape}>"


def with_gaps(values: Array, missing: Any = False) -> Array:
    """`values` for a format in which NaN means missing: masked, and NaN, wherever either says so."""
    filled = np.where(missing, np.nan, np.asarray(values, dtype=float))
    return np.ma.array(filled, mask=np.isnan(filled))


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure to read `name` into an InputError."""
    try:
        yield
    except (EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise InputError(f"{name} is truncated or damaged: {error}") from error
    except MemoryError as error:
        raise InputError(f"there is too little memory to read {name}: use .npy or NetCDF, and more ranks") from error
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error
