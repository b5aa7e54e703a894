"""Smooth solutions under noise: cross terms, a noise that H chooses, regimes, given slopes and long-run averages."""

import math

import numpy as np
from properties.dice import Draw
from properties.motions import MOTIONS, dot


def noisy(dice):
    """In each regime, u is a constant plus a product of one wave for each axis. The cost is made to fit."""
    random, dim = dice.random, dice.pick("dim", 1, 1, *[2] * 7, 3)
    kind = dice.pick("noise", "epsilon", "diffusion", "diffusion", "chosen", "second_order")
    motion = dice.motion(dim, *(["listed"] if kind == "chosen" else MOTIONS))
    regimes, ergodic = dice.pick("regimes", 0, 0, 0, 0, 2, 3), dice.has("ergodic", 0.25)
    faces = dice.faces(dim, "periodic", "reflecting", *["dirichlet"] * (not ergodic))
    # A corner has one value of `slope` for both of its faces.
    sloped = dice.has("slope", 0.7 * (faces.count("reflecting") == 1))
    ranges = {
        "periodic": (np.pi, np.pi),
        "dirichlet": (0.8, 2.2),
        "reflecting": (0.8, 2.2) if sloped else (np.pi / 2,) * 2,
    }
    rates = [random.uniform(*ranges[face]) for face in faces]
    centre = [1 if face == "reflecting" and not sloped else random.uniform(-1, 1) for face in faces]
    heights, levels = random.uniform(0.2, 0.5, regimes or 1), random.uniform(-0.5, 0.5, regimes or 1)
    theta, average = (0.0, random.uniform(-1, 1)) if ergodic else (random.uniform(0.5, 3), 0.0)
    sizes, tilt = random.uniform(0.05, 0.15, dim), random.uniform(-0.25, 0.25, dim)
    switches = random.uniform(0.2, 2, (regimes, regimes))
    switches -= np.diag(switches.sum(axis=1))

    def regime(x):
        return np.rint(x[-1]).astype(int) if regimes else 0

    def wave(x, *by):
        """Differentiated along those axes."""
        return math.prod(
            rates[k] ** by.count(k) * np.cos(rates[k] * (x[k] - centre[k]) + by.count(k) * np.pi / 2)
            for k in range(dim)
        )

    def derivative(x, *by):
        return heights[regime(x)] * wave(x, *by) + (0 if by else levels[regime(x)])

    def matrix(x, a=None):
        if kind in ("epsilon", "second_order"):
            return np.diag(sizes)
        lean = np.multiply.outer(tilt, 1 + 0.2 * np.sin(np.pi * x[0])) if a is None else 0.2 * a
        return [[sizes[i] * (i == j) + lean[i] * lean[j] for j in range(dim)] for i in range(dim)]

    def spread(x, a=None):
        return sum(matrix(x, a)[i][j] * derivative(x, i, j) for i in range(dim) for j in range(dim))

    def bend(q):
        return -dot(sizes, [np.maximum(along, 2 * along) for along in q])

    def cost(x):
        p = [derivative(x, k) for k in range(dim)]
        if kind == "chosen":
            total = np.max([-dot(a, p) - spread(x, a) for a in motion.moves[0]], axis=0)
        else:
            total = motion.gain(p) + (
                bend([derivative(x, k, k) for k in range(dim)]) if kind == "second_order" else -spread(x)
            )
        if regimes:
            total = total - (switches @ levels)[regime(x)] - (switches @ heights)[regime(x)] * wave(x)
        return total + theta * derivative(x) + average

    axes = dice.axes(faces)
    keywords = {"faces": faces, "theta": theta, "ergodic": ergodic} | ({} if ergodic else {"boundary": derivative})
    keywords |= {"epsilon": {"epsilon": sizes}, "diffusion": {"diffusion": matrix}}.get(kind, {})
    if regimes:
        keywords["switching"] = switches
    if sloped:
        axis = faces.index("reflecting")
        keywords["slope"] = lambda x: np.sign(x[axis]) * derivative(x, axis)
    given = {"chosen": "moves", "second_order": "function"}.get(kind)
    return Draw(
        axes,
        cost=cost,
        keywords=keywords,
        exact=lambda x: derivative(x) - (derivative(x).min() if ergodic else 0),
        is_smooth=True,
        bend=bend if kind == "second_order" else None,
        noise=matrix if kind == "chosen" else None,
        average=average if ergodic else None,
        **dice.hamiltonian(motion, given),
    )
