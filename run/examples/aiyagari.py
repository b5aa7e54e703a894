"""Aiyagari's equilibrium (1994), in the continuous time of Achdou, Han, Lasry, Lions and Moll (2022).

    python run/examples/aiyagari.py [PICTURE]

Households with the utility -1/c save against switches in their labour z, and cannot borrow:
rho V_k = max over c of (-1/c + (w z_k + r a - c) V_k') + sum over j of Q_kj V_j. Firms make K^alpha L^(1 - alpha).
At the equilibrium's interest rate r, the capital that they demand is the mean wealth under the stationary density.
"""

import sys

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

import hjpetsc

RHO, ALPHA, DEPRECIATION = 0.05, 1 / 3, 0.05
LABOUR, SWITCHING = np.array([0.5, 1.5]), np.array([[-1, 1], [1, -1]]) / 3
wealth, world = 60 * np.linspace(0, 1, 201) ** 2, MPI.COMM_WORLD
tried, last = {}, None


def demand(rate):
    return (ALPHA / (rate + DEPRECIATION)) ** (1 / (1 - ALPHA)) * LABOUR.mean()


def households(rate):
    wage = (1 - ALPHA) * (demand(rate) / LABOUR.mean()) ** ALPHA

    def hamiltonian(p, u, x):
        consumed = np.maximum(p[0], 1e-10) ** -0.5
        return 1 / consumed - (wage * LABOUR[x[-1].astype(int)] + rate * x[0] - consumed) * p[0]

    return hjpetsc.Problem(hamiltonian, [(0, wealth[-1])], theta=RHO, faces="open", switching=SWITCHING)


def excess_supply(rate):
    """Each solve starts from the last."""
    global last
    last = hjpetsc.solve(households(rate), axes=[wealth], guess=last)
    mass = last.density().gather("mass")
    tried[rate] = world.bcast(None if world.rank else wealth @ mass.sum(axis=1))
    return tried[rate] - demand(rate)


if __name__ == "__main__":
    rate = brentq(excess_supply, 0.02, 0.045, xtol=1e-5)
    density = last.density().gather()
    if world.rank == 0:
        print(f"the interest rate is {rate:.2%} and the capital {demand(rate):.2f}, after {len(tried)} solves")
    if world.rank == 0 and sys.argv[1:]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 3), layout="constrained")
        (market, spread), rates = figure.subplots(1, 2), np.array(sorted(tried))
        market.plot([tried[each] for each in rates], 100 * rates, "o-", label="households' wealth")
        market.plot(demand(rates), 100 * rates, label="firms' demand")
        market.set(xlabel="capital", ylabel="interest rate (%)")
        spread.plot(wealth[1:], density[1:], label=["low income", "high income"])
        spread.set(xlabel="wealth", ylabel="density", xlim=(0, 25), ylim=(0, 0.1))
        market.legend()
        spread.legend()
        figure.savefig(sys.argv[1], dpi=90)
