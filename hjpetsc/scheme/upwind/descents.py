"""The eikonal flux as compiled loops, on an even grid. Each runs over whole slices, and becomes vector instructions."""

from typing import Any

import numpy as np

from hjpetsc.grids.grid import STENCIL_WIDTH, Array
from hjpetsc.scheme.compiling import formula, greater
from hjpetsc.scheme.upwind.slopes import capped_central
from hjpetsc.scheme.upwind.trends import stretch, stretched_slope


@formula
def descent(minus: Any, plus: Any) -> Any:
    return greater(minus, greater(-plus, 0.0))


@formula
def descent_norms(
    u: Array, gapped: Any, lone: float, strides: Any, shape: Any, rates: Any, work: Array, norms: Array
) -> None:
    """Of the one-sided slopes of a flat padded block. Given the same with NaN where blocked, of the limited ones.

    `work` has two rows of the block's length.
    """
    first, size = 0, 1
    for axis in range(len(shape)):
        first, size = first + STENCIL_WIDTH * strides[axis], size + (shape[axis] - 1) * strides[axis]
    squares, changes = work[0], work[1]
    for k in range(size):
        squares[k] = 0.0
    for axis in range(len(shape)):
        stride, rate = strides[axis], rates[axis]
        low, own, high = u[first - stride :], u[first:], u[first + stride :]
        if gapped is None:
            for k in range(size):
                squares[k] += (descent(own[k] - low[k], high[k] - own[k]) * rate) ** 2
        else:
            a, b, c, d = (
                gapped[first - 2 * stride :],
                gapped[first - stride :],
                gapped[first:],
                gapped[first + stride :],
            )
            for k in range(size + stride):
                step, middle = own[k] - low[k], c[k] - b[k]
                before, after = (middle - b[k] + a[k]) / 2, (d[k] - c[k] - middle) / 2
                changes[k] = capped_central(before, after, step, lone)
            ahead = changes[stride:]
            for k in range(size):
                squares[k] += (descent(own[k] - low[k] + changes[k], high[k] - own[k] - ahead[k]) * rate) ** 2
    for line in range(norms.size // shape[0]):
        start, rest = 0, line
        for axis in range(1, len(shape)):
            start, rest = start + rest % shape[axis] * strides[axis], rest // shape[axis]
        row, found = norms[line * shape[0] :], squares[start:]
        for k in range(shape[0]):
            row[k] = np.sqrt(found[k])


@formula
def fill_cones(first: Array, others: Array, size: float, cones: Array) -> None:
    """|d| and its stretched form, as `cones[order, line, node]`.

    `first` holds the first axis's terms of |d|^2 and of g'd, and `others` those of each line. `size` is |g|^2.
    """
    for line in range(others.shape[1]):
        square, along, plain, stretched = others[0, line], others[1, line], cones[0, line], cones[1, line]
        for k in range(first.shape[1]):
            length = np.sqrt(square + first[0, k])
            plain[k], stretched[k] = length, length * stretch(square + first[0, k], along + first[1, k], size)


@formula
def fill_slopes(first: Array, others: Array, size: float, norms: Array) -> None:
    """Likewise the norm of the stretched cone's gradient, as `norms[line, node]`."""
    for line in range(others.shape[1]):
        rest, beside, row = others[0, line], others[1, line], norms[line]
        for k in range(first.shape[1]):
            square, along = rest + first[0, k], beside + first[1, k]
            radial, lateral = stretched_slope(square, along, size)
            row[k] = np.sqrt(radial * radial + lateral * (2 * radial * along + lateral * size * square))
