"""Seeded random problems on (-1, 1)^dim: control, games, Voronoi media and round obstacles."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import hjpetsc


def smooth_field(random, size, dim):
    """Three plane waves, with a root mean square of about `size`."""
    waves, phases = random.uniform(-3, 3, (3, dim)), random.uniform(0, 2 * np.pi, 3)
    weights = random.normal(size=3) * size * np.sqrt(2 / 3)
    return lambda x: sum(
        w * np.sin(sum(map(np.multiply, k, x)) + phase) for w, k, phase in zip(weights, waves, phases, strict=True)
    )


@dataclass
class Game:
    """A move is a velocity and a price. In a control problem the opponent has one move, which is to do nothing."""

    drift: list
    running: object
    boundary: object
    controls: np.ndarray
    disturbances: np.ndarray
    discount: float

    @classmethod
    def draw(cls, random, dim, opposed):
        def moves(count, speed, price):
            return random.uniform([-speed] * dim + [0], [speed] * dim + [price], (count, dim + 1))

        drift = [smooth_field(random, 0.6, dim) for _ in range(dim)]
        running, boundary = smooth_field(random, 0.5, dim), smooth_field(random, 0.5, dim)
        controls = moves(random.integers(2, 6), 1, 0.5)
        disturbances = moves(2, 0.5, 0.3) if opposed else np.zeros((1, dim + 1))
        return cls(drift, running, boundary, controls, disturbances, random.uniform(0.3, 3))

    @property
    def box(self):
        return [(-1, 1)] * len(self.drift)

    def dynamics(self, x, a, b=None):
        move = a if b is None else a + b
        return [along(x) + move[axis] for axis, along in enumerate(self.drift)]

    def cost(self, x, a, b=(0,)):
        return 1 + self.running(x) + a[-1] + b[-1]

    def problem(self):
        given = {"cost": self.cost, "discount": self.discount, "faces": "dirichlet", "boundary": self.boundary}
        if len(self.disturbances) == 1:
            return hjpetsc.control(self.dynamics, self.controls, self.box, **given)
        return hjpetsc.game(self.dynamics, self.controls, self.disturbances, self.box, **given)

    def bare_problem(self):
        """With H as a plain function."""

        def hamiltonian(p, u, x):
            gains = [[-(a + b)[:-1] @ p - (a + b)[-1] for b in self.disturbances] for a in self.controls]
            drifting = sum(along(x) * slope for along, slope in zip(self.drift, p, strict=True))
            return np.min(gains, axis=1).max(axis=0) - drifting - 1 - self.running(x)

        return hjpetsc.Problem(hamiltonian, self.box, self.boundary, self.discount)


@dataclass
class Medium:
    speed: object
    source: np.ndarray

    @classmethod
    def voronoi(cls, random, dim):
        sites, speeds = random.uniform(-1, 1, (25, dim)), random.uniform(1, 6, 25)

        def speed(x):
            return speeds[np.argmin([sum((x[k] - site[k]) ** 2 for k in range(dim)) for site in sites], axis=0)]

        return cls(speed, cls._source(random, dim))

    @classmethod
    def obstacles(cls, random, dim):
        """Balls that keep clear of each other, of the faces and of the source, so that every grid has the same gaps."""
        source, balls, wanted, gap = cls._source(random, dim), [], random.integers(3, 8), 0.1
        while len(balls) < wanted:
            radius = random.uniform(0.08, 0.3)
            centre = random.uniform(-1, 1, dim) * (1 - radius - gap)
            if all(np.linalg.norm(centre - other) > radius + size + gap for other, size in [(source, 0), *balls]):
                balls.append((centre, radius))

        def speed(x):
            return 1.0 * np.all([sum((x[k] - at[k]) ** 2 for k in range(dim)) > r**2 for at, r in balls], axis=0)

        return cls(speed, source)

    @staticmethod
    def _source(random, dim):
        """Half of the sources lie on a node of 65^2."""
        point = random.uniform(-0.9, 0.9, dim)
        return np.round(point * 32) / 32 if random.random() < 0.5 else point

    def problem(self):
        return hjpetsc.eikonal(self.speed, [(-1, 1)] * len(self.source), [self.source])

    def bare_problem(self):
        return replace(self.problem(), hamiltonian=lambda p, u, x, speed: np.linalg.norm(p, axis=0) - 1 / speed)


FAMILIES = {
    "control": partial(Game.draw, opposed=False),
    "games": partial(Game.draw, opposed=True),
    "voronoi": Medium.voronoi,
    "obstacles": Medium.obstacles,
}


def draw(family, seed, dim=2):
    return FAMILIES[family](np.random.default_rng([list(FAMILIES).index(family), seed]), dim)
