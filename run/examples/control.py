"""Swing a damped pendulum upright with a weak motor, at the least discounted cost.

The state is the angle from the top and its rate, and u solves max over a of (-f(x, a) . grad u - cost) + u = 0.
mpiexec -n 2 python run/examples/control.py takes a few seconds, and writes control.h5.
"""

import numpy as np
from mpi4py import MPI

import hjpetsc

problem = hjpetsc.control(
    dynamics=lambda x, a: (x[1], np.sin(x[0]) - 0.5 * x[1] + a),
    controls=(-0.8, 0, 0.8),
    box=[(-np.pi, np.pi), (-4, 4)],
    cost=lambda x, a: 1 - np.cos(x[0]) + 0.1 * a**2,
    discount=1,
    faces=["periodic", "open"],
)

if __name__ == "__main__":
    solution = hjpetsc.solve(problem, (100, 121))
    cost = solution.sample((np.pi, 0))
    solution.save("control.h5")
    if MPI.COMM_WORLD.rank == 0:
        print(f"from hanging at rest, the cost is {cost:.4f}")
