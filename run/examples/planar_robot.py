"""A point mass in the plane, in four dimensions: bring it to rest at the origin with bounded thrust on each axis.

The room's walls end a path, at the price of staying for ever in the worst place.
It takes a few seconds at 13^4, and writes planar_robot.png, which shows slices.
"""

import itertools

from mpi4py import MPI

import hjpetsc

problem = hjpetsc.control(
    dynamics=lambda x, thrust: (x[1], thrust[0], x[3], thrust[1]),
    controls=itertools.product((-1, 0, 1), repeat=2),
    box=[(-1, 1)] * 4,
    cost=lambda x, thrust: (x**2).sum(axis=0),
    discount=1,
    faces=["dirichlet", "open"] * 2,
    boundary=4,
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, 13)
    thrust = solution.controls((0.5, 0.2, -0.5, -0.2))
    solution.save("planar_robot.png")
    if MPI.COMM_WORLD.rank == 0:
        print("moving outward from (0.5, -0.5), the best thrust is", thrust)
