"""A Hamiltonian of your own, which need not be convex: -0.01 Lap u + |u_x| - |u_y| - y sin 3x + u = 0.

Run it as a script, or pass it to the command line: run/solve -hj_problem run/examples/own_hamiltonian.py
Either takes about a second.
"""

import numpy as np

import hjpetsc

problem = hjpetsc.Problem(
    hamiltonian=lambda p, u, x: abs(p[0]) - abs(p[1]) - x[1] * np.sin(3 * x[0]),
    box=[(-1, 1), (-1, 1)],
    boundary=0.0,
    theta=1.0,
    epsilon=0.01,
)

if __name__ == "__main__":
    u = hjpetsc.solve(problem, 100).gather()
    if u is not None:
        print(f"u lies between {u.min():.4f} and {u.max():.4f}")
