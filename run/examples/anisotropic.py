"""A front that is twice as fast along circles as across them: grad u' A grad u = 1.

mpiexec -n 2 python run/examples/anisotropic.py takes about a second, and writes anisotropic.vti.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc


def tensor(x):
    tangent = np.array([-x[1], x[0]]) / np.hypot(*x)
    return np.eye(2)[:, :, None] + 3 * tangent[:, None] * tangent


problem = hjpetsc.anisotropic_eikonal(tensor, box=[(0.5, 2), (-1, 1)], sources=[(1, 0)])

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, (76, 101))
    time = solution.sample((2, 0))
    solution.save("anisotropic.vti")
    if MPI.COMM_WORLD.rank == 0:
        print(f"straight outward, the front takes {time:.4f} to go a distance of 1")
