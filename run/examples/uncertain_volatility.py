"""Bounds on an option's price when the volatility is known only to lie in a range (Avellaneda, Levy and Paras, 1995).

    python run/examples/uncertain_volatility.py [PICTURE]

A butterfly pays at a random time of mean 1 / m, as in Carr (1998), and is void once the share leaves the box:
(r + m) V = min or max over sigma of (sigma^2 S^2 V'' / 2) + r S V' + m payoff(S).
"""

import sys

import numpy as np
from mpi4py import MPI

import hjpetsc

RATE, MATURING, VOLATILITIES = 0.03, 4.0, (0.15, 0.35)


def payoff(x):
    return np.maximum(20 - abs(x[0] - 100), 0)


def priced(volatilities, sign=1):
    """The least price, or with the sign -1, minus the largest."""
    problem = hjpetsc.control(
        lambda x, sigma: [RATE * x[0]],
        volatilities,
        [(50, 170)],
        cost=lambda x, sigma: sign * MATURING * payoff(x),
        discount=RATE + MATURING,
        diffusion=lambda x, sigma: [[(sigma * x[0]) ** 2 / 2]],
        faces="dirichlet",
    )
    return hjpetsc.solve(problem, 241)


if __name__ == "__main__":
    shares = np.arange(50.0, 171.0)
    low, high = (sign * priced(VOLATILITIES, sign).sample(shares) for sign in (1, -1))
    fixed = [priced([sigma]).sample(shares) for sigma in VOLATILITIES]
    if MPI.COMM_WORLD.rank == 0:
        print(f"at a share price of {shares[50]:g}, the option is worth between {low[50]:.3f} and {high[50]:.3f}")
    if MPI.COMM_WORLD.rank == 0 and sys.argv[1:]:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(5.2, 3.2), layout="constrained")
        panel = figure.subplots()
        panel.fill_between(shares, low, high, color="0.85", label="any volatility between")
        panel.plot(shares, np.transpose(fixed), label=[f"volatility {sigma}" for sigma in VOLATILITIES])
        panel.set(xlabel="share price", ylabel="option price")
        panel.legend()
        figure.savefig(sys.argv[1], dpi=90)
