"""The scorers' hot loops. Each result depends on its own origin alone, to the last bit."""

import numpy as np

from reconcast.core import Floats, Ints
from reconcast_plugins.compiled import kernel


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
def distance_sum(paths: Floats) -> float:
    """The distances between columns, each pair once. The rows must come in fours."""
    nodes, draws = paths.shape
    total, squares = 0.0, np.empty(draws)
    for i in range(1, draws):
        squares[:i] = 0.0
        # Four rows at a time keep column i in registers; this beats BLAS at so few nodes.
        for node in range(0, nodes, 4):
            a, b, c, d = paths[node], paths[node + 1], paths[node + 2], paths[node + 3]
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            for j in range(i):
                squares[j] += (
                    (a[j] - ai) ** 2 + (b[j] - bi) ** 2 + (c[j] - ci) ** 2 + (d[j] - di) ** 2
                )
        for j in range(i):
            total += np.sqrt(squares[j])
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
