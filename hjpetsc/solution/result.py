"""The result of a solve."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.checks import one_of
from hjpetsc.errors import InputError, SolveWarning
from hjpetsc.grids.grid import Array, Window
from hjpetsc.parallel.collective import same_everywhere, together
from hjpetsc.parallel.distributed import Distributed
from hjpetsc.problem.aliases import Points
from hjpetsc.problem.definition import Problem, checked_points
from hjpetsc.scheme.sources import Sources
from hjpetsc.solution.density import density
from hjpetsc.solution.node_fields import NodeFields
from hjpetsc.solution.patches import Patches
from hjpetsc.solution.paths import trace
from hjpetsc.solution.policy import best_moves
from hjpetsc.solution.sampling import sample, sample_gradient
from hjpetsc.solution.sensitivity import checked_weights, sensitivity
from hjpetsc.solver.finished import Finished
from hjpetsc.writers.outputs import write_lines, write_solution
from hjpetsc.writers.pictures.figures import notebook_picture
from hjpetsc.writers.xarray_dataset import gather_dataset


class Solution:
    """u and its companions, each rank holding its own block. `report` is the run's report.

    It holds no PETSc object, so it needs no clean-up. Methods are collective, and points passed to them
    must be the same on every rank.
    """

    def __init__(
        self,
        data: Distributed,
        report: dict[str, Any],
        problem: Problem | None = None,
        sources: Sources | None = None,
        finished: Finished | None = None,
    ) -> None:
        self.report, self._finished = report, finished
        self._data, self._patches = data, Patches(data, problem, sources)
        self._shown = data.shown()
        if data.grid.repeats:
            report["shape"] = list(self.shape)
        self._kept_axes: Array = np.ones(data.grid.dim, bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shown.grid.shape

    @property
    def axes(self) -> list[Array]:
        """The coordinates of the nodes along each axis."""
        return self._shown.grid.axes()

    @property
    def window(self) -> Window:
        """The slices of the whole array that this rank holds."""
        return self._shown.window

    def local(self, field: str = "u") -> Array:
        """This rank's block of "u", "lf", "clipped", or where they exist, "error", "obstacle" and "source"."""
        return self._shown.fields[one_of(field, "field", list(self._data.fields))]

    def gather(self, field: str = "u") -> Array | None:
        """The whole array on rank 0, and None elsewhere."""
        return self._shown.gather(one_of(field, "field", list(self._data.fields)))

    def to_xarray(self) -> Any:
        """All fields and their coordinates as an `xarray.Dataset` on rank 0, and None elsewhere."""
        return gather_dataset(self._shown, self.report)

    def sample(self, points: Points) -> Array:
        """u at one point, or at an array of points whose last axis holds the coordinates."""
        table, shape, _ = self._points(points)
        return sample(self._patches, table.T).reshape(shape)[()]

    def gradient(self, points: Points) -> Array:
        """The gradient of u, along the last axis. It is NaN where u is inf."""
        table, shape, whole = self._points(points)
        gradient = sample_gradient(self._patches, table.T).T
        gradient[:, gradient.shape[1] - self._data.grid.regimes :] *= 0.0
        if whole is not None:
            gradient = self._with_dropped_axes(gradient, 0 * gradient[:, :1])
        return gradient.reshape(*shape, gradient.shape[1])

    def paths(self, points: Points) -> list[Array]:
        """For each point, as (m, dim), the optimal path from it to where u is given or meets a bound."""
        if self._patches.problem is None:
            raise InputError("paths need the problem: pass it to hjpetsc.load")
        if self._patches.problem.chooses_noise:
            raise InputError("paths follow a drift alone, and the best one here depends on the noise: use controls")
        table, _, whole = self._points(points)
        paths = trace(self._patches, self._patches.problem, table)
        return paths if whole is None else list(map(self._with_dropped_axes, paths, whole))

    def controls(self, points: Points) -> Array:
        """For a `control` or a `game`: the best control at each point. Its own axes, if it has any, come last."""
        return self._moves(points, 0)

    def disturbances(self, points: Points) -> Array:
        """For a `game`: the best answer to that control."""
        return self._moves(points, 1)

    def sensitivity(self, points: Points, weights: Sequence[float] | Array | None = None) -> NodeFields:
        """The derivative of the sum of `weights` times u at `points`, in the node values of each coefficient."""
        if self._finished is None:
            raise InputError("a loaded solution has no sensitivity: solve again, with it as the guess")
        table, shape, _ = self._points(points)
        data = sensitivity(self._finished, self._patches, table.T, checked_weights(weights, shape, self._data.comm))
        return NodeFields(data, "sensitivity", self.report)

    def density(self) -> NodeFields:
        """The stationary density of the optimally controlled state. Its field "mass" holds each node's probability."""
        if self._finished is None:
            raise InputError("a loaded solution has no density: solve again, with it as the guess")
        data, doubts = density(self._finished, self._data)
        for text in doubts if not self._data.comm.rank else []:
            warnings.warn(text, SolveWarning, stacklevel=2)
        report = self.report | {"warnings": [*self.report["warnings"], *doubts]}
        return NodeFields(data, "density", report, "density")

    def save(self, path: str | os.PathLike[str], paths: Sequence[Array] = ()) -> None:
        """Write the format that the suffix names. Pictures show `paths` too."""
        write_solution(
            path,
            self._data,
            self.report,
            paths if self._kept_axes.all() else [self._on_kept_axes(each)[0] for each in paths],
        )

    def save_paths(self, path: str | os.PathLike[str], paths: Sequence[Array]) -> None:
        """Write `paths` as .csv or .geojson."""
        write_lines(path, [self._on_kept_axes(each)[0] for each in paths], self._data, self.report)

    def __repr__(self) -> str:
        """Not collective, so that one rank may print it."""
        grid, report = self._shown.grid, self.report
        name = f" of {report['problem']!r}" if report.get("problem") else ""
        box = " x ".join(f"[{low:g}, {high:g}]" for low, high in grid.box)
        parts = [f"{grid} {'graded ' * bool(grid.graded)}nodes on {box}", f"fields {', '.join(self._data.fields)}"]
        if report.get("error_max") is not None:
            parts.append(f"largest error {report['error_max']:.1e}")
        elif report.get("error_estimate") is not None:
            doubt = "" if report.get("estimate_trusted") else " (not trusted)"
            parts.append(f"estimated error {report['error_estimate']:.1e}{doubt}")
        if warnings := len(report.get("warnings") or ()):
            parts.append(f"{warnings} warning{'s' * (warnings > 1)}")
        return f"<Solution{name}: {'; '.join(parts)}>"

    def _repr_png_(self) -> bytes | None:
        return notebook_picture(self._data, self.report)

    def _moves(self, points: Points, player: int) -> Array:
        table, shape, _ = self._points(points)
        moves = best_moves(self._patches, table, player)
        return moves.reshape(shape + moves.shape[1:])[()]

    def _points(self, points: Points) -> tuple[Array, tuple[int, ...], Array | None]:
        """Their table on the grid's axes, their shape, and their whole table if they have the dropped axes too."""
        grid = self._data.grid
        with together(self._data.comm):
            kept, whole = self._on_kept_axes(points)
            table = checked_points(kept, grid.box, grid.periodic, "point", grid.sphere)
            if grid.regimes and (table[:, -1] % 1).any():
                raise InputError("a point's last coordinate is its regime, and must be a whole number")
        if not same_everywhere(self._data.comm, table.tobytes()):
            raise InputError("the points must be the same on every rank")
        given = np.shape(kept)
        if whole is not None:
            return table, given[:-1], whole.reshape(-1, whole.shape[-1])
        return table, given if grid.dim == 1 and len(given) < 2 else given[:-1] if table.size else (0,), None

    def _on_kept_axes(self, points: Any) -> tuple[Any, Array | None]:
        """The points without any coordinates on the dropped axes, and with them if they have them."""
        try:
            whole = np.array(points, dtype=float)
        except (TypeError, ValueError):
            return points, None
        if self._kept_axes.all() or whole.shape[-1:] != self._kept_axes.shape:
            return points, None
        return whole[..., self._kept_axes], whole

    def _with_dropped_axes(self, table: Array, others: Array) -> Array:
        whole = np.array(np.broadcast_to(others, (len(table), self._kept_axes.size)))
        whole[:, self._kept_axes] = table
        return whole
