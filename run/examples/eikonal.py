"""Travel times past a wall with a door: speed |grad u| = 1, with u = 0 at a source.

mpiexec -n 2 python run/examples/eikonal.py takes a few seconds, and writes eikonal.png.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

problem = hjpetsc.eikonal(
    speed=lambda x: 1 + 0.6 * np.sin(2 * x[0]) * np.cos(3 * x[1]),
    box=[(0, 3), (0, 2)],
    sources=[(0.4, 0.5)],
    obstacle=lambda x: (abs(x[0] - 1.5) < 0.05) & (abs(x[1] - 1.4) > 0.15),
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, (241, 161))
    receivers = [(2.9, 0.1), (2.9, 1.0), (2.9, 1.9), (1.8, 0.2), (0.2, 1.9)]
    times = solution.sample(receivers)
    solution.save("eikonal.png", solution.paths(receivers))
    if MPI.COMM_WORLD.rank == 0:
        print("arrival times:", times)
