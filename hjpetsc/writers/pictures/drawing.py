"""Drawing previews of a solution on a matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array, Grid
from hjpetsc.grids.reference import Reference
from hjpetsc.grids.sphere import DEPTH
from hjpetsc.writers.pictures.previews import Preview

REGION_COLOURS = {"unreachable": "#d4d4d4", "obstacle": "#303030"}
CLIPPED_COLOUR = "#e8202a"
PATH_COLOUR = "#ff9d1c"
MOST_ELONGATED = 5.0
MOST_LARGE_MARKS = 300
# The rows of slices, by dimension, and the inches of each slice.
ROWS = {4: 2, 5: 2, 6: 3}
SLICE_INCHES = 3.0


def draw_solution(figure: Any, grid: Grid, previews: list[Preview], paths: Sequence[Array]) -> None:
    if grid.dim == 1:
        figure.set_size_inches(7, 4.5)
        _draw_curves(figure.subplots(), previews[0])
    else:
        _draw_planes(figure, grid, previews, paths)
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)


def _draw_curves(panel: Any, preview: Preview) -> None:
    (x,), layers = preview.coordinates, preview.layers
    u = np.ma.masked_invalid(layers["u"])
    panel.plot(x, u, marker="." if len(x) <= 65 else "", label="u" if "lf" in layers else None, zorder=3)
    if "lf" in layers:
        panel.plot(x, np.ma.masked_invalid(layers["lf"]), "--", label="monotone base")
    edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
    for label, colour, flags in _regions(preview):
        ends = edges[np.flatnonzero(np.diff(flags, prepend=False, append=False))].reshape(-1, 2)
        spans = [(start, stop - start) for start, stop in ends]
        full_height = panel.get_xaxis_transform()
        panel.broken_barh(spans, (0, 1), transform=full_height, color=colour, linewidth=0.6, label=label)
    if "clipped" in layers:
        marked = layers["clipped"]
        _mark(panel, x[marked], _extended(layers["u"])[marked], "clipped", "x")
    panel.set(xlabel="x", ylabel="u", xlim=(x[0], x[-1]))
    panel.set_axisbelow(True)
    panel.grid(alpha=0.3)


def _draw_planes(figure: Any, grid: Grid, previews: list[Preview], paths: Sequence[Array]) -> None:
    panels, bar_place = _square_panels(figure, grid, previews) if grid.dim in ROWS else _row(figure, grid, previews)
    levels = _levels(np.concatenate([each.layers["u"].ravel() for each in previews]))
    filled = None
    for panel, preview in zip(panels, previews, strict=True):
        (x, y), (across, up) = preview.coordinates, preview.axes
        if np.isfinite(preview.layers["u"]).any():
            filled = _draw_contours(panel, preview, levels)
        _draw_flags(panel, preview)
        for path in paths:
            _draw_path(panel, grid, preview.axes, path)
        names = Reference(grid.sphere).names(grid.dim)
        panel.set(xlabel=names[across], ylabel=names[up], xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        if grid.sphere and grid.sphere.kept[up] == DEPTH:
            panel.invert_yaxis()
        if preview.cuts:
            panel.set_title(_cut_title(grid, preview.cuts), fontsize="medium")
    if filled is not None:
        bar = figure.colorbar(filled, cax=panels[-1].inset_axes(bar_place), label="u")
        if len(levels) == 2:
            bar.set_ticks([levels.mean()])


def _row(figure: Any, grid: Grid, previews: list[Preview]) -> tuple[Any, tuple[float, ...]]:
    """Panels drawn to scale, and the place of the colour bar beside the last."""
    ratios = [grid.lengths[each.axes[1]] / grid.lengths[each.axes[0]] for each in previews]
    # A very long box would be a sliver if drawn to scale.
    ratios = [ratio if 1 / MOST_ELONGATED <= ratio <= MOST_ELONGATED else 0.75 for ratio in ratios]
    widths = 1 / np.array(ratios)
    height = min(5.0, 8.0 / widths.sum()) if grid.dim == 2 else min(4.0, 12.0 / widths.sum())
    figure.set_size_inches(max(height * widths.sum() + 0.7 * len(previews) + 1.2, 5.5), height + 1.4)
    panels = figure.subplots(1, len(previews), squeeze=False, width_ratios=widths)[0]
    for panel, ratio in zip(panels, ratios, strict=True):
        panel.set_box_aspect(ratio)
    inch = 1 / (height * widths[-1])  # as a fraction of the last panel's width
    return panels, (1 + 0.15 * inch, 0, 0.18 * inch, 1)


def _square_panels(figure: Any, grid: Grid, previews: list[Preview]) -> tuple[Any, tuple[float, ...]]:
    """Beyond three dimensions the axes are seldom all lengths, so there is no scale to keep."""
    rows = ROWS[grid.dim]
    columns = len(previews) // rows
    figure.set_size_inches(SLICE_INCHES * columns + 1, SLICE_INCHES * rows + 1)
    return figure.subplots(rows, columns, subplot_kw={"box_aspect": 1}).ravel(), (1.06, 0, 0.07, 1)


def _cut_title(grid: Grid, cuts: dict[int, float]) -> str:
    names = Reference(grid.sphere).names(grid.dim)
    places = [
        f"{names[axis]} = {round(place, 6 - int(np.log10(grid.steps[axis]))) + 0.0:.6g}" for axis, place in cuts.items()
    ]
    return "\n".join(", ".join(places[first : first + 2]) for first in range(0, len(places), 2))


def _levels(values: Array) -> Array:
    from matplotlib.ticker import MaxNLocator

    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if high - low <= 1e-12 * size:  # constant, but for rounding
        return low + (size or 1.0) * np.array([-0.1, 0.1])
    return np.asarray(MaxNLocator(24, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))


def _draw_contours(panel: Any, preview: Preview, levels: Array) -> Any:
    u = np.ma.masked_invalid(_extended(preview.layers["u"]).clip(levels[0], levels[-1])).T
    filled = panel.contourf(*preview.coordinates, u, levels, cmap="viridis")
    crossed = levels[(levels > u.min()) & (levels < u.max())]
    if crossed.size:
        panel.contour(*preview.coordinates, u, crossed, colors="white", alpha=0.4, linewidths=0.4, linestyles="-")
    # The front of a signed distance, or the edge of a reachable set. Round-off about a zero boundary is neither.
    if min(-u.min(), u.max()) > 0.1 * (levels[1] - levels[0]):
        panel.contour(*preview.coordinates, u, [0.0], colors="black", linewidths=1.0)
        panel.plot([], [], color="black", linewidth=1.0, label="u = 0")
    return filled


def _extended(values: Array) -> Array:
    """`values` carried one node into the infinite regions, so that contours reach their edges. NaN beyond."""
    known = np.isfinite(values)
    padded_values, padded_known = np.pad(np.where(known, values, 0.0), 1), np.pad(known, 1)
    total, count = np.zeros(values.shape), np.zeros(values.shape)
    for shift in np.ndindex(*[3] * values.ndim):
        neighbours = tuple(slice(k, k + n) for k, n in zip(shift, values.shape, strict=True))
        total += padded_values[neighbours]
        count += padded_known[neighbours]
    return np.where(known, values, total / np.where(count > 0, count, np.nan))


def _regions(preview: Preview) -> list[tuple[str, str, Array]]:
    """The label, colour and flags of each kind of region that is present."""
    layers = preview.layers
    return [
        (name if "obstacle" in layers else "obstacle or unreachable", colour, layers[name])
        for name, colour in REGION_COLOURS.items()
        if name in layers and layers[name].any()
    ]


def _draw_flags(panel: Any, preview: Preview) -> None:
    x, y = preview.coordinates
    for label, colour, flags in _regions(preview):
        # Just under a half, so that diagonal neighbours join into a wall.
        edge, heights = 0.49, flags.T.astype(float)
        panel.contourf(x, y, heights, [edge, 2], colors=[colour], zorder=2.1)
        if not flags.all():  # the outline shows a wall that is thinner than a pixel
            panel.contour(x, y, heights, [edge], colors=[colour], linewidths=0.6, zorder=2.1)
        panel.fill([], [], color=colour, label=label)
    for name, label, marker in (
        ("clipped elsewhere", "clipped, off the slice", "o"),
        ("clipped", "clipped", "x"),
    ):
        if name in preview.layers:
            i, j = np.nonzero(preview.layers[name])
            _mark(panel, x[i], y[j], label, marker)


def _mark(panel: Any, x: Array, y: Array, label: str, marker: str) -> None:
    from matplotlib.patheffects import withStroke

    if not x.size:
        return
    style = {"linestyle": "", "marker": marker, "color": CLIPPED_COLOUR, "fillstyle": "none"}
    panel.plot([], [], label=label, markersize=5, **style)
    crowded = x.size > MOST_LARGE_MARKS
    small = {"markersize": 1.5, "markeredgewidth": 0.4, "rasterized": True}
    large = {"markersize": 5, "path_effects": [withStroke(linewidth=2.2, foreground="white")]}
    panel.plot(x, y, zorder=4, clip_on=False, in_layout=False, **style, **(small if crowded else large))


def _draw_path(panel: Any, grid: Grid, axes: tuple[int, ...], path: Array) -> None:
    if not len(path):
        return
    points = path[:, list(axes)]
    jumps = np.zeros(len(points) - 1, dtype=bool)
    for column, axis in zip(points.T, axes, strict=True):
        if grid.periodic[axis]:
            low, length = grid.box[axis][0], grid.spans[axis]
            column[:] = low + (column - low) % length
            jumps |= np.abs(np.diff(column)) > length / 2
    points = np.insert(points, np.flatnonzero(jumps) + 1, np.nan, axis=0)
    label = "path" if grid.dim == 2 else "path, projected"
    panel.plot(*points.T, color=PATH_COLOUR, marker="o", markevery=[0], markersize=4, label=label, zorder=3)
