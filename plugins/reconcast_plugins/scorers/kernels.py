"""The scorers' hot loops. Each result depends on its own origin alone, to the last bit."""

import numpy as np

from reconcast.core import Floats, Ints
from reconcast_plugins.compiled import kernel

_ROUNDING = 4e-15  # equal points must be 0 apart, not the root of a rounding error


@kernel
def weighted_errors(ordered: Floats, actuals: Floats, levels: Floats) -> Floats:
    """The mean pinball loss of ordered draws, each read as the quantile at its level."""
    origins, nodes, draws = ordered.shape
    losses = np.empty((origins, nodes))
    for origin in range(origins):
        for node in range(nodes):
            actual, total = actuals[origin, node], 0.0
            for draw in range(draws):
                error = ordered[origin, node, draw] - actual
                total += error * ((1.0 if error > 0 else 0.0) - levels[draw])
            losses[origin, node] = total / draws
    return losses


@kernel
def distance_sum(products: Floats, norms: Floats) -> float:
    """The distances from some first points to each later one, from inner products and squares."""
    total = 0.0
    for i in range(len(products)):
        own, later, later_products = norms[i], norms[i + 1 :], products[i, i + 1 :]
        for j in range(len(later)):
            both = own + later[j]
            squared = both - 2 * later_products[j]
            total += np.sqrt(squared if squared > _ROUNDING * both else 0.0)
    return total


@kernel
def variogram_scores(samples: Floats, actuals: Floats, nodes: Ints) -> Floats:
    """The variogram score of order one half on these nodes, for each origin."""
    origins, _, draws = samples.shape
    scores = np.zeros(origins)
    for origin in range(origins):
        for i in range(len(nodes)):
            for j in range(i):
                one, other = samples[origin, nodes[i]], samples[origin, nodes[j]]
                expected = 0.0
                for draw in range(draws):
                    expected += np.sqrt(abs(one[draw] - other[draw]))
                seen = np.sqrt(abs(actuals[origin, nodes[i]] - actuals[origin, nodes[j]]))
                scores[origin] += 2 * (expected / draws - seen) ** 2
    return scores
