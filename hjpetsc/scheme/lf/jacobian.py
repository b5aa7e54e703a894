"""The derivative of LF and of its corrections."""

import numpy as np

from hjpetsc.grids.grid import Array
from hjpetsc.grids.stencil import LOW
from hjpetsc.scheme.block import Block
from hjpetsc.scheme.lf.differences import differences
from hjpetsc.scheme.lf.residual import Terms, clipping, higher_order_nodes
from hjpetsc.scheme.lf.walls import walled_slopes
from hjpetsc.scheme.linear import Linear


def linearise(block: Block, terms: Terms, ghosted: Array, steps: Array) -> Linear:
    found = differences(block, ghosted, terms.closure, terms.order)
    drift, reaction = walled_slopes(block, terms.outflow.get(block), terms.kappa, found.slope, found.u, steps)
    linear = Linear(reaction + terms.theta, drift, terms.diffusion(block) + np.zeros_like(drift))
    if terms.name != "lf":
        kappa = terms.share * terms.kappa
        outer = kappa * ~clipping(block, terms, found)
        linear.outer, linear.order, linear.closure = outer, terms.order, terms.closure
        total, unclipped = 2 * terms.kappa.sum(axis=0), outer.sum(axis=(0, 1))
        if terms.name == "limiter":
            linear.diffusion += 2 * (kappa - outer[LOW])
        else:
            linear.reaction += terms.share * total - unclipped
        nodes = higher_order_nodes(block, terms)
        if nodes is not None:
            share = (unclipped / total)[nodes]
            in_p, in_u = walled_slopes(
                block,
                terms.outflow.get(block),
                terms.kappa,
                found.sharper_slope[:, nodes],
                found.u[nodes],
                steps,
                nodes,
            )
            linear.higher_order_drift = np.zeros_like(drift)
            linear.higher_order_drift[:, nodes] = share * in_p
            linear.drift[:, nodes] += share * (in_p - drift[:, nodes])
            linear.reaction[nodes] += share * (in_u - reaction[nodes])
            if terms.order == 3 and terms.viscosity.any():
                on_second, on_outer = terms.sharper_diffusion(block)
                linear.diffusion -= share * on_second
                outer += share * on_outer
    if block.curvature is not None:
        linear.drift += block.curvature[0] - block.curvature[1]
    return linear
