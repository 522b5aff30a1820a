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
def pair_distance_sum(points: Floats) -> float:
    """The Euclidean distances between all columns, each pair once. Rows come in fours."""
    dimensions, count = points.shape
    first, second = np.empty(count), np.empty(count)
    total = 0.0
    # Two points against four rows at a time keeps the inner loop in vector registers.
    for i in range(0, count - 1, 2):
        later = count - i - 1
        first[:later] = 0.0
        second[:later] = 0.0
        for row in range(0, dimensions, 4):
            a, b = points[row, i + 1 :], points[row + 1, i + 1 :]
            c, d = points[row + 2, i + 1 :], points[row + 3, i + 1 :]
            a0, b0 = points[row, i], points[row + 1, i]
            c0, d0 = points[row + 2, i], points[row + 3, i]
            a1, b1, c1, d1 = a[0], b[0], c[0], d[0]
            for j in range(later):
                aj, bj, cj, dj = a[j], b[j], c[j], d[j]
                first[j] += (aj - a0) ** 2 + (bj - b0) ** 2 + (cj - c0) ** 2 + (dj - d0) ** 2
                second[j] += (aj - a1) ** 2 + (bj - b1) ** 2 + (cj - c1) ** 2 + (dj - d1) ** 2
        for j in range(later):
            total += np.sqrt(first[j]) + np.sqrt(second[j])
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
