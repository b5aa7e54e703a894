"""Each of PETSc's options does what its users expect, or is ignored with a warning."""

import re

import numpy as np
import pytest
from ranks import run_cli, run_script

from hjpetsc import ConvergenceError, Scheme, SolveWarning, Stopped, example, solve
from hjpetsc.options.database import given

SMOOTH = example("paper-2d-2")


def viewed(tmp_path, options, problem=SMOOTH, shape=45, scheme=None):
    """What -snes_view says of the last solve of each stage."""
    files = {stage: tmp_path / f"{stage}.txt" for stage in ("lf", "corrector")}
    solve(problem, shape, scheme, options | {f"{stage}_snes_view": f":{file}" for stage, file in files.items()})
    return [re.split("^SNES Object", file.read_text(), flags=re.MULTILINE)[-1] for file in files.values()]


@pytest.mark.parametrize(
    ("options", "shown", "absent"),
    [
        ({}, "type: mg", "type: asm"),
        ({"pc_type": "asm"}, "type: asm", "type: mg"),
        ({"ksp_type": "bcgs"}, "type: bcgs", "type: gmres"),
        ({"snes_linesearch_type": "bt"}, "type: bt", "type: basic"),
        ({"mg_levels_pc_type": "sor", "mg_levels_ksp_max_it": 3}, "type: sor", "type: ilu"),
        ({"pc_mg_levels": 3}, "levels=3", "levels=2"),
        ({"snes_lag_preconditioner": 3}, "is rebuilt every 3", "type: asm"),
    ],
    ids=str,
)
def test_an_unprefixed_option_reaches_both_stages(tmp_path, options, shown, absent):
    for view in viewed(tmp_path, options):
        assert shown in view and absent not in view


def test_a_prefixed_option_beats_the_shared_one(tmp_path):
    lf, corrector = viewed(tmp_path, {"lf_pc_mg_levels": 3, "ksp_type": "fgmres", "corrector_ksp_type": "bcgs"})
    assert "levels=3" in lf and "type: fgmres" in lf
    assert "levels=2" in corrector and "type: bcgs" in corrector


def test_ngmres_keeps_its_own_line_search(tmp_path):
    options = {"lf_snes_type": "ngmres", "lf_npc_snes_type": "newtonls", "lf_npc_snes_max_it": 1}
    lf, _ = viewed(tmp_path, options, shape=17)
    assert "type: ngmres" in lf and "type: none" not in lf.split("SNESLineSearch Object")[1][:80]


@pytest.mark.parametrize(
    "option",
    [
        *("-snes_type aspin", "-lf_snes_type fas", "-npc_snes_type nasm", "-corrector_snes_grid_sequence 1"),
        *("-snes_lag_jacobian_persists", "-mat_type dense", "-dm_mat_type baij", "-mat_block_size 2"),
        "-vec_type shared",
    ],
)
def test_what_cannot_work_is_ignored_with_a_warning(option):
    name, value, *_ = *option[1:].split(), None
    before = given()
    with pytest.warns(SolveWarning, match=f"^{option} was ignored: ") as caught:
        solution = solve(SMOOTH, 17, options={name: value})
    assert np.array_equal(solution.local(), solve(SMOOTH, 17).local()) and len(caught) == 1
    assert solution.report["options"][name] == value and given() == before


def test_a_failure_s_report_names_an_ignored_option():
    with pytest.raises(ConvergenceError) as caught:
        solve(SMOOTH, 17, options={"snes_type": "fas", "snes_max_it": 1})
    assert caught.value.report["warnings"][0].startswith("-snes_type fas was ignored")


def test_a_study_on_two_ranks_ignores_an_option_with_one_message():
    done = run_cli(2, "-snes_type", "fas", "-hj_study", "17,21", "-options_left")
    assert done.returncode == 0 and (done.stdout + done.stderr).count("-snes_type fas was ignored") == 1
    assert "no unused options" in done.stdout


@pytest.mark.parametrize(
    "options",
    [
        {"snes_convergence_test": "skip", "snes_max_it": 1},
        {"snes_type": "ksponly"},
        {"snes_type": "nrichardson", "snes_max_it": 3},
    ],
    ids=str,
)
def test_only_the_true_residual_counts(options):
    with pytest.raises(ConvergenceError, match=next(iter(options)) + "|snes_max_it"):
        solve(example("zermelo"), 17, Scheme(base="lf"), options)


def test_a_nonlinear_preconditioner_on_the_left_gives_the_default_s_answer():
    left = {"snes_type": "nrichardson", "npc_snes_type": "newtonls", "snes_npc_side": "left", "npc_snes_max_it": 1}
    assert solve(SMOOTH, 17, options=left).local() == pytest.approx(solve(SMOOTH, 17).local(), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"snes_max_funcs": 1}, "FUNCTION_COUNT"),
        ({"snes_divergence_tolerance": 2, "snes_type": "nrichardson", "snes_linesearch_type": "basic"}, "DTOL"),
    ],
    ids=str,
)
def test_a_limit_ends_the_solve_and_the_advice_names_it(options, reason):
    with pytest.raises(ConvergenceError, match=f"{reason}.* a higher limit than -{next(iter(options))}") as caught:
        solve(example("paper-2d-3"), 40, options=options)
    assert not caught.value.report["fallbacks"]


def test_a_solver_that_fails_is_named_and_the_scheme_stays():
    with pytest.raises(ConvergenceError, match="without -corrector_ksp_max_it 1 -corrector_pc_type none") as caught:
        solve(SMOOTH, 30, Scheme(gamma=2), {"corrector_pc_type": "none", "corrector_ksp_max_it": 1})
    assert not any("narrowed" in text or "base" in text for text in caught.value.report["fallbacks"])


def test_a_smoother_that_diverges_ends_the_solve_on_the_first_grid_that_shows_it():
    options = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_richardson_scale": 50}
    with pytest.raises(ConvergenceError, match="50 x 50 grid: DIVERGED_LINEAR_SOLVE.* without .*_scale 50") as caught:
        solve(SMOOTH, 200, options=options)
    assert caught.value.report["converged"] is False


def test_an_iteration_can_be_forced():
    solved = solve(SMOOTH, 17, Scheme("lf"))
    for forced in (False, True):
        report = solve(SMOOTH, 17, Scheme("lf"), {"snes_force_iteration": forced}, guess=solved).report
        assert (report["stages"][0]["newton_steps"] > 0) == forced


def test_a_lagged_preconditioner_is_factored_less_often():
    def krylov_steps(options):
        options |= {"pc_type": "lu", "hj_sequence": False}
        stage = solve(example("paper-2d-3"), 20, Scheme("lf"), options).report["stages"][0]
        return stage["krylov_steps"] - stage["newton_steps"]

    assert krylov_steps({}) == 0 < krylov_steps({"snes_lag_preconditioner": 4})


def test_a_monitor_s_file_has_every_solve_even_with_a_space_in_its_name(tmp_path):
    log = tmp_path / "my steps.txt"
    report = solve(SMOOTH, 40, options={"snes_monitor": f":{log}"}).report
    assert len(re.findall("^ +0 SNES Function norm", log.read_text(), re.MULTILINE)) == len(report["levels"]) > 2


def test_matrix_options_reach_the_jacobian(tmp_path):
    info = tmp_path / "matrix.txt"
    solve(SMOOTH, 12, options={"mat_view": f":{info}:ascii_info", "pc_type": "lu"})
    assert "rows=144, cols=144" in info.read_text()


def test_viewers_write_the_solution_in_natural_order_on_three_ranks(tmp_path):
    source = """
        import hjpetsc

        for viewer in ("binary:u.bin", "vtk:u.vts"):
            solution = hjpetsc.solve(hjpetsc.example("paper-2d-2"), (23, 9), options={"snes_view_solution": viewer})
        solution.save("u.npy")
    """
    run_script(3, source, tmp_path)
    u = np.load(tmp_path / "u.npy")
    assert np.array_equal(np.frombuffer((tmp_path / "u.bin").read_bytes()[-8 * u.size :], ">f8"), u.ravel("F"))
    assert b'WholeExtent="0 22 0 8 0 0"' in (tmp_path / "u.vts").read_bytes()


def test_the_coarsest_problem_is_solved_where_it_lives(tmp_path):
    printed = run_cli(3, "-hj_grid", 45, "-lf_snes_view", cwd=tmp_path).stdout
    assert "type: mg" in printed and "redundant" not in printed


def test_the_help_shows_our_defaults():
    assert "-snes_linesearch_type basic" in run_cli(1, "-help").stdout


def test_the_wall_time_holds_under_petsc_s_own_convergence_test(tmp_path):
    options = {"snes_convergence_test": "default", "hj_wall_time": 0, "hj_checkpoint": tmp_path / "saved"}
    with pytest.raises(Stopped):
        solve(SMOOTH, 20, Scheme("lf"), options | {"hj_sequence": False})
