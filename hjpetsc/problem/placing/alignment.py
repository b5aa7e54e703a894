"""Arrange a problem's arrays so that they line up with the first, which is usually the speed.

An array that gave the box is upright, and the others are placed by their coordinates. In a box that the user gave,
the first array stays as stored, and the others are turned to match it. Every array then spans the box.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.axes import END_SLACK, Axis, grid_through, order_in_space
from hjpetsc.grids.grid import Box
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.sphere import Sphere, goes_round
from hjpetsc.problem.fields import Field
from hjpetsc.problem.placing.geographic import check_depths, from_meridian, geographic, radius_warning, repeats_meridian
from hjpetsc.problem.placing.maps import FAITHFUL, scale_warning, system_warning
from hjpetsc.problem.placing.warnings import (
    as_stored_warning,
    bare_warning,
    box_text,
    stretched_warning,
    turned_warning,
    units_warning,
)

# These may be half a cell off, as the cell centres of a coarser or finer map are. They never lead.
LOOSE_KINDS = ("obstacle", "target", "guess")


def line_up(fields: Sequence[Field], box: Box, periodic: Sequence[bool], sphere: Sphere | None = None) -> None:
    """Set each field's `data`, and its `warnings`, from what is stored. Doing so again changes nothing."""
    lead: _Lead | None = None
    first_map: tuple[str, GriddedArray] | None = None
    for field in fields:
        if field.stored is None:
            continue
        array = field.data = field.stored.squeezed(0 if field.gave_box else len(box))
        field.warnings, field.repeats = array.warnings, False
        if len(array.shape) != len(box) or min(array.shape) < 2:
            continue  # the solve refuses it, or drops the box's axis and comes back
        found: list[str | None] = []
        if first_map is not None:
            must_agree = lead is not None and lead.gave_box and field.kind != "guess"
            found.append(system_warning(field.role, array, *first_map, _slack(field), must_agree))
        if sphere and (upright := geographic(array, box, sphere)):
            field.data, *more = _on_sphere(field, upright, lead, box, periodic, sphere)
            field.repeats = goes_round(sphere, box) and repeats_meridian(upright, sphere)
            if lead is None and field.kind not in LOOSE_KINDS:
                lead = _Lead(field, array, box, periodic)
                lead.array, lead.spans_box, lead.gave_box = field.data, True, True
        elif lead is None and field.kind not in LOOSE_KINDS:
            lead = _Lead(field, array, box, periodic)
            field.data, *more = lead.placed()
        else:
            field.data, *more = _placed(field, array, lead, box, periodic)
        if sphere and goes_round(sphere, box) and not field.data.is_placed and repeats_meridian(field.data, sphere):
            field.repeats, (columns, *others) = True, field.data.shape
            field.data = field.data.view(range(len(box)), [range(columns - 1), *map(range, others)])
        if first_map is None and array.crs is not None:
            first_map = field.role, array
            if _has_box_s_lengths(field.data, array, box):
                found.append(scale_warning(field.role, array, lead is not None and lead.gave_box))
        field.warnings += tuple(filter(None, (*found, *more)))


def _slack(field: Field) -> float:
    return 0.5 if field.kind in LOOSE_KINDS else END_SLACK


def _has_box_s_lengths(data: GriddedArray, stored: GriddedArray, box: Box) -> bool:
    """By its coordinates, or because the spacing that the user gave is the file's own."""
    lengths = [np.ptp(axis.nodes) for axis in stored.axes if axis.nodes is not None]
    sides = np.ptp(box, axis=1)
    return data.is_placed or (len(lengths) == len(box) and np.allclose(sorted(lengths), sorted(sides), FAITHFUL, 0))


class _Lead:
    def __init__(self, field: Field, stored: GriddedArray, box: Box, periodic: Sequence[bool]) -> None:
        self.role, self.stored, self.box, self.periodic = field.role, stored, box, periodic
        self.array = stored.upright() if field.gave_box else stored
        self.spans_box = _spans(self.array, box, periodic)
        self.gave_box = field.gave_box and self.spans_box

    def placed(self) -> tuple[GriddedArray, str | None]:
        data = self.array if self.spans_box else _stretched(self.array)
        return data, as_stored_warning(self.role, self.array, self.box, self.spans_box)


def _placed(
    field: Field, stored: GriddedArray, lead: _Lead | None, box: Box, periodic: Sequence[bool]
) -> tuple[GriddedArray, str | None, str | None]:
    role = field.role
    if lead is not None and lead.gave_box:
        array = _in_units_of(_turned_like(stored, lead.array) or stored.upright(), lead.array)
        if not array.is_placed:
            return _stretched(array), bare_warning(role, stored, lead.role, lead.stored), None
        if part := _part_in_box(array, box, periodic, _slack(field)):
            return part, units_warning(role, array, lead.role, lead.array), None
        if field.kind == "guess":  # a poor one only costs time
            return _stretched(array), None, None
        raise _misplaced(role, array, lead, box)
    if lead is not None and (turned := _turned_like(stored, lead.array)):
        turned = _in_units_of(turned, lead.array)
        # Where the lead's uneven nodes were spread evenly, the others' must be too.
        data = turned if lead.spans_box and _spans(turned, box, periodic) else _stretched(turned)
        return data, stretched_warning(role, turned, lead.role, lead.array), turned_warning(role, stored, turned)
    array = stored.upright() if _only_fits_upright(stored, box, periodic) else stored
    spans = _spans(array, box, periodic)
    data = array if spans else _stretched(array)
    return data, as_stored_warning(role, array, box, spans), turned_warning(role, stored, array)


def _on_sphere(
    field: Field, upright: GriddedArray, lead: _Lead | None, box: Box, periodic: Sequence[bool], sphere: Sphere
) -> tuple[GriddedArray, str | None]:
    check_depths(field.role, upright)
    array = from_meridian(upright if lead is None else _in_units_of(upright, lead.array), box[0][0])
    if part := _part_in_box(array, box, periodic, _slack(field)):
        return part, radius_warning(field.role, array, sphere)
    if field.kind == "guess":
        return _stretched(array), None
    raise _misplaced(field.role, upright, lead, box)


def _misplaced(role: str, array: GriddedArray, lead: _Lead | None, box: Box) -> InputError:
    return InputError(
        f"the {role} ({array.title}) does not line up with the {lead.role if lead else 'box'}: it has "
        f"{', '.join(map(str, array.axes))}, and needs nodes at the ends of the box {box_text(box)}. "
        f"Give one that covers the box, or bare values, as in .npy, to have them stretched over it"
    )


def _in_units_of(array: GriddedArray, lead: GriddedArray) -> GriddedArray:
    return replace(array, axes=tuple(own.in_unit(other.unit) for own, other in zip(array.axes, lead.axes, strict=True)))


def _spans(array: GriddedArray, box: Box, periodic: Sequence[bool]) -> bool:
    if array.spacing_given and not all(axis.is_even for axis in array.axes):
        return False
    return grid_through(array.axes, box, periodic) is not None


def _stretched(array: GriddedArray) -> GriddedArray:
    """With nodes that are spread evenly over the box, wherever its coordinates put them."""
    return replace(array, axes=tuple(replace(axis, nodes=None) for axis in array.axes))


def _turned_like(array: GriddedArray, lead: GriddedArray) -> GriddedArray | None:
    """With each axis running as the lead's does. None unless names tell which axis is which."""
    names, wanted = ([axis.name.lower() for axis in each.axes] for each in (array, lead))
    if sorted(names) == sorted(set(wanted)) and all(names):
        order = [names.index(name) for name in wanted]
    elif all(any(axis.direction is not None for axis in each.axes) for each in (array, lead)):
        order = [order_in_space(array.axes)[k] for k in np.argsort(order_in_space(lead.axes))]
    else:
        return None
    return array.turned(order, [axis.sense for axis in lead.axes])


def _only_fits_upright(array: GriddedArray, box: Box, periodic: Sequence[bool]) -> bool:
    """Beside bare values, which may be stored either way, only the lengths of the box's sides can tell."""
    ascending = array.turned(range(len(box)), [1] * len(box))
    return _spans(array.upright(), box, periodic) and not _spans(ascending, box, periodic)


def _part_in_box(array: GriddedArray, box: Box, periodic: Sequence[bool], slack: float) -> GriddedArray | None:
    """From the nodes nearest to the box's faces, moved onto them. None if one is over `slack` cells away."""
    kept, axes = [], []
    for axis, ends, wraps in zip(array.axes, box, periodic, strict=True):
        assert axis.nodes is not None
        nodes = np.append(axis.nodes, axis.extent(True)[1]) if wraps else axis.nodes
        first, last = (int(np.abs(nodes - end).argmin()) for end in ends)
        allowed = (slack + END_SLACK) * np.diff(nodes).max()
        if last - first < 1 + wraps or np.abs(nodes[[first, last]] - ends).max() > allowed:
            return None
        kept.append(range(first, last + (not wraps)))
        moved = np.concatenate([[ends[0]], nodes[first + 1 : last], [ends[1]]])
        axes.append(Axis(axis.name, axis.direction, moved[: len(kept[-1])], axis.unit, 1))
    return replace(array.view(range(len(box)), kept), axes=tuple(axes))
