"""Godunov's flux, for an H that cannot be traced (Bardi and Osher, 1991).

Axis by axis, it is the least H over the slopes from the backward one up to the forward one, or the largest if they
come in the other order. At most nodes that is a corner of the box of slopes. The others need a search.
"""

import itertools

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.scheme.block import EVERY, Block, Nodes
from hjpetsc.scheme.colouring import hamiltonian_slopes
from hjpetsc.scheme.links import Stencil
from hjpetsc.scheme.upwind.flux import Flux, Tangent
from hjpetsc.scheme.upwind.search import FIXED_POINTS, NUDGE, Function, least

# A nested search costs about 10^dim values of H. Beyond this many axes, they are searched in turn.
NESTED_AXES = 3
PASSES = 2
# Further points at which each interval is scanned: for a convex or concave H, and for any other.
SCANS = (0, 6)
# An H of neither kind is searched if it strays this far from linear, as a share of its change across the box.
CURVED = 0.01
# The values of H that one call is asked for, about.
BATCH = 100_000
# Searched values are noisier than H, so they are differenced over a longer step.
LONGER_STEP = 10.0
ROUND_OFF = 1e-14


class GodunovFlux(Flux):
    """`scale` holds a typical slope on each axis. `convexity` is 1 or -1 if H is convex or concave in p, else 0."""

    def __init__(self, block: Block, scale: Array, convexity: int, stencil: Stencil | None = None) -> None:
        super().__init__(block, stencil)
        self._scale, self._convexity, self._scans = scale, convexity, SCANS[not convexity]
        self.dim = block.dim - block.grid.regimes  # the axes that have slopes

    def at(self, slopes: Array, u: Array, nodes: Nodes) -> Array:
        return self._extremum(slopes[:, : self.dim], u, nodes)[0]

    def hamiltonian(self, p: Array, u: Array) -> Array:
        return self.block.hamiltonian(p, u)

    def derivatives(self, slopes: Array, u: Array, steps: Array) -> Tangent:
        slopes, unused = slopes[:, : self.dim], np.zeros((self.block.dim - self.dim, u.size))
        value, p, searched = self._extremum(slopes, u, EVERY, located=True)
        tangent = Tangent.along(value, *hamiltonian_slopes(self.block, np.vstack([p, unused]), u, steps))
        # Between the ends H may have a kink, where its own slopes say nothing about those of the flux.
        nodes = np.flatnonzero(searched & ((p != slopes[LOW]) & (p != slopes[HIGH])).any(axis=0))
        if nodes.size:
            dim, step = self.dim, LONGER_STEP * np.tile(steps[: self.dim], 2)[:, None]
            moves = (np.diag(np.repeat([1.0, -1.0], dim)) * step).reshape(2, dim, 2 * dim, 1)
            moved = (slopes[:, :, None, nodes] + moves).reshape(2, dim, -1)
            copies = np.tile(nodes, 2 * dim)
            changed = self._extremum(moved, u[copies], copies)[0].reshape(2 * dim, -1)
            tangent.speeds[:, :dim, nodes] = np.fmax((changed - value[nodes]) / step, 0.0).reshape(2, dim, -1)
        return tangent

    def completed(self, slopes: Array) -> Array:
        slopes[..., self.block.pinned] = self._scale[:, None]
        return super().completed(slopes)

    def _extremum(self, slopes: Array, u: Array, nodes: Nodes, located: bool = False) -> tuple[Array, Array, Array]:
        """The flux; if `located`, the slopes at which H takes that value; and which nodes were searched."""
        numbers = np.arange(self.block.size)[nodes]
        value, p, doubtful = self._best_corner(slopes, u, nodes)
        if self.dim > NESTED_AXES:
            value[doubtful], p[:, doubtful] = self._in_turn(slopes[..., doubtful], u[doubtful], numbers[doubtful])
            return value, p, doubtful
        picked = np.flatnonzero(doubtful)
        batches = 1 + picked.size * (FIXED_POINTS + self._scans) ** self.dim // BATCH
        for part in np.array_split(picked, batches) if picked.size else ():
            value[part], p[:, part] = self._nested(slopes[..., part], p[:, part], u[part], numbers[part], located)
        return value, p, doubtful

    def _best_corner(self, slopes: Array, u: Array, nodes: Nodes) -> tuple[Array, Array, Array]:
        """The extremum over the corners, and where the true one may lie elsewhere."""
        block, (minus, plus) = self.block, slopes
        axes, sense = np.arange(self.dim), np.where(minus <= plus, 1.0, -1.0)
        sides = list(itertools.product((LOW, HIGH), repeat=self.dim))
        corners = np.array([block.hamiltonian(slopes[side, axes], u, nodes) for side in sides])
        value, chosen = corners, np.arange(len(sides))[:, None]
        for axis in reversed(axes):
            forward = sense[axis] * (value[1::2] - value[::2]) < 0
            value, chosen = (np.where(forward, each[1::2], each[::2]) for each in (value, chosen))
        value, at_plus = value[0], np.array(sides, bool).T[:, chosen[0]]
        p, noise = np.where(at_plus, plus, minus), ROUND_OFF * np.abs(value)
        doubtful = ~np.isfinite(corners).all(axis=0)
        for axis, (across, own) in enumerate(zip(np.where(at_plus, minus, plus) - p, p, strict=True)):
            moved = p.copy()
            moved[axis] += np.sign(across) * np.minimum(NUDGE * (self._scale[axis] + np.abs(own)), np.abs(across))
            doubtful |= sense[axis] * (value - block.hamiltonian(moved, u, nodes)) > noise
        if not self._convexity:
            bulge = np.abs(block.hamiltonian((minus + plus) / 2, u, nodes) - corners.mean(axis=0))
            doubtful |= bulge > CURVED * np.ptp(corners, axis=0) + noise
            # Across a wide box H can look like a plane and still have a dip.
            doubtful |= (np.abs(plus - minus) > self._scale[: self.dim, None]).any(axis=0)
        return value, p, doubtful

    def _nested(self, slopes: Array, p: Array, u: Array, nodes: Array, located: bool) -> tuple[Array, Array]:
        """The extremum over the last axes, which are those of `slopes`. If `located`, also its place."""
        axis = self.dim - slopes.shape[1]
        if axis == self.dim:
            return self.block.hamiltonian(p, u, nodes), p

        def inner(trial: Array, owners: Array) -> Array:
            return self._nested(slopes[:, 1:, owners], trial, u[owners], nodes[owners], False)[0]

        value, p = self._along(inner, slopes[:, 0], p, axis)
        if located and axis + 1 < self.dim:
            p = self._nested(slopes[:, 1:], p, u, nodes, located)[1]
        return value, p

    def _in_turn(self, slopes: Array, u: Array, nodes: Array) -> tuple[Array, Array]:
        """Exact if the best slope on each axis does not depend on the others, as for sums and norms."""
        p = np.clip(0.0, slopes.min(axis=0), slopes.max(axis=0))
        value, left = np.zeros(u.size), np.arange(u.size)

        def at(trial: Array, owners: Array) -> Array:
            return self.block.hamiltonian(trial, u[left[owners]], nodes[left[owners]])

        for _ in range(PASSES):
            before = p[:, left]
            for axis in range(self.dim if left.size else 0):
                value[left], p[:, left] = self._along(at, slopes[:, axis, left], p[:, left], axis)
            left = left[(p[:, left] != before).any(axis=0)]
        return value, p

    def _along(self, function: Function, ends: Array, p: Array, axis: int) -> tuple[Array, Array]:
        """The extremum of `function(p, which of the nodes)` over one axis."""
        sense = np.where(ends[LOW] <= ends[HIGH], 1.0, -1.0)

        def signed(slope: Array, owners: Array) -> Array:
            trial = p[:, owners]
            trial[axis] = slope
            return sense[owners] * function(trial, owners)

        value, place = least(signed, ends.min(axis=0), ends.max(axis=0), self._scale[axis], self._scans)
        if (at_end := np.flatnonzero(sense * self._convexity < 0)).size:
            # The extremum lies at an end. If H is not defined there, any other value would make the flux jump.
            value[at_end[np.isnan(sum(signed(end[at_end], at_end) for end in ends))]] = np.inf
        p = p.copy()
        p[axis] = place
        return np.where(value < np.inf, sense * value, np.nan), p
