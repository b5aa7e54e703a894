"""What a drawn problem holds, and the choices that all families make alike."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from properties.motions import MOTIONS, Motion

# The range of nodes on an axis, by dimension.
NODES = {1: (60, 200), 2: (33, 56), 3: (19, 26), 4: (11, 13)}


@dataclass(frozen=True)
class Draw:
    """H = gain(p, x) - cost(x). Functions take x[axis, ...]."""

    axes: list
    gain: Callable
    cost: Callable
    keywords: dict  # of `Problem`
    exact: Callable  # NaN where it is not known
    moves: tuple | None = None  # dynamics(x, a, b), the controls, and the disturbances or None
    is_smooth: bool = False
    is_traced: bool = True
    base: str | None = None
    bend: Callable | None = None  # of q: a further term of H
    noise: Callable | None = None  # of x and a control: the matrix of the diffusion
    average: float | None = None  # the long-run cost
    features: dict = field(default_factory=dict)

    @property
    def x(self):
        regimes = [np.arange(len(self.keywords["switching"]))] if "switching" in self.keywords else []
        return np.array(np.meshgrid(*self.axes, *regimes, indexing="ij"))


class Dice:
    """It notes its choices, to describe the draw. Those that are `given` are not left to chance."""

    def __init__(self, seed, given):
        self.random, self.features, self._given = np.random.default_rng(seed), {}, given

    def pick(self, name, *options):
        self.features[name] = self._given.get(name, options[self.random.integers(len(options))])
        return self.features[name]

    def has(self, name, chance):
        self.features[name] = self._given.get(name, bool(self.random.random() < chance))
        return self.features[name]

    def faces(self, dim, *words):
        drawn = [words[k] for k in self.random.integers(len(words), size=dim)]
        return self.pick("faces", drawn)

    def axes(self, faces):
        graded, axes = self.has("graded", 0.25), []
        counts = self.pick("shape", self.random.integers(*NODES[len(faces)], len(faces)).tolist())
        for face, count in zip(faces, counts, strict=True):
            even = np.linspace(-1, 1, count, endpoint=face != "periodic")
            axes.append(even + graded * self.random.uniform(-0.1, 0.1) * np.sin(np.pi * even))
        return axes

    def motion(self, dim, *names):
        return MOTIONS[self.pick("motion", *names)](self.random, dim)

    def form(self, has_moves):
        """How H is given: as a function, as one that hides from the tracer, or by its moves."""
        # The search for a flux takes too long in more dimensions.
        hidden = ["untraced"] * (self.features["dim"] < 3)
        return self.pick("form", *["function"] * 4, *hidden, *["moves"] * 5 * has_moves)

    def hamiltonian(self, motion: Motion, form=None):
        """The arguments of a `Draw` that hold the motion."""
        form = self.features["form"] = form or self.form(bool(motion.moves))
        moves = (lambda x, a, b=0: a + b, *motion.moves) if form == "moves" else None
        return {"gain": lambda p, x: motion.gain(p), "moves": moves, "is_traced": form != "untraced"}


def offset(x, point):
    return x - np.reshape(point, (-1, *[1] * (x.ndim - 1)))
