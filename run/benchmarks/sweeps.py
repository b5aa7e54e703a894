"""The measures of the upwind base, beside fast marching."""

import statistics
import tempfile
from contextlib import contextmanager

import models
import numpy as np
from jobs import medians, ours, peer, say


@contextmanager
def files(*names):
    with tempfile.TemporaryDirectory() as folder:
        yield [f"{folder}/{name}.npy" for name in names]


def marmousi(arguments):
    if arguments.marmousi is None:
        say("Marmousi", "skipped: give --marmousi FILE")
        return
    for label, smoothing in (("smoothed", 5), ("as it is", 0)):
        with files("speed", "reference", "u") as (speed, reference, saved):
            job = {"speed": speed, "spacing": 10.0, "source": (0, 5000), "repeats": 7}
            results = peer(job="model", model=arguments.marmousi, smoothing=smoothing, reference=reference, **job)
            for name, options in (("hjpetsc", {}), ("hjpetsc without Numba", {"hj_compile": False})):
                seconds = ours(**job, options=options, save=saved)["seconds"]
                gap = np.abs(np.load(saved) - np.load(reference))
                results[name] = {"seconds": seconds, "max": gap.max(), "mean": gap.mean()}
            first = statistics.median(ours(job="new_process", **job)["seconds"] for _ in range(3))
        say(f"Marmousi {label}, in a new process", f"{first:.2f} s")
        for name, r in results.items():
            value = f"{r['seconds']:.3f} s; off by {r['max']:.2e} s at most, {r['mean']:.2e} s mean"
            say(f"Marmousi {label}, {name}", value)


@contextmanager
def layered_job(n):
    with files("speed") as (speed,):
        np.save(speed, models.layered(n))
        yield {"speed": speed, "spacing": 1 / (n - 1), "source": (0.5, 0.5, 0)}


def layers(_):
    for n in (129, 257):
        with layered_job(n) as job:
            one, two = medians(job, job | {"ranks": 2})
            theirs = peer(job="march", marcher="eikonalfm", repeats=3 if n < 200 else 1, **job)["seconds"]
        memory = f"{one['peak_memory_bytes'] / n**3:.0f} B a node"
        say(f"layers at {n}^3", f"{one['seconds']:.1f} s, {memory}; eikonalfm {theirs:.1f} s")
        say(f"layers at {n}^3, two ranks", f"{one['seconds'] / two['seconds']:.2f}x ({two['seconds']:.1f} s)")


def rounds(_):
    with layered_job(129) as job:
        for ranks in (1, 8, 27):
            log = [entry for entry in ours(ranks, **job)["levels"] if entry["shape"] == [129] * 3]
            say(f"rounds of sweeps at 129^3 on {ranks} ranks", f"{[entry['sweep_rounds'] for entry in log]}")


def maze(_):
    with files("speed") as (speed,):
        np.save(speed, models.labyrinth(250, 4))
        job = {"speed": speed, "spacing": 1.0, "source": (2, 2), "repeats": 5}
        theirs = peer(job="march", marcher="scikit-fmm", **job)["seconds"]
        say("a maze of 1001^2", f"{ours(**job)['seconds']:.2f} s; scikit-fmm {theirs:.2f} s")


def sources(_):
    for count in (5, 500):
        report = ours(problem="sources", count=count, grid=151, samples=10_000, repeats=9)
        say(f"{count} sources at 151^2", f"{report['seconds']:.3f} s; 10,000 samples {report['sample_seconds']:.3f} s")


def signed_distance(_):
    """Mean errors, away from the centre."""
    for dim, n in ((2, 41), (2, 161), (3, 41), (3, 81)):
        phi, exact = models.ball(n, dim)
        with files("phi", "ours", "theirs") as (level_set, mine, theirs):
            np.save(level_set, phi)
            ours(phi=level_set, save=mine)
            peer(job="distance", phi=level_set, save=theirs)
            errors = [np.abs(np.load(path) - exact)[exact > -0.3].mean() for path in (mine, theirs)]
        say(f"signed distance at {n}^{dim}", f"{errors[0]:.1e}; scikit-fmm {errors[1]:.1e}")
