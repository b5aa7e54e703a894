"""A few draws against every law. `run/draws` tries many more."""

import numpy as np
import pytest
from properties.draws import draw
from properties.laws import LAWS, NOISE, Trial, gap
from ranks import run_script

# Each fixes some features, so that all of them occur. The seed draws the others.
GIVEN = [
    {"family": "manufactured", "dim": 1, "motion": "quadratic", "form": "untraced", "bound": "lower"},
    {"family": "manufactured", "dim": 2, "motion": "ellipsoid", "viscous": True, "graded": True},
    {"family": "manufactured", "dim": 2, "motion": "game", "form": "moves", "base": "upwind", "target": True},
    {"family": "manufactured", "dim": 2, "motion": "box", "viscous": False, "obstacle": True, "bound": "upper"},
    {"family": "arrivals", "dim": 2, "motion": "ball", "region": "front", "sources": 0, "signed": True, "upper": True}
    | {"faces": ["periodic", "open"], "obstacle": False, "theta": 0},
    {"family": "arrivals", "dim": 2, "motion": "listed", "form": "moves", "sources": 3, "start_times": True},
    {"family": "arrivals", "dim": 2, "motion": "current", "region": "target", "theta": 1.0, "graded": True},
    {"family": "arrivals", "dim": 3, "motion": "ball", "obstacle": True, "theta": 0, "shape": [17, 18, 19]},
    {"family": "safety", "dim": 2, "form": "function", "shape": [32, 33]},
    {"family": "swept_away", "dim": 2, "shape": [25, 28]},
    {"family": "noisy", "dim": 2, "noise": "diffusion", "regimes": 2, "ergodic": False, "graded": True},
    {"family": "noisy", "dim": 2, "noise": "chosen", "form": "moves", "regimes": 0, "ergodic": True},
    {"family": "noisy", "dim": 1, "noise": "second_order", "regimes": 3, "faces": ["reflecting"], "slope": True},
    {"family": "arrivals", "dim": 3, "motion": "ball", "corners": True, "sources": 1, "shape": [12, 13, 14]}
    | {"obstacle": False, "region": None, "theta": 0, "faces": ["open"] * 3},
]
SMOOTH = {"target": False, "obstacle": False, "bound": None, "form": "function", "shape": [57, 49]}
ON_RANKS = (3, 4, 8, 9, 10, 11)


def drawn(seed):
    return draw(seed, **{"form": "function", **GIVEN[seed]})


@pytest.mark.parametrize("seed", range(len(GIVEN)))
def test_a_draw_keeps_every_law(seed):
    trial = Trial(drawn(seed), seed)
    assert not {law.__name__: figure for law in LAWS if not (figure := law(trial)) <= 1}, trial.draw.features


@pytest.mark.parametrize("base", ["lf", "upwind"])
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_draw_is_trusted_and_within_a_factor_of_3(seed, base):
    trial = Trial(draw(seed, family="manufactured", dim=2, motion="quadratic", base=base, **SMOOTH))
    assert trial.report["estimate_trusted"] and 1 / 3 < trial.error / trial.report["error_estimate"] < 3


@pytest.mark.parametrize("seed", [74, 83, 87])
def test_the_estimate_counts_what_the_bounds_withhold_at_a_minimum_between_the_nodes(seed):
    trial = Trial(draw(seed, family="manufactured", dim=2, base="upwind", **SMOOTH))
    assert trial.report["estimate_trusted"] and 1 / 3 < trial.error / trial.report["error_estimate"] < 3


def test_a_source_that_fires_just_before_an_anisotropic_front_arrives_is_kept():
    trial = Trial(draw(1128))
    assert trial.error < trial.cell / 2 and not any("fire after" in note for note in trial.report["notes"])


def test_two_grids_that_share_the_edge_of_a_target_are_no_evidence():
    assert not Trial(draw(2089)).report["estimate_trusted"]


def test_the_ranks_change_nothing(tmp_path):
    script = f"""
        import numpy as np
        from properties.frames import Frame
        from properties.test_draws import drawn

        for seed in {ON_RANKS}:
            if (u := Frame.plain(2).solve(drawn(seed))[0]) is not None:
                np.save(f"{{seed}}.npy", u)
    """
    run_script(3, script, tmp_path)
    for seed in ON_RANKS:
        trial = Trial(drawn(seed))
        assert gap(np.load(tmp_path / f"{seed}.npy"), trial.u) < NOISE * trial.cell
