"""Activation along curved fibres, as in heart muscle: a front runs three times as fast along them as across.

The fibres follow circles round a cavity. It takes about a second, and writes fibres.png.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

ALONG, ACROSS = 0.6, 0.2  # mm/ms


def tensor(x):
    angle = np.arctan2(x[0], -x[1])
    fibre = np.array([np.cos(angle), np.sin(angle)])
    return ACROSS**2 * np.eye(2)[:, :, None] + (ALONG**2 - ACROSS**2) * fibre[:, None] * fibre


problem = hjpetsc.anisotropic_eikonal(
    tensor, [(-40, 40)] * 2, [(-28, -8)], obstacle=lambda x: np.hypot(*x) < 15, name="activation, ms"
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, 121)
    sites = [(30, 20), (5, 35), (30, -25)]
    times = solution.sample(sites)
    solution.save("fibres.png", solution.paths(sites))
    if MPI.COMM_WORLD.rank == 0:
        print("milliseconds to each site:", times)
