"""The quickest way to a jetty across a river: speed |grad u| - current . grad u = 1.

mpiexec -n 2 python run/examples/zermelo.py takes about a second, and writes zermelo.png.
"""

from mpi4py import MPI

import hjpetsc

problem = hjpetsc.zermelo(
    current=lambda x: (0.7 * (1 - x[1] ** 2), 0), box=[(-2, 2), (-1, 1)], sources=[(0, 0.8)], speed=1
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, (161, 81))
    starts = [(-1.8, -0.9), (0, -0.9), (1.8, -0.9)]
    times = solution.sample(starts)
    solution.save("zermelo.png", solution.paths(starts))
    if MPI.COMM_WORLD.rank == 0:
        print("crossing times:", times)
