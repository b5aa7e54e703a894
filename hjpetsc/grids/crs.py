"""A map's coordinate reference system. Keeping one needs no extra; rasterio does the geodesy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.extras import require
from hjpetsc.grids.grid import Array
from hjpetsc.grids.units import metres_in

GEOCENTRIC = "EPSG:4978"
GEOGRAPHIC = (
    r"\W*(COMPD_CS\W+[^\[]*?)?(GEOGC|Projection\s+GEOGRAPHIC)|latitude_longitude|\+proj=l(onglat|atlon)|EPSG:4326$"
)
RADIUS = r'(?:(?:SPHEROID|ELLIPSOID)\["[^"]*",\s*|(?:\+a|\+R|semi_major_axis|earth_radius)=)(\d+(?:\.\d*)?(?:e\+?\d+)?)'


class UnknownCRS(InputError):
    """rasterio is missing, or cannot place the system on the Earth."""


@dataclass(frozen=True)
class CRS:
    """`definition` is the file's own: WKT, an EPSG code, a PROJ string, or the parameters of a CF grid mapping."""

    definition: str

    @property
    def is_geographic(self) -> bool:
        return re.match(GEOGRAPHIC, self.definition, re.IGNORECASE) is not None

    @property
    def radius(self) -> float | None:
        """The longest radius of its ellipsoid in metres, if the definition spells that out."""
        found = re.search(RADIUS, self.definition)
        return float(found[1]) if found else None

    @property
    def wkt(self) -> str:
        """It takes rasterio only if the definition is a code or a PROJ string."""
        if re.match(r"\w+\s*\[", self.definition):
            return self.definition
        if self.definition.startswith("latitude_longitude"):
            return WGS84.definition
        with self._rasterio() as rasterio:
            return str(self._parsed(rasterio).to_wkt())

    def own_units(self, unit: str) -> float:
        """How many of the system's units make one `unit`, or 1 if that is no length."""
        with self._rasterio() as rasterio:
            return _own_units(CRS(self.wkt)._parsed(rasterio), metres_in(unit))

    def moved_to(self, other: "CRS", points: Array, metres: float | None) -> Array:
        """[x or y, point] in the other system. Lengths are in units of `metres`, or else in each system's own."""
        if other == self:
            return points
        with self._rasterio() as rasterio:
            source, target = self._parsed(rasterio), other._parsed(rasterio)
            moved = rasterio.warp.transform(source, target, *points * _own_units(source, metres))
            return np.array(moved) / _own_units(target, metres)

    def scale_factors(self, points: Array, metres: float | None) -> tuple[float, float]:
        """The least and the greatest ratio of a length on the map to that on the ground, at these points."""
        with self._rasterio() as rasterio:
            crs = self._parsed(rasterio)
            if not crs.is_projected:
                return 1.0, 1.0
            points, metre = points * _own_units(crs, metres), 1 / crs.linear_units_factor[1]
            x, y = np.hstack([points, points + [[metre], [0]], points + [[0], [metre]]])
            here, east, north = np.hsplit(np.array(rasterio.warp.transform(crs, GEOCENTRIC, x, y, 0 * x)), 3)
            # These are the axes of Tissot's indicatrix.
            ground = np.linalg.svd(np.array([east - here, north - here]).T, compute_uv=False)
            return float(1 / ground.max()), float(1 / ground.min())

    def _parsed(self, rasterio: Any) -> Any:
        """Only as a definition: GDAL's general parser would also open a path or a URL."""
        text = self.definition
        if code := re.fullmatch(r"EPSG:(\d+)", text, re.IGNORECASE):
            return rasterio.crs.CRS.from_epsg(int(code[1]))
        if re.match(r"\w+\s*\[", text):
            return rasterio.crs.CRS.from_wkt(text)
        if text.startswith("+"):
            return rasterio.crs.CRS.from_proj4(text)
        raise UnknownCRS(f"{self} is given neither as WKT nor by an EPSG code")

    @contextmanager
    def _rasterio(self) -> Iterator[Any]:
        try:
            require("rasterio.warp", "this")
            with (rasterio := require("rasterio", "this")).Env():
                yield rasterio
        except Exception as error:  # GDAL's errors have no public base
            raise UnknownCRS(str(error)) from error

    def __str__(self) -> str:
        name = re.match(r'\w+\s*\[\s*"([^"]*)"', self.definition)
        code = re.search(r'(?:AUTHORITY|ID)\["(\w+)",\s*"?(\d+)"?\]\s*\]$', self.definition)
        text = name[1] if name else " ".join(self.definition.split())[:200]
        return f"{text} ({code[1]}:{code[2]})" if code else text


WGS84 = CRS(
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


def _own_units(crs: Any, metres: float | None) -> float:
    """How many of the system's units make one of `metres`."""
    return metres / crs.linear_units_factor[1] if metres and crs.is_projected else 1.0
