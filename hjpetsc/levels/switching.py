"""The rates at which a level's nodes switch to other regimes."""

import numpy as np

from hjpetsc.errors import InputError
from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import HIGH, LOW
from hjpetsc.levels.layout import Layout
from hjpetsc.parallel.collective import together
from hjpetsc.problem.fields import position

# What single precision leaves of a row's sum, as a share of its entries.
ROUND_OFF = 1e-6


def switching_rates(layout: Layout, shifts: list[int] | None) -> dict[int, Array]:
    """Collective: by shift, [side, node] of the rates to the regime that many lower and higher, counted cyclically.

    A coarse grid is given the finest one's `shifts`.
    """
    if layout.problem.switching is None:
        return {}
    generator, grid, mesh = layout.problem.switching.rates, layout.grid, layout.mesh
    regimes, found = len(generator), dict[int, Array]()
    with together(layout.comm):
        for k, row in enumerate(generator if mesh.size else ()):
            rows = slice(k * mesh.size // regimes, (k + 1) * mesh.size // regimes)
            window = (*mesh.window[:-1], slice(k, k + 1))
            x, passable = grid.coordinates(window), ~layout.obstacle[rows]
            rates = np.array([field.on_nodes(grid, window, x)[0] for field in row])
            if layout.finer is None:
                _check_row(k, np.where(passable, rates, 0.0), x)
            for j in np.flatnonzero((usable := np.where(passable & (rates > 0), rates, 0.0)).any(axis=1)).tolist():
                up, down = (j - k) % regimes, (k - j) % regimes
                if j != k:
                    both = found.setdefault(min(up, down), np.zeros((2, mesh.size)))
                    both[HIGH if up <= down else LOW, rows] = usable[j]
    shifts = sorted(set().union(*layout.comm.allgather(set(found)))) if shifts is None else shifts
    return {shift: found.get(shift, np.zeros((2, mesh.size))) for shift in shifts}


def _check_row(regime: int, rates: Array, x: Array) -> None:
    total, others = rates.sum(axis=0), np.delete(rates, regime, axis=0)
    if (faulty := ~((others >= 0) & (others < np.inf)).all(axis=0)).any():
        raise InputError(
            f"the rates of switching to other regimes must be finite and not negative, "
            f"but row {regime} has {others[:, faulty][:, 0].tolist()} at {position(x, faulty)}"
        )
    if (faulty := ~(np.abs(total) <= ROUND_OFF * others.sum(axis=0))).any():
        raise InputError(
            f"each row of switching must sum to zero, but row {regime} sums to {total[faulty][0]:g} at "
            f"{position(x, faulty)}: its diagonal entry is minus the rate of leaving that regime"
        )
