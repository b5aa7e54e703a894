"""What the checks mean, in plain words."""

from typing import Any

from hjpetsc.problem.definition import fields_of
from hjpetsc.review.corners import cut_corners
from hjpetsc.review.estimate import Estimate, obstacle_missed, slides_along_walls, smears_jumps
from hjpetsc.scheme.settings import Scheme
from hjpetsc.solver.result import Solved

# The error in a differenced dH/du, as a share of the equation's own rate.
NOISE = 1e-6
# If more than this share of the passable nodes is cut off, that is more likely a mistake than meant.
CUT_OFF = 0.9


def warnings_for(solved: Solved, report: dict[str, Any], estimate: Estimate, asked: Scheme) -> list[str]:
    """Reasons to distrust the result."""
    found = []
    scales, check = solved.scales, solved.findings
    if estimate.unresolved:
        found.append(
            f"the grid does not resolve this problem: u changes so much from a grid of half the nodes an axis that "
            f"its mean error may reach {estimate.mean:.2g}. Refine the grid, or smooth the data"
        )
    passable = solved.level.grid.size - report["obstacle_nodes"]
    if report["unreachable_nodes"] > CUT_OFF * passable:
        found.append(
            f"{report['unreachable_nodes']} of the {passable} passable nodes cannot be reached, and have u = inf: "
            f"is the source or the target walled in? Walls block even where their nodes touch only at corners"
        )
    if not check.monotone and report["base"] == "upwind":
        found.append(
            "the flux is not monotone, so the convergence theorem does not apply and the result may be wrong. "
            "It must not fall with any backward slope, or rise with any forward one"
        )
    elif not check.monotone:
        found.append(
            f"LF is not monotone with gamma = {report['gamma']:.3g}, so the convergence theorem does not apply "
            f"and the result may be wrong. gamma = {1.05 * check.gamma_needed:.3g} would do"
        )
    if (growth := check.least_growth) < -NOISE * scales.rate:
        found.append(
            f"H + theta u decreases in u somewhere, at the rate {-growth:.3g}, so the convergence theorem does not "
            f"apply and the solution may not be unique"
        )
    if report["in_band"] is False:
        found.append("the solution leaves the band around the base's, so it is not the one that the theorem describes")
    if check.spurious_extrema:
        found.append(
            f"the correction has {check.spurious_extrema} extrema that LF lacks, and is not to be trusted near them. "
            "A smaller c, or leaving gamma to the solver, usually removes them"
        )
    if smears_jumps(solved):
        found.append(
            "the data has jumps or thin features, which LF's viscosity smears: the result may be far off. "
            "The upwind base handles them, and is chosen if base, scheme, order and gamma are left to the solver"
        )
    if asked.order > report["order"]:
        found.append(
            f"order {asked.order} needs the lf base, which failed, so the result is of order {report['order']}"
        )
    if report["inflow_nodes"] and not slides_along_walls(solved):
        found.append(
            f"at {report['inflow_nodes']} nodes on open faces or obstacles the motion can only leave the domain. "
            f"Values that depend on them are unreliable: enlarge the box, or give Dirichlet data there"
        )
    if check.stencil_limit and solved.level.problem.has_noise:
        found.append(check.stencil_limit)
    if obstacle_missed(solved):
        found.append(f"the obstacle holds no node of the {solved.level.grid} grid, so it has no effect")
    for field in fields_of(solved.level.problem):
        if field.data is not None and report["shape"][::-1] == list(field.data.shape) != report["shape"]:
            found.append(f"{field.role} has the grid's shape reversed, and was stretched to fit: is it transposed?")
    if solved.narrowed:
        found.append("the full correction did not converge, and its band was narrowed: expect LF's order of accuracy")
    for entry in report["levels"]:
        if entry["shape"] == report["shape"] and entry["converged"] and entry["residual"] > 100 * entry["tolerance"]:
            found.append(
                f"the given tolerances stopped the {entry['name']} stage at a residual of {entry['residual']:.1e}, "
                f"where the default is {entry['tolerance']:.1e}: the algebraic error may be the larger one"
            )
    return found


def notes_for(solved: Solved, report: dict[str, Any]) -> list[str]:
    """Limits of the method that this problem meets."""
    found = []
    level = solved.level
    if abs(solved.findings.least_growth) <= NOISE * solved.scales.rate:
        found.append("theta = 0: the convergence theorem needs theta > 0, though the method usually works without")
    diffuses = report["epsilon"] or level.problem.chooses_noise
    if diffuses and (report["obstacle_nodes"] or "open" in sum(level.problem.faces, ())):
        found.append("with viscosity, open faces and obstacles impose a zero second derivative along the normal")
    if slides_along_walls(solved):
        found.append("paths that would leave the box slide along its faces, so u tells only of what happens within it")
    if solved.scheme.order == 3 and any(level.grid.graded):
        found.append("on a graded grid the order is 2 at most")
    if solved.findings.stencil_limit and not level.problem.has_noise:
        found.append(solved.findings.stencil_limit)
    is_rough = solved.has_jumps or level.obstacle_nodes
    may_join = level.problem.connectivity == "faces" and 2 <= level.grid.dim <= 3 and not level.problem.has_noise
    if is_rough and may_join and (cut := cut_corners(level)):
        found.append(
            f"at {cut} nodes a thin fast feature goes on only across a corner, where it is cut. "
            'With connectivity="corners", or -hj_connectivity corners, such nodes are neighbours'
        )
    if not level.sources.shapes.factored.all():
        found.append("the slopes with H = 0 at a source form no ellipsoid, so it is not factored: expect first order")
    return found
