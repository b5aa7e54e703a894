"""Warnings that an array may not lie where its owner thinks."""

import numpy as np

from hjpetsc.grids.axes import END_SLACK, MAYBE_DEGREES, Axis
from hjpetsc.grids.grid import Box
from hjpetsc.grids.gridded import GriddedArray
from hjpetsc.grids.units import length_in_speed, symbol_of


def box_text(box: Box) -> str:
    return " x ".join(f"[{low:.10g}, {high:.10g}]" for low, high in box)


def as_stored_warning(role: str, array: GriddedArray, box: Box, spans_box: bool) -> str | None:
    """For an array that is used in the order it has, on a box that its coordinates may not span."""
    in_degrees = any(axis.in_degrees for axis in array.axes)
    has_nodes = all(axis.nodes is not None for axis in array.axes)
    # A speed in degrees can only be used with a spacing that differs from its coordinates.
    if array.is_upright and (spans_box or not has_nodes or (in_degrees and role == "speed")):
        return _unit_warning(array) if spans_box and role == "speed" else None
    if role == "speed" and array.is_placed and not in_degrees:
        remedy = "Leave out -hj_spacing and -hj_origin (in Python, the box) to place it by its coordinates"
    elif array.is_upright:
        remedy = "Give a box that its coordinates span, or bare values, as in .npy"
    else:
        remedy = "Give points in that order, or save it with its axes in the order x, y, z, each ascending"
    return (
        f"the {role} ({array.title}) is used as stored, on the box {box_text(box)}, "
        f"but its own axes are {_axes_text(array)}. {remedy}"
    )


def stretched_warning(role: str, array: GriddedArray, lead_role: str, lead: GriddedArray) -> str | None:
    """For an array that is stretched over the lead's extent."""
    if not (array.is_placed and lead.is_placed) or all(map(_same_extent, array.axes, lead.axes)):
        return None
    return (
        f"the {role} ({array.title}) was stretched over the {lead_role}, but has {_axes_text(array)}, where that has "
        f"{_axes_text(lead)}. Leave out -hj_spacing and -hj_origin (in Python, the box) to place both by coordinates"
    )


def turned_warning(role: str, stored: GriddedArray, array: GriddedArray) -> str | None:
    """For an array that its coordinates have turned, in a box in which others are used as stored."""
    before, after = ([(axis.name, axis.sense) for axis in each.axes] for each in (stored, array))
    # A picture has no order but that of its look.
    if before == after or all(axis.sense and axis.nodes is None for axis in stored.axes):
        return None
    return (
        f"the {role} ({array.title}) is stored as {_axes_text(stored)}, and was turned to {_axes_text(array)} to "
        "line up with the rest. Save it in that order, or give bare values, as in .npy, to have it used as stored"
    )


def units_warning(role: str, array: GriddedArray, lead_role: str, lead: GriddedArray) -> str | None:
    """For units that are left to differ after conversion."""
    for own, other in zip(array.axes, lead.axes, strict=True):
        known = [symbol_of(axis.unit) or ("degrees" if axis.in_degrees else None) for axis in (own, other)]
        if own.unit and other.unit and known[0] != known[1] and MAYBE_DEGREES not in (own.unit, other.unit):
            return (
                f"the {role} ({array.title}) has {own}, where the {lead_role} has {other}, and these units were not "
                "converted: save both in one unit"
            )
    return None


def bare_warning(role: str, array: GriddedArray, lead_role: str, stored_lead: GriddedArray) -> str | None:
    """For values without coordinates, which may have been made from the lead before that was turned upright."""
    if stored_lead.is_upright or array.shape != stored_lead.shape or all(axis.sense for axis in array.axes):
        return None
    if array.shape != stored_lead.upright().shape and not any(axis.name for axis in array.axes):
        return None  # the review points out a reversed shape
    return (
        f"the {role} ({array.title}) has no coordinates, so it is taken along the box's ascending axes, while the "
        f"{lead_role} is stored as {_axes_text(stored_lead)}. If it is stored that way too, give it those coordinates"
    )


def _axes_text(array: GriddedArray) -> str:
    return ", ".join(map(str, array.axes))


def _same_extent(one: Axis, other: Axis) -> bool:
    cell = max(one.widest_cell, other.widest_cell)
    return bool(np.abs(np.subtract(one.extent(), other.extent())).max() <= (0.5 + END_SLACK) * cell)


def _unit_warning(speed: GriddedArray) -> str | None:
    if any(axis.in_degrees for axis in speed.axes):
        return (
            f"the speed ({speed.title}) has {_axes_text(speed)}, and these were taken as lengths. If they are degrees, "
            "give -hj_sphere (in Python, sphere) the radius, in the speed's unit of length"
        )
    units = [axis.unit for axis in speed.axes] + [length_in_speed(speed.unit)]
    found = {symbol.removeprefix("US ") for symbol in map(symbol_of, units) if symbol}
    if len(found) < 2:
        return None
    return (
        f"the speed ({speed.title}{f', in {speed.unit}' if speed.unit else ''}) has {_axes_text(speed)}. No unit is "
        f"converted, so the times mix {' and '.join(sorted(found))}: save it with one unit of length"
    )
