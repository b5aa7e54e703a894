"""A matrix diffusion as a sum of second differences with positive weights (Bonnans, Bonnet and Mirebeau, 2022)."""

from dataclasses import dataclass

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.block import Nodes, at_nodes
from hjpetsc.scheme.lattice import sum_of_squares

Step = tuple[int, ...]


@dataclass(frozen=True)
class Cells:
    """The grid around each node. Arrays end with an axis of nodes, which has length 1 if all agree."""

    spacing: Array  # [axis]
    room: Array | None = None  # [axis]: the longest step that it may take
    grading: Array | None = None  # [steps of 0, 1 and 2, axis]: the second difference of the coordinate

    def at(self, nodes: Nodes) -> "Cells":
        return Cells(*(None if each is None else at_nodes(each, nodes) for each in vars(self).values()))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Decomposition:
    """The sum of A[i, j] u_ij, as second derivatives on the axes, second differences along steps, and a drift."""

    axes: Array  # [axis, node or 1]
    oblique: dict[Step, Array]
    drift: Array  # [axis, node or 1]: it makes up for a graded grid, on which oblique neighbours are not in line
    viscosity: Array  # [axis, node or 1]: what had to be added to A, where a node had all the room of the stencil


def is_correlated(matrix: Array) -> bool:
    return bool(matrix[~np.eye(len(matrix), dtype=bool)].any())


def decomposed(matrix: Array, cells: Cells) -> Decomposition:
    """Of matrix[i, j, node or 1]. Beside a wall, the cross derivatives that would reach across it are left out."""
    dim, diagonal = len(matrix), np.einsum("iin->in", matrix)
    if not is_correlated(matrix):
        return Decomposition(diagonal, {}, np.zeros((dim, 1)), np.zeros((dim, 1)))
    assert cells.room is not None
    h, room, which = cells.spacing, cells.room, np.arange(cells.room.shape[1])
    form = (matrix + matrix.swapaxes(0, 1)) / (2 * h * h[:, None])
    if form.shape[2] == 1:
        _, first, which = np.unique(3 ** np.arange(dim) @ room, return_index=True, return_inverse=True)
        room = room[:, first]
    steps, weights, added = sum_of_squares(
        form * ((room * room[:, None] > 0) | np.eye(dim, dtype=bool)[..., None]), room
    )
    # A step and its opposite are one direction.
    codes = np.abs(np.einsum("a,tan->tn", 5 ** np.arange(dim), steps)) * (weights > 0)
    axes, oblique, drift = np.zeros((dim, which.size)), {}, np.zeros((dim, 1))
    for code in np.unique(codes[codes > 0]):
        step = tuple((int(code) + 5**dim // 2) // 5**axis % 5 - 2 for axis in range(dim))
        weight = (weights * (codes == code)).sum(axis=0)[which]
        if np.count_nonzero(step) == 1:
            axes[step.index(1)] = weight * h[step.index(1)] ** 2
        else:
            oblique[step] = weight
            if cells.grading is not None:
                drift = drift - weight * cells.grading[np.abs(step), np.arange(dim)]
    return Decomposition(axes, oblique, drift, (added * ~(room == 1).any(axis=0))[:, which] * h**2)
