"""The eikonal cone to second order: the distance, times the slowness half way along it.

Near a source the second term is as singular, for a second-order scheme, as the cone is for a first-order one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.scheme.compiling import formula
from hjpetsc.scheme.sources import Sources


@formula
def stretch(square: Any, along: Any, size: Any) -> Any:
    """Of the cone, for |d|^2, g'd and |g|^2, where g is the trend. It fades out where the slowness has changed much."""
    return 1 + 0.5 * along / (1 + size * square)


@formula
def stretched_slope(square: Any, along: Any, size: Any) -> tuple[Any, Any]:
    """The gradient of |d| `stretch`, as multiples of d / |d| and of |d| g."""
    fade = 1 / (1 + size * square)
    return 1 + along * fade * (fade - 0.5), 0.5 * fade


@dataclass(frozen=True)
class TrendedSources(Sources):
    """`plain` are the same without a trend."""

    plain: Sources
    trends: Array  # [axis, source]: the gradient of the logarithm of the slowness

    def cone(self, which: Array, d: Sequence[Array] | Array) -> Array:
        return self.plain.cone(which, d) * stretch(*self._products(which, d))

    def cone_slope(self, which: Array, d: Array) -> Array:
        radial, lateral = stretched_slope(*self._products(which, d))
        return radial * self.plain.cone_slope(which, d) + lateral * self.plain.cone(which, d) * self.trends[:, which]

    def _products(self, which: Array, d: Sequence[Array] | Array) -> tuple[Any, Any, Any]:
        trends = self.trends[:, which]
        return sum(each * each for each in d), sum(map(np.multiply, trends, d)), np.square(trends).sum(axis=0)
