"""Crosswell tomography: recover a chequerboard of speeds from first arrivals between two wells.

    python run/examples/crosswell.py [PICTURE]

Without a picture to draw, it takes only a few steps on a coarse grid.
"""

import sys

import numpy as np
from mpi4py import MPI
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import hjpetsc

picture = sys.argv[1] if len(sys.argv) > 1 else None
shape, shots, steps = ((41, 61), 12, 25) if picture else ((15, 22), 2, 2)
box, world = [(0, 200), (0, 300)], MPI.COMM_WORLD
x, z = np.meshgrid(np.linspace(*box[0], shape[0]), np.linspace(*box[1], shape[1]), indexing="ij")
start = 2000 + z
true = start * (1 + 0.06 * np.sin(3 * np.pi * x / 200) * np.sin(4 * np.pi * z / 300))
sources = [(0, depth) for depth in np.linspace(10, 290, shots)]
receivers = [(200, depth) for depth in np.linspace(5, 295, 30)]
observed = hjpetsc.table(hjpetsc.eikonal(true, box, sources), receivers)


def smoothed(values):
    """The unknowns are blurred, which keeps the model smooth. This blur is its own transpose."""
    return gaussian_filter(values.reshape(shape), 2.0, mode="constant")


def speed_of(unknowns):
    return start * (1 + 0.1 * smoothed(unknowns))


def misfit(unknowns):
    """Half the sum of the squared residuals in ms, and its gradient. Each rank takes some of the shots."""
    speed, total, gradient = speed_of(unknowns), 0.0, np.zeros(shape)
    for source, times in list(zip(sources, observed, strict=True))[world.rank :: world.size]:
        solution = hjpetsc.solve(hjpetsc.eikonal(speed, box, [source]), comm=MPI.COMM_SELF)
        residuals = 1e3 * (solution.sample(receivers) - times)
        total += residuals @ residuals / 2
        gradient += solution.sensitivity(receivers, 1e3 * residuals).gather("speed")
    return world.allreduce(total), smoothed(0.1 * start * world.allreduce(gradient)).ravel()


unknowns = np.zeros(start.size)
first = misfit(unknowns)[0]
found = minimize(misfit, unknowns, jac=True, method="L-BFGS-B", options={"maxiter": steps})
recovered = speed_of(found.x)
if not world.rank:
    before, after = np.sqrt(2 * np.array([first, found.fun]) / observed.size)
    match = np.corrcoef((true / start).ravel(), (recovered / start).ravel())[0, 1]
    print(f"rms residual {before:.2f} ms, then {after:.3f} ms; correlation with the true anomaly {match:.2f}")

if picture and not world.rank:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.2), layout="compressed")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, title, speed in zip(panels, ("true", "recovered"), (true, recovered), strict=True):
        shown = panel.pcolormesh(x, z, 100 * (speed / start - 1), cmap="RdBu", vmin=-6, vmax=6, shading="gouraud")
        panel.plot(*np.transpose(sources), "k*", *np.transpose(receivers), "k<", markersize=5, clip_on=False)
        panel.set(title=title, xlabel="offset (m)", xlim=box[0], ylim=box[1][::-1], aspect="equal")
    panels[0].set_ylabel("depth (m)")
    figure.colorbar(shown, ax=panels, label="speed, over the starting model's (%)")
    figure.savefig(picture, dpi=90)
