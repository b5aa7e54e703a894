"""What must hold of every draw. Each law gives a figure, and holds if that is at most 1."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from properties.frames import Frame

from hjpetsc import Scheme

FIRST_ORDER = Scheme("lf", base="upwind")
# What the solver's tolerance may leave, in cells.
NOISE = 1e-3


def gap(u, other):
    """The largest difference. Equal infinities have none, and NaN stands for a value that is not known."""
    with np.errstate(invalid="ignore"):
        return np.nanmax(np.where(u == other, 0.0, np.abs(u - other)))


class Trial:
    """A draw, solved as it stands."""

    def __init__(self, draw, seed=0):
        self.draw, self.seed, self.x, self.frame = draw, seed, draw.x, Frame.plain(len(draw.axes))
        self.u, self.base, self.report = self.frame.solve(draw)
        self.exact = np.where(draw.keywords.get("obstacle", lambda x: False)(self.x), np.inf, draw.exact(self.x))
        self.error = gap(self.u, self.exact)

    @cached_property
    def cell(self):
        """The most that the exact u changes over the length of a cell's diagonal."""
        known = np.where(np.isfinite(self.exact), self.exact, np.nan)
        slopes = [
            np.nanmax(abs(np.diff(known, axis=k)) / np.diff(self.x[k], axis=k)) for k in range(len(self.draw.axes))
        ]
        return max(slopes) * np.linalg.norm([np.diff(along).max() for along in self.draw.axes])

    @cached_property
    def first_order(self):
        return self.base if self.report["base"] == "upwind" else self.frame.solve(self.draw, FIRST_ORDER)[0]


def within_two_cells(trial):
    """And so is a long-run average, over a unit of time."""
    off = 0.0 if trial.draw.average is None else abs(trial.report["ergodic_constant"] - trial.draw.average)
    return max(trial.error, off) / (2 * trial.cell)


def trusted_only_if_right(trial):
    """The error is at most 3 times a trusted estimate."""
    return trial.report["estimate_trusted"] and trial.error / (3 * trial.report["error_estimate"])


def keeps_its_bounds(trial):
    """Those that were given. On the upwind base, also those of the constants that are sub- and supersolutions."""
    keywords, known = trial.draw.keywords, np.isfinite(trial.u)
    u, x = trial.u[known], trial.x[:, known]
    low, high = (keywords.get(name, lambda x, end=end: end)(x) for name, end in (("lower", -np.inf), ("upper", np.inf)))
    if trial.report["base"] == "upwind" and keywords.get("theta") and "slope" not in keywords:
        at_rest, base = trial.draw.cost(x) / keywords["theta"], trial.base[known]
        low = np.maximum(low, min(at_rest.min(), base.min()))
        high = np.minimum(high, max(at_rest.max(), base.max()))
    return max(np.max(low - u), np.max(u - high), 0) / (NOISE * trial.cell)


def rises_with_the_cost(trial):
    """The first-order solution does, when the cost rises in one place. Or else the long-run average does."""
    draw = trial.draw
    if not draw.cost(trial.x).any():
        return 0.0
    centre = np.random.default_rng([2, trial.seed]).uniform(-1, 1, len(draw.axes))

    def cost(x):
        return draw.cost(x) + np.maximum(
            0.5 - 2 * sum((along - at) ** 2 for along, at in zip(x, centre, strict=False)), 0
        )

    dearer, _, report = trial.frame.solve(replace(draw, cost=cost), FIRST_ORDER)
    if draw.average is not None:
        before = trial.frame.solve(draw, FIRST_ORDER)[2]["ergodic_constant"]
        return (before - report["ergodic_constant"]) / (NOISE * trial.cell)
    size = np.abs if draw.keywords.get("signed") else np.asarray
    return gap(np.minimum(size(dearer), size(trial.first_order)), size(trial.first_order)) / (NOISE * trial.cell)


def ignores_the_frame(trial):
    """Other units, with the axes mirrored and swapped."""
    u = Frame.drawn(trial.seed, len(trial.draw.axes)).solve(trial.draw)[0]
    return gap(u, trial.u) / (NOISE * trial.cell)


LAWS = [within_two_cells, trusted_only_if_right, keeps_its_bounds, rises_with_the_cost, ignores_the_frame]
