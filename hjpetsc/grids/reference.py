"""Where a grid's coordinates lie on the ground: on a sphere, in a map's reference system, or neither."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hjpetsc.grids.crs import CRS, WGS84
from hjpetsc.grids.sphere import Sphere

# x3 is x[3] in a user's functions.
AXIS_NAMES = ("x", "y", "z", "x3", "x4", "x5")
SPHERICAL_NAMES, DIRECTIONS = ("lon", "lat", "depth"), ("east", "north", "depth")


@dataclass(frozen=True)
class Reference:
    """`unit` is that of the axes that are lengths, if a file has named it."""

    sphere: Sphere | None = None
    crs: CRS | None = None
    unit: str = ""

    @classmethod
    def of_report(cls, report: Mapping[str, Any]) -> "Reference":
        sphere, crs = None, report.get("crs")
        if report.get("sphere"):
            faces = report["faces"][1] if len(report["faces"]) > 1 else ("", "")
            sphere = Sphere(report["sphere"], report["sphere_plane"], [face == "pole" for face in faces])
        return cls(sphere, CRS(crs) if crs else None, report.get("length_unit") or "")

    def for_report(self) -> dict[str, Any]:
        return {
            "sphere": self.sphere and float(self.sphere),
            "sphere_plane": self.sphere and list(self.sphere.plane),
            "crs": self.crs and self.crs.definition,
            "length_unit": self.unit or None,
        }

    @property
    def map_system(self) -> CRS | None:
        """That of the first two axes. Longitude and latitude that name none are taken for the usual ones."""
        return self.crs or (WGS84 if self.sphere and self.sphere.has_map else None)

    def names(self, dim: int) -> list[str]:
        return [SPHERICAL_NAMES[k] for k in self.sphere.kept] if self.sphere else list(AXIS_NAMES[:dim])

    def directions(self, dim: int) -> list[str]:
        """Those of the slopes."""
        return [DIRECTIONS[k] for k in self.sphere.kept] if self.sphere else self.names(dim)
