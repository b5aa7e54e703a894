"""Why a solve failed and what to do about it, in plain words."""

from hjpetsc.options.controls import Controls
from hjpetsc.options.database import spelt, stage_options, steering
from hjpetsc.parallel.unwrapped import NO_MEMORY
from hjpetsc.solver.outcome import LIMITS
from hjpetsc.solver.result import Failed


def failure_message(failed: Failed, controls: Controls | None) -> str:
    """Without `controls`, the solve took none of the user's options."""
    outcome = failed.outcome
    residual = f"a residual of {outcome.residual:.2e}" if outcome.residual < float("inf") else "no finite residual"
    undefined = f" H is not defined for the slopes reached at {outcome.undefined_at}." * bool(outcome.undefined_at)
    remedy = (controls and _for_options(failed, controls)) or _for_problem(failed)
    return (
        f"the {failed.stage} stage did not converge on the {failed.grid} grid: {outcome.reason}, with {residual}."
        f"{undefined} Try {remedy}. -snes_monitor and -ksp_converged_reason show more"
    )


def _for_options(failed: Failed, controls: Controls) -> str | None:
    outcome, prefix = failed.outcome, f"{failed.stage}_"
    user = stage_options(prefix)
    given = spelt(prefix, steering(user))
    if (limit := LIMITS.get(outcome.reason)) in user:
        others = spelt(prefix, (name for name in steering(user) if name != limit))
        return f"a higher limit than {spelt(prefix, [limit])}{others and f', or the default solver, without {others}'}"
    if outcome.at_round_off:
        return f"looser tolerances{given and f' than {given}'}: the residual is at the level of round-off"
    if given:
        smaller = "more memory, or " * (NO_MEMORY in outcome.reason)
        return f"{smaller}the default solver, without {given}"
    if controls.solver == "pseudo-time":
        return f"a smaller -hj_tau{', a larger -hj_gamma' * (failed.base == 'lf')}, or -hj_solver newton"
    return None if controls.sequence or outcome.undefined_at else "coarser grids first, without -hj_sequence false"


def _for_problem(failed: Failed) -> str:
    outcome, on_lf = failed.outcome, failed.base == "lf"
    if outcome.undefined_at:
        upwind = ", or -hj_base upwind, which need not attain the data" * on_lf
        return f"an H that is defined for all slopes, or data and a guess whose slopes it allows{upwind}"
    if NO_MEMORY in outcome.reason:
        return "more memory, or more ranks"
    if "LINEAR" in outcome.reason:
        return "a larger -ksp_max_it, or -pc_type asm -sub_pc_type lu"
    if failed.stage == "lf":
        smoother = "a larger -hj_gamma" if on_lf else "-hj_base lf" if failed.admits_lf else "a guess"
        discount = " or a positive theta" * (not failed.theta)
        return f"{smoother}{discount}, and check that the problem has a finite solution"
    if not on_lf:
        return "a smaller -hj_c, or -hj_scheme lf with -hj_base upwind, which leaves out the correction"
    if failed.scheme.name == "cutoff":
        return "a smaller -hj_c, a larger -hj_gamma, or -hj_scheme lf"
    return "-hj_scheme cutoff, which keeps the solution near LF's"
