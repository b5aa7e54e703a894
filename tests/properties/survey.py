"""Try the laws on many draws. It lists each one that breaks a law, and then counts them."""

import argparse
import collections
import sys

import numpy as np
from properties.draws import draw
from properties.laws import LAWS, NOISE, Trial

import hjpetsc


def findings(seed, laws):
    """What is amiss with a draw, each with a figure. And whether its estimate is trusted."""
    try:
        trial = Trial(draw(seed), seed)
        found = {f"not {law.__name__}": figure for law in laws if not (figure := law(trial)) <= 1}
    except hjpetsc.Error as error:
        return {"unsolved": str(error)}, False
    report = trial.report
    if trial.draw.is_smooth and not report["estimate_trusted"]:
        found["smooth but not trusted"] = report["estimate_doubt"]
    if report["estimate_trusted"] and not np.isnan(trial.exact).any():
        excess = report["error_estimate"] / max(trial.error, NOISE * trial.cell)
        found |= {"trusted but over 3 times the error": excess} if excess > 3 else {}
    return found, report["estimate_trusted"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run/draws", description=__doc__)
    parser.add_argument("--count", type=int, default=500, help="draws")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--once", action="store_true", help="leave out the laws that need further solves")
    arguments = parser.parse_args()
    counts = collections.Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        found, is_trusted = findings(seed, LAWS[:3] if arguments.once else LAWS)
        counts.update([*found, *["trusted"] * is_trusted])
        print(seed, end="\r", file=sys.stderr)
        if found:
            print(seed, found, {name: value for name, value in draw(seed).features.items() if value}, flush=True)
    print(f"of {arguments.count} draws:", *(f"{number} {name}" for name, number in counts.items()), sep="\n  ")
    sys.exit(any(name.startswith(("not", "unsolved")) for name in counts))
