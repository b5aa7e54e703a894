"""Whether the time from a to b is that from b to a, so that a table can be solved from its receivers."""

from hjpetsc.choices.traits import Traits
from hjpetsc.levels.hierarchy import Hierarchy


def is_reciprocal(hierarchy: Hierarchy) -> bool:
    """Collective. u must be a distance from the sources alone, in a metric that is the same both ways."""
    level, problem = hierarchy.finest, hierarchy.finest.problem
    if problem.theta or problem.epsilon or problem.flux or level.bounds is not None or not level.only_sources:
        return False
    traits = Traits(hierarchy, None)
    return traits.is_symmetric and traits.convexity > 0
