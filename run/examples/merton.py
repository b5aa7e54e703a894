"""Merton's portfolio problem (1969): how much to consume, and what share of wealth w to hold in a risky asset.

    python run/examples/merton.py [PICTURE]

With the utility -1/c, rho V = max over c and s of (-1/c + (r w + s w mu - c) V' + (s w sigma)^2 V'' / 2), where mu is
the excess return. Both are found in closed form. Merton's solution gives the values at the two ends.
"""

import sys

import numpy as np
from mpi4py import MPI

import hjpetsc

RHO, RATE, EXCESS, SIGMA = 0.05, 0.02, 0.06, 0.2
SHARPE = EXCESS / SIGMA
CONSUMED, RISKY = (RHO + RATE + SHARPE**2 / 4) / 2, EXCESS / (2 * SIGMA**2)  # Merton's shares of wealth


def hamiltonian(p, u, x, q):
    slope, curvature = np.maximum(p[0], 1e-9), np.minimum(q[0], -1e-9)
    return 2 * np.sqrt(slope) - RATE * x[0] * p[0] + SHARPE**2 * slope**2 / (2 * curvature)


problem = hjpetsc.Problem(hamiltonian, [(1, 5)], lambda x: -1 / (CONSUMED**2 * x[0]), theta=RHO, second_order=True)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, 201)
    wealth = np.linspace(1.2, 4.8, 19)
    below, slope, above = (solution.gradient(wealth + step)[:, 0] for step in (-0.04, 0, 0.04))
    consumed, risky = slope**-0.5, EXCESS / SIGMA**2 * slope * 0.08 / (below - above)
    if MPI.COMM_WORLD.rank == 0:
        print(f"the risky share is {np.mean(risky / wealth):.3f}; Merton's is {RISKY:.3f}")
    if MPI.COMM_WORLD.rank == 0 and sys.argv[1:]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 3), layout="constrained")
        shown = {"consumption": (consumed, CONSUMED), "held in the risky asset": (risky, RISKY)}
        for panel, (title, (found, share)) in zip(figure.subplots(1, 2), shown.items(), strict=True):
            panel.plot(wealth, share * wealth, label="Merton")
            panel.plot(wealth, found, "k.", label="hjpetsc")
            panel.set(title=title, xlabel="wealth")
        panel.legend()
        figure.savefig(sys.argv[1], dpi=90)
