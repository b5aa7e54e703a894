"""The eikonal problem of a speed file, without the axes on which it has one node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hjpetsc.checks import positive
from hjpetsc.errors import InputError
from hjpetsc.grids.axes import NOT_SPACE
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.problem.definition import Problem
from hjpetsc.problem.fronts import eikonal
from hjpetsc.problem.placing.box import periodic_axes
from hjpetsc.readers.arrays import open_for


def gridded_model(options: dict[str, Any]) -> Problem:
    """Options that are given for all of the file's axes are cut, in place, to those that the problem keeps."""
    if "speed" not in options:
        raise InputError("-hj_problem eikonal needs -hj_speed")
    if not {"source", "target", "front", "faces"} & set(options):
        raise InputError("-hj_problem eikonal needs -hj_source, -hj_target, -hj_front or -hj_faces dirichlet")
    if "origin" in options and "spacing" not in options:
        raise InputError("-hj_origin needs -hj_spacing. Without both, the file's own coordinates place the nodes")
    speed = open_for(options["speed"], "speed")
    _drop_flat_axes(options, speed if "spacing" in options else _in_space(speed))
    shape = speed.squeezed().shape
    faces = faces_of(options.get("faces", ["open"]), len(shape))
    if "spacing" not in options:
        return eikonal(speed, faces=faces, sphere=options.get("sphere"))

    def per_axis(name: str) -> list[float]:
        values = options.get(name, [0.0])
        if len(values) not in (1, len(shape)):
            raise InputError(f"-hj_{name} has {len(values)} numbers, but the speed has the shape {speed.shape}")
        return list(values * (len(shape) // len(values)))

    cells = [n - (not wraps) for n, wraps in zip(shape, periodic_axes(faces, len(shape)), strict=True)]
    spacing = [positive(h, "-hj_spacing") for h in per_axis("spacing")]
    box = [(low, low + h * n) for low, h, n in zip(per_axis("origin"), spacing, cells, strict=True)]
    return eikonal(replace(speed, spacing_given=True), box, faces=faces, sphere=options.get("sphere"))


def faces_of(words: list[str], dim: int) -> Any:
    if len(words) == 2 * dim:
        return list(zip(words[::2], words[1::2], strict=True))
    return words[0] if len(words) == 1 else words


def _in_space(speed: GriddedArray) -> GriddedArray:
    """With the axes that points refer to when the file places itself."""
    kept = [k for k, axis in enumerate(speed.axes) if axis.direction != NOT_SPACE or speed.shape[k] > 1]
    return speed.view(kept).upright() if kept else speed


def _drop_flat_axes(options: dict[str, Any], speed: GriddedArray) -> None:
    kept = np.array(speed.shape) > 1
    if not kept.any():
        raise InputError(f"{speed.title} holds a single value, but a speed needs 2 nodes on some axis")
    if kept.all():
        return
    counts = {len(options.get(name, ())) for name in ("spacing", "origin")} & ({kept.size, int(kept.sum())} - {1})
    for name in ("source", "sample", "path"):
        if name in options and _has_all_axes(name, options[name], kept, counts):
            points = np.reshape(options[name], (-1, kept.size))
            _check_in_plane(name, points, speed, options)
            options[name] = points[:, kept].ravel().tolist()
    for name in ("spacing", "origin", "grid"):
        if len(options.get(name, ())) == kept.size:
            options[name] = np.array(options[name])[kept].tolist()
    if len(options.get("faces", ())) in {kept.size, 2 * kept.size} - {2 * kept.sum()}:
        options["faces"] = np.reshape(options["faces"], (kept.size, -1))[kept].ravel().tolist()


def _has_all_axes(name: str, numbers: Sequence[float], kept: Any, counts: set[int]) -> bool:
    """Whether the points have coordinates on the flat axes too. `counts` are the lengths of spacing and origin."""
    if len(numbers) % kept.size or len(numbers) % kept.sum():
        return not len(numbers) % kept.size
    if len(counts) == 1:
        return kept.size in counts
    if np.ptp(np.reshape(numbers, (-1, kept.size))[:, ~kept], axis=0).any():
        return False
    raise InputError(
        f"the {len(numbers)} numbers of -hj_{name} can be points of {kept.size} or of {kept.sum()} coordinates, since "
        f"the speed has one node on some axis: give -hj_spacing and -hj_origin as many numbers as a point has, "
        f"or save the speed without that axis"
    )


def _check_in_plane(name: str, points: Any, speed: GriddedArray, options: dict[str, Any]) -> None:
    for k in np.flatnonzero(np.array(speed.shape) == 1):
        nodes, origin = speed.axes[k].nodes, options.get("origin", ())
        if "spacing" in options or nodes is None:
            level = origin[k] if len(origin) == len(speed.shape) else points[0, k]
        else:
            level = nodes[0]
        if not np.allclose(points[:, k], level, rtol=1e-6, atol=0):
            raise InputError(f"-hj_{name} has a point off the speed's only node on axis {k}, which lies at {level:g}")
