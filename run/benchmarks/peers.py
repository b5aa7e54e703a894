"""One timed job for a peer, in the peers' own environment. The protocol is that of ours.py."""

import json
import statistics
import sys
import time

import numpy as np


def timed(work, repeats):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), result


def factored_marching(speed, source, spacing):
    import eikonalfm

    steps = (spacing,) * speed.ndim
    factor = eikonalfm.factored_fast_marching(speed, source, steps, 2)
    return factor * eikonalfm.distance(speed.shape, steps, source, indexing="ij")


def plain_marching(speed, source, spacing):
    import skfmm

    level_set = np.ones(speed.shape)
    level_set[source] = 0
    if not speed.all():
        level_set = np.ma.masked_where(speed == 0, level_set)
    return np.asarray(skfmm.travel_time(level_set, speed, spacing, order=2))


MARCHERS = {"eikonalfm": factored_marching, "scikit-fmm": plain_marching}


def source_node(job):
    return tuple(round(position / job["spacing"]) for position in job["source"])


def march(job):
    marcher, speed = MARCHERS[job["marcher"]], np.load(job["speed"])
    seconds, u = timed(lambda: marcher(speed, source_node(job), job["spacing"]), job["repeats"])
    if "save" in job:
        np.save(job["save"], u)
    return {"seconds": seconds}


def table(job):
    speed, sources = np.load(job["speed"]), [source_node(job | {"source": each}) for each in job["sources"]]
    return {
        "seconds": timed(lambda: [factored_marching(speed, at, job["spacing"]) for at in sources], job["repeats"])[0]
    }


def distance(job):
    import skfmm

    phi = np.load(job["phi"])
    np.save(job["save"], skfmm.distance(phi, 2 / (len(phi) - 1), order=2))
    return {}


def point_source(job):
    """|grad u| = 1/y from (0, 1.5), on an odd number of nodes so that the source is one of them."""
    n = job["grid"]
    x, y = np.meshgrid(np.linspace(-0.5, 0.5, n), np.linspace(1, 2, n), indexing="ij")
    seconds, u = timed(lambda: factored_marching(y, (n // 2, n // 2), 1 / (n - 1)), job["repeats"])
    exact = 2 * np.arcsinh(np.hypot(x, y - 1.5) / (2 * np.sqrt(1.5 * y)))
    return {"seconds": seconds, "error_max": np.abs(u - exact).max()}


def model(job):
    """Saves the model, smoothed or not, and a reference on a grid four times finer. Times both marchers."""
    from scipy import ndimage

    speed = np.load(job["model"]).astype(float)
    speed = np.ascontiguousarray(ndimage.gaussian_filter(speed, job["smoothing"]) if job["smoothing"] else speed)
    source = source_node(job)
    finer = ndimage.zoom(speed, [(4 * n - 3) / n for n in speed.shape], order=1, mode="nearest")
    reference = factored_marching(finer, tuple(4 * k for k in source), job["spacing"] / 4)[::4, ::4]
    np.save(job["speed"], speed)
    np.save(job["reference"], reference)
    results = {}
    for name, marcher in MARCHERS.items():
        seconds, u = timed(lambda marcher=marcher: marcher(speed, source, job["spacing"]), job["repeats"])
        results[name] = {"seconds": seconds, "max": np.abs(u - reference).max(), "mean": np.abs(u - reference).mean()}
    return results


def time_marching(job):
    """paper-2d-2 by hj_reachability. For each error, the time to get there, stopping as soon as it has.

    That stop needs the exact solution, so it favours the peer. So do the ghost values, which are cubic.
    """
    import jax

    jax.config.update("jax_enable_x64", job["bits"] == 64)
    import hj_reachability as hj
    import jax.numpy as jnp

    class Eikonal:
        def hamiltonian(self, state, time, value, gradient):
            return jnp.linalg.norm(gradient) + value - (1 + jnp.linalg.norm(state)) * jnp.exp(state.prod())

        def partial_max_magnitudes(self, state, time, value, gradient_box):
            return jnp.ones(2)

    def cubic(line, width):
        for _ in range(width):
            low, high = (4 * end[0] - 6 * end[1] + 4 * end[2] - end[3] for end in (line, line[::-1]))
            line = jnp.concatenate([low[None], line, high[None]])
        return line

    ghosts = cubic if job["ghosts"] == "cubic" else hj.boundary_conditions.extrapolate
    box = hj.sets.Box(-np.ones(2), np.ones(2))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (job["grid"],) * 2, (ghosts, ghosts))
    exact = jnp.exp(grid.states.prod(axis=-1))
    inside = jnp.zeros(exact.shape, bool).at[1:-1, 1:-1].set(True)
    integrators = hj.time_integration
    settings = hj.SolverSettings(
        upwind_scheme=getattr(hj.finite_differences.upwind_first, job["upwind"]),
        time_integrator={
            1: integrators.first_order_total_variation_diminishing_runge_kutta,
            2: integrators.second_order_total_variation_diminishing_runge_kutta,
            3: integrators.third_order_total_variation_diminishing_runge_kutta,
        }[job["stages"]],
        value_postprocessor=lambda time, values: jnp.where(inside, values, exact),
    )
    dynamics, start = Eikonal(), jnp.where(inside, 1.0, exact)

    def march(values, duration):
        return hj.step(settings, dynamics, grid, 0.0, values, duration, progress_bar=False).block_until_ready()

    values, reached, least, stride = start, {}, np.inf, 0.25
    for step in range(1, 61):
        values = march(values, stride)
        error = float(jnp.abs(values - exact).max())
        for target in job["errors"]:
            if error <= target and target not in reached:
                reached[target] = timed(lambda step=step: march(start, step * stride), job["repeats"])[0]
        if len(reached) == len(job["errors"]) or (step > 16 and not error < 0.99 * least):
            break
        least = min(least, error)
    return {"seconds": [reached.get(target) for target in job["errors"]], "error_max": min(least, error)}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    jobs = {each.__name__: each for each in (march, table, distance, point_source, model, time_marching)}
    print(json.dumps(jobs[job["job"]](job)))
