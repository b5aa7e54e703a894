"""The measures of many small solves: smooth models, tables, sensitivities and early stops."""

import models
import numpy as np
from jobs import ours, peer, say
from sweeps import files

SOURCES = 64


def smooth_models(_):
    """Errors are the largest, from the exact times. Sources lie on nodes, as the peer needs."""
    for n in (33, 201):
        speed, exact = models.gradient(n)
        with files("speed", "ours", "theirs") as (model, mine, theirs):
            np.save(model, speed)
            job = {"speed": model, "spacing": 1 / (n - 1), "source": models.SHOT, "repeats": 21}
            spent = ours(**job, save=mine), peer(job="march", marcher="eikonalfm", save=theirs, **job)
            errors = [np.abs(np.load(path) - exact).max() for path in (mine, theirs)]
        found = [f"{1e3 * r['seconds']:.1f} ms, error {error:.1e}" for r, error in zip(spent, errors, strict=True)]
        say(f"a smooth model at {n}^2", "{}; eikonalfm {}".format(*found))


def tables(_):
    with files("speed") as (model,):
        np.save(model, models.gradient(201)[0])
        job = {"job": "table", "speed": model, "spacing": 1 / 200, "repeats": 5}
        job["sources"] = [(3 * k / 200, 0.1) for k in range(SOURCES)]
        one, two, theirs = (each["seconds"] for each in (ours(**job), ours(2, **job), peer(**job)))
    say(f"a table of {SOURCES} sources at 201^2", f"{one:.2f} s; eikonalfm {theirs:.2f} s")
    say("the same on two ranks", f"{one / two:.2f}x ({two:.2f} s)")


def sensitivities(_):
    with files("speed") as (model,):
        np.save(model, models.gradient(401)[0])
        job = {"speed": model, "spacing": 1 / 400, "source": models.SHOT, "repeats": 5}
        for name, base in (("default", {}), ("LF", {"base": "lf"})):
            for points in (1, 1000):
                report = ours(**job, scheme=base, sensitivity=points)
                value = f"{report['sensitivity_seconds']:.3f} s; the solve {report['seconds']:.3f} s"
                say(f"sensitivity of {points} points at 401^2, {name} base", value)


def early_stops(_):
    with files("speed", "u") as (model, saved):
        np.save(model, models.gradient(1001)[0])
        job = {"speed": model, "spacing": 1e-3, "source": models.SHOT, "repeats": 5, "save": saved}
        for upper in (0.03, 0.1, None):
            seconds = ours(**job, upper=upper)["seconds"]
            reached = np.mean(np.load(saved) < (upper or np.inf))
            say(f"upper = {upper} at 1001^2", f"{seconds:.3f} s; {reached:.1%} of the nodes are reached")
