"""A problem's fields at the nodes of one grid."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array, Window, window_shape
from hjpetsc.grids.resample import carry_mask, interpolate
from hjpetsc.grids.stencil import shifted
from hjpetsc.parallel.collective import count, together
from hjpetsc.parallel.mesh import Mesh
from hjpetsc.problem.definition import Problem, fields_of
from hjpetsc.problem.fields import Field, position
from hjpetsc.problem.hamiltonians import is_indefinite
from hjpetsc.scheme.block import spacing_of

# NumPy's temporaries for this many nodes stay in the cache.
BLOCK_NODES = 16384


def slabs_of(window: Window) -> Iterator[tuple[slice, Window]]:
    """Runs of whole layers: their rows among the window's nodes, and their place in the grid."""
    (*across, layers), (*widths, depth) = window, window_shape(window)
    plane = math.prod(widths)
    thickness = max(1, BLOCK_NODES // max(plane, 1))
    for start in range(0, depth, thickness):
        stop = min(start + thickness, depth)
        yield slice(start * plane, stop * plane), (*across, slice(layers.start + start, layers.start + stop))


class Layout:
    """Arrays are flat, over this rank's nodes. A coarse grid takes arrays and masks from the `finer` one."""

    def __init__(self, problem: Problem, mesh: Mesh, finer: "Layout | None") -> None:
        self.problem, self.mesh, self.finer = problem, mesh, finer
        self.grid, self.comm = mesh.grid, mesh.comm
        self._arrays: dict[Field, Array] = {}
        self.obstacle, self.target = self._masks()
        self.coefficients = {name: self._coefficient(field) for name, field in problem.coefficients.items()}
        self.diffusion = self._diffusion()
        self.epsilon = self._epsilon() + (0.0 if self.diffusion is None else np.einsum("iin->in", self.diffusion))
        self.bounds = self._bounds()
        self.beside_interfaces: list[Array] = []

    @property
    def x(self) -> Array:
        """[axis, node]. It is large and seldom needed, so it is not kept."""
        return self.grid.coordinates(self.mesh.window)

    @cached_property
    def spacing(self) -> Array:
        """[axis, node or 1], as for a block."""
        return spacing_of(self.grid, self.mesh.window)

    @property
    def is_native(self) -> bool:
        """Whether the grid is that of the problem's arrays."""
        return any(field.data is not None and field.data.shape == self.grid.shape for field in fields_of(self.problem))

    def points(self, nodes: Array) -> Array:
        """The coordinates of some nodes."""
        indices = np.unravel_index(nodes, self.mesh.shape, order="F") if nodes.size else [nodes] * self.grid.dim
        return np.array([along[index] for along, index in zip(self.grid.axes(self.mesh.window), indices, strict=True)])

    def chequered(self) -> Array:
        """1 and -1 at alternate nodes."""
        indices = np.ix_(*(np.arange(part.start, part.stop) for part in self.mesh.window))
        return 1.0 - 2 * (np.asarray(sum(indices)).ravel("F") % 2)

    def slabs(self) -> Iterator[tuple[slice, Window]]:
        if self.grid.regimes and self.mesh.size:
            # Regimes are linked beyond the ghosts, so they stay in one block.
            return iter([(slice(0, self.mesh.size), self.mesh.window)])
        return slabs_of(self.mesh.window)

    def from_level(self, other: "Layout", values: Array, cubic: bool = False) -> Array:
        """Another level's flat `values` at this level's nodes."""
        read = other.mesh.reader(values)
        return interpolate(read, other.grid, self.grid, self.mesh.window, cubic).ravel("F")

    def values_of(self, field: Field) -> tuple[Array, Array, Array]:
        """Collective: the field's values, where nothing passes, and where they are faulty."""
        if field.data is not None and self.finer is not None:
            with np.errstate(invalid="ignore"):
                values = self.from_level(self.finer, self.finer._arrays[field])
            found: tuple[Array, Array, Array] = values, np.isnan(values), np.zeros(values.size, bool)
        else:
            with together(self.comm):
                if field.data is not None:
                    found = field.on_nodes(self.grid, self.mesh.window, np.zeros((self.grid.dim, 0)))
                else:
                    found = np.empty(self.mesh.size), np.empty(self.mesh.size, bool), np.empty(self.mesh.size, bool)
                    for rows, nodes in self.slabs():
                        for whole, part in zip(
                            found, field.on_nodes(self.grid, nodes, self.grid.coordinates(nodes)), strict=True
                        ):
                            whole[rows] = part
        if field.data is not None:
            self._arrays[field] = found[0]
        return found

    def refuse(self, faulty: Array, demand: str) -> None:
        """Collective. Only the finest grid is the user's, so only there is a fault an error."""
        if self.finer is not None:
            return
        with together(self.comm):
            if faulty.any():
                local = np.unravel_index(np.argmax(faulty), self.mesh.shape, order="F")
                node = [int(index + part.start) for index, part in zip(local, self.mesh.window, strict=True)]
                raise InputError(f"{demand}, but is not at node {node}, {position(self.x, faulty)}")

    def mask_of(self, field: Field | None) -> Array:
        mask: Array = np.zeros(self.mesh.size, bool)
        if field is not None:
            with together(self.comm):
                if field.data is not None:
                    mask = field.mask(self.grid, self.mesh.window, np.zeros((self.grid.dim, 0)))
                for rows, nodes in self.slabs() if field.data is None else ():
                    mask[rows] = field.mask(self.grid, nodes, self.grid.coordinates(nodes))
        return mask

    def _masks(self) -> list[Array]:
        finer = self.finer
        if finer is None:
            return [self.mask_of(field) for field in (self.problem.obstacle, self.problem.target)]
        obstacle, target = (
            carry_mask(finer.mesh.reader(mask), finer.grid, self.grid, self.mesh.window, True).ravel("F")
            if count(self.comm, mask)
            else np.zeros(self.mesh.size, bool)
            for mask in (finer._without_specks(finer.obstacle), finer.target & ~finer.obstacle)
        )
        return [obstacle & ~target, target]

    def _without_specks(self, mask: Array) -> Array:
        """Without the nodes that have fewer than two set neighbours. Coarsening would grow them into walls."""
        if self.grid.dim == 1 or not count(self.comm, mask):
            return mask
        # Counting the clear nodes makes the outside of the box count as set, so a wall stays joined to a face.
        clear = ~mask * 1.0
        for axis in range(self.grid.dim):
            ghosted = self.mesh.ghosted(clear)
            clear = sum(shifted(ghosted, axis, offset) for offset in (-1, 0, 1)).ravel("F")  # type: ignore[union-attr]
        return mask & (3**self.grid.dim - clear >= 3)

    def _coefficient(self, field: Field) -> Array:
        """Nodes at which it has no value become obstacles."""
        values, closed, faulty = self.values_of(field)
        self.refuse(faulty & ~self.obstacle, f"{field.role} must be {field.requirement}")
        self.obstacle = self.obstacle | closed | faulty
        values = values.view()
        values.flags.writeable = False
        return values

    def _diffusion(self) -> Array | None:
        """[i, j, node or 1]. Its diagonal goes into `epsilon`."""
        if self.problem.diffusion is None:
            return None
        matrix = np.array([[self.values_of(field)[0] for field in row] for row in self.problem.diffusion])
        faulty = is_indefinite(matrix) | ~np.isfinite(matrix).all(axis=(0, 1))
        self.refuse(faulty & ~self.obstacle, "the diffusion must be finite and positive semi-definite")
        matrix[..., faulty] = 0.0
        return matrix if count(self.comm, matrix != matrix[..., :1]) or not self.mesh.size else matrix[..., :1].copy()

    def _epsilon(self) -> Array:
        """[axis, node or 1]."""
        epsilon = self.problem.epsilon
        if not isinstance(epsilon, tuple):
            return np.full((self.grid.dim, 1), epsilon)
        rows = np.array([self.values_of(field)[0] for field in epsilon])
        usable = (rows >= 0) & (rows < np.inf)
        for field, good in zip(epsilon, usable, strict=True):
            self.refuse(~good & ~self.obstacle, f"{field.role} must be finite and not negative")
        return np.where(usable, rows, 0.0)

    def unbounded(self) -> Array:
        return np.repeat([[-np.inf], [np.inf]], self.mesh.size, axis=1)

    def _bounds(self) -> Array | None:
        """[lower and upper, node]."""
        if self.problem.lower is None and self.problem.upper is None:
            return None
        bounds = self.unbounded()
        for row, field, absent in zip(bounds, (self.problem.lower, self.problem.upper), (-np.inf, np.inf), strict=True):
            if field is not None:
                values, closed, faulty = self.values_of(field)
                self.refuse(
                    (faulty | (values == -absent)) & ~self.obstacle, f"{field.role} must be a number or {absent}"
                )
                np.copyto(row, values, where=np.isfinite(values) & ~closed)
        self.refuse((bounds[0] > bounds[1]) & ~self.obstacle, "lower must be at most upper")
        return bounds
