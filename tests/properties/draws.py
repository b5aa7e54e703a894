"""Seeded problems on (-1, 1)^dim, whose features are drawn together, with what is known of their solutions.

To add a kind of problem, write a function from `Dice` to a `Draw`, and name it in `FAMILIES`. A new keyword of
`Problem` also needs its rule in `frames.py`.
"""

import itertools
from dataclasses import replace

import numpy as np
from properties.dice import Dice, Draw, offset
from properties.motions import MOTIONS, current, dot, length
from properties.noise import noisy


def manufactured(dice):
    """A smooth u, and the cost that makes it the solution. It is a sum of one wave for each axis."""
    random, dim = dice.random, dice.pick("dim", 1, 2, 2, 2, 2, 3)
    motion = dice.motion(dim, *MOTIONS)
    # Paths run down the slope on each axis, so they keep off walls that u rises towards.
    downhill = dice.features["motion"] in ("ball", "box")
    viscous = dice.has("viscous", 0.2)
    faces = dice.faces(dim, "dirichlet", "periodic", *["reflecting", "open"][: downhill * (2 - viscous)])
    theta, epsilon = random.uniform(0.5, 3), viscous * random.uniform(0.02, 0.2)
    waves = {"periodic": (np.pi, np.pi), "reflecting": (np.pi / 2, np.pi / 2), "open": (1, 2), "dirichlet": (0.5, 2.5)}
    rates = np.array([random.uniform(*waves[face]) for face in faces])
    shifts = {"reflecting": (1, 1), "open": (-0.3, 0.3)}
    centre = np.array([random.uniform(*shifts.get(face, (-1, 1))) for face in faces])
    heights, level = random.uniform(0.3, 1, dim) / rates, random.uniform(-1, 1)

    def phases(x):
        return [rate * along for rate, along in zip(rates, offset(x, centre), strict=True)]

    def exact(x):
        return level - dot(heights, np.cos(phases(x)))

    def balance(x):
        slopes = [size * np.sin(phase) for size, phase in zip(heights * rates, phases(x), strict=True)]
        return motion.gain(slopes) + theta * exact(x) - epsilon * dot(heights * rates**2, np.cos(phases(x)))

    axes, cost = dice.axes(faces), balance
    keywords = {"faces": faces, "theta": theta, "epsilon": epsilon, "boundary": exact}
    values = exact(np.array(np.meshgrid(*axes)))
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    if dice.has("target", 0.2):
        keywords["target"] = lambda x: exact(x) < low
    if dice.has("obstacle", 0.3 * (downhill and not viscous)):
        keywords["obstacle"] = lambda x: exact(x) > high
    if side := dice.pick("bound", None, None, None, "lower", "upper"):
        # The bound touches u on one side of a level line, and there the cost would push u through it.
        sign = 1 if side == "upper" else -1
        keywords[side] = lambda x: exact(x) + sign * np.maximum(sign * (middle - exact(x)), 0)

        def cost(x):
            return balance(x) + sign * np.maximum(sign * (exact(x) - middle), 0)

    is_smooth = not {"lower", "upper", "obstacle", "target"} & set(keywords)
    base = dice.pick("base", None, None, "upwind", "lf" if is_smooth else None)
    return Draw(
        axes, cost=cost, keywords=keywords, exact=exact, is_smooth=is_smooth, base=base, **dice.hamiltonian(motion)
    )


def arrivals(dice):
    """The discounted time to the first of some sources, a target and a front, in a uniform medium."""
    random, dim = dice.random, dice.pick("dim", 1, 1, *[2] * 10, 3, 3, 3, 4)
    motion = dice.motion(dim, "ball", "ball", "ellipsoid", "current", "box", "listed")
    kind, theta = dice.features["motion"], dice.pick("theta", 0, 0, round(random.uniform(0.2, 2), 2))
    blocked = dice.has("obstacle", 0.2 * (1 < dim < 4))
    words = ["open", "open", "dirichlet", "periodic"][: 2 if blocked else 4] + ["reflecting"] * (kind == "ball")
    faces = dice.faces(dim, *words)
    images = list(itertools.product(*[(-2, 0, 2) if face == "periodic" else (0,) for face in faces]))
    hole, radius = random.uniform(-0.3, 0.3, dim), random.uniform(0.15, 0.3)
    keywords = {"faces": faces, "theta": theta}

    def value(time):
        return -np.expm1(-theta * time) / theta if theta else time

    def place(reach):
        while blocked and length((point := random.uniform(-reach, reach, dim)) - hole) < radius + 0.3:
            pass
        return point if blocked else random.uniform(-reach, reach, dim)

    def time_to(point, x):
        return np.min([motion.time(-offset(x, point + image)) for image in images], axis=0)

    # Each datum is a point, and a time to add to the time to it.
    data = []
    shape = dice.pick("region", None, None, "target", "front" if kind in ("ball", "ellipsoid", "box") else "target")
    shape = dice.features["region"] = None if blocked and shape == "front" else shape
    centre, size = place(0.8 if blocked else 0.4), random.uniform(0.25, 0.4) * motion.time(np.eye(dim)).min()
    size *= 0.7 if blocked else 1
    if shape:
        data.append((centre, -size))
    if count := dice.pick("sources", *[0, 0, 0] * bool(shape), 1, 1, 2, 3):
        points, starts = [place(0.9) for _ in range(count)], np.zeros(count)
        if dice.has("start_times", 0.4):
            starts = random.uniform(0, 0.7, count)
            keywords["start_times"] = value(starts)
        keywords["sources"] = points
        data += list(zip(points, starts, strict=True))
    signed = dice.has("signed", 0.6 * (shape == "front" and not count and "dirichlet" not in faces))
    cap = value(random.uniform(0.7, 1.2)) if dice.has("upper", 0.2) else np.inf

    def exact(x):
        times = np.array([time_to(point, x) + start for point, start in data])
        if shape:
            times[0] = abs(times[0]) if shape == "front" else np.maximum(times[0], 0)
        if blocked:
            detours = np.array([detour(offset(x, hole), point - hole, radius) for point, _ in data])
            times += detours * motion.time(np.eye(dim)).min() if kind == "ball" else 0
            unknown = (kind != "ball") & (np.take_along_axis(detours, times.argmin(axis=0)[None], 0)[0] > 0)
            times[:, unknown] = np.nan
        u = value(times.min(axis=0))
        return np.minimum(np.where(signed & (time_to(centre, x) < size), -u, u), cap)

    if shape == "target":
        keywords["target"] = lambda x: time_to(centre, x) <= size
    if shape == "front":
        keywords |= {"front": lambda x: (time_to(centre, x) - size) * (2 + np.sin(np.pi * x[0])), "signed": signed}
    if blocked:
        keywords["obstacle"] = lambda x: length(offset(x, hole)) < radius
    if "dirichlet" in faces:
        keywords["boundary"] = exact
    if cap < np.inf:
        keywords["upper"] = lambda x: cap + 0 * x[0]
    corners, axes, posed = dice.has("corners", 0.2 * (dim in (2, 3))), dice.axes(faces), dice.hamiltonian(motion)
    # They are refused for an H that is not traced.
    dice.features["corners"] = corners and dice.features["form"] != "untraced"
    if dice.features["corners"]:
        keywords["connectivity"] = "corners"
    return Draw(axes, cost=lambda x: 1 + 0 * x[0], keywords=keywords, exact=exact, **posed)


def detour(x, point, radius):
    """What the way round a ball at the origin adds to the distance from x to the point."""
    near, far = np.maximum(length(x), radius), length(point)
    turn = np.arccos(np.clip(dot(point, x) / (near * far), -1, 1)) - np.arccos(radius / near) - np.arccos(radius / far)
    around = np.sqrt(near**2 - radius**2) + np.sqrt(far**2 - radius**2) + radius * turn
    return np.where(turn > 0, around - length(offset(x, point)), 0.0)


def safety(dice):
    """No cost and no discount: the deepest that a car must come to go into two walls, if it brakes against a wind."""
    random, faces = dice.random, ["open", "open", "periodic"][: dice.pick("dim", 2, 2, 2, 3)]
    speed, brake, wall = random.uniform(1, 2), random.uniform(0.8, 2), random.uniform(0.4, 0.7)
    wind, idle = dice.has("game", 0.5) * random.uniform(0.1, 0.4) * brake, random.uniform(-1, 1)
    # With the sign -1, u is the clearance, and is bounded from above.
    form = dice.form(has_moves=True)
    sign = dice.pick("sign", 1, 1 if form == "moves" else -1)

    def dynamics(x, a, b=0):
        return [speed * x[1], a + b, idle][: len(faces)]

    def gain(p, x):
        return -speed * x[1] * p[0] + sign * (brake - wind) * abs(p[1]) - (idle * p[2] if len(faces) > 2 else 0)

    def exact(x):
        stop = x[0] + speed * x[1] * abs(x[1]) / (2 * (brake - wind))
        return np.where(abs(stop) < 0.8, sign * (np.maximum(abs(x[0]), abs(stop)) - wall), np.nan)

    keywords = {"faces": faces, "lower" if sign > 0 else "upper": lambda x: sign * (abs(x[0]) - wall)}
    moves = (dynamics, (-brake, 0, brake), (-wind, wind) if wind else None) if form == "moves" else None
    return Draw(dice.axes(faces), gain, lambda x: 0 * x[0], keywords, exact, moves, is_traced=form != "untraced")


def swept_away(dice):
    """The time to a target in a current that is faster than the boat. It is inf downstream and to the sides."""
    random, dim = dice.random, dice.pick("dim", 1, 2, 2, 2, 3)
    motion, centre, radius = current(random, dim, (1.3, 2.5)), random.uniform(-0.3, 0.3, dim), random.uniform(0.3, 0.4)
    flow = np.array([motion.gain(-unit) - 1 for unit in np.eye(dim)])
    axes = dice.axes(["open"] * dim)

    def time(x, reach):
        d = offset(x, centre)
        closing, outside = reach - dot(flow, d), length(d) ** 2 - reach**2
        with np.errstate(all="ignore"):
            closing = closing + np.sqrt(closing**2 - (flow @ flow - 1) * outside)
            return np.where(outside <= 0, 0.0, np.where(closing > 0, outside / closing, np.inf))

    def exact(x):
        # Upwinding smears the edge of the set over about the root of h.
        margin = min(np.sqrt(max(np.diff(along).max() for along in axes)), radius)
        is_clear = np.isfinite(time(x, radius - margin)) | np.isinf(time(x, radius + margin))
        return np.where(is_clear, time(x, radius), np.nan)

    keywords = {"faces": ["open"] * dim, "target": lambda x: length(offset(x, centre)) <= radius}
    return Draw(axes, cost=lambda x: 1 + 0 * x[0], keywords=keywords, exact=exact, **dice.hamiltonian(motion))


FAMILIES = {each.__name__: each for each in (manufactured, noisy, arrivals, safety, swept_away)}
SHARES = {"manufactured": 3, "noisy": 3, "arrivals": 4, "safety": 1, "swept_away": 1}


def draw(seed, **given):
    """Any of the features that a draw lists may be given."""
    dice = Dice(seed, given)
    family = dice.pick("family", *(name for name, share in SHARES.items() for _ in range(share)))
    return replace(FAMILIES[family](dice), features=dice.features)
