"""Hot loops of the weight search. A sparse matrix comes as its three CSR arrays."""

import numpy as np
from numpy.typing import NDArray

from reconcast.core import Floats, Ints
from reconcast_plugins.compiled import kernel

Csr = tuple[Ints, Ints, Floats]


@kernel
def combine(matrix: Csr, row: int, rows: Floats, start: float, out: Floats) -> None:
    """`out = start + matrix[row] @ rows`."""
    pointers, columns, values = matrix
    entry, end = pointers[row], pointers[row + 1]
    out[:] = start
    while entry + 4 <= end:
        a, b, c, d = values[entry], values[entry + 1], values[entry + 2], values[entry + 3]
        i, j, k, m = columns[entry], columns[entry + 1], columns[entry + 2], columns[entry + 3]
        for draw in range(len(out)):
            out[draw] += (
                a * rows[i, draw] + b * rows[j, draw] + c * rows[k, draw] + d * rows[m, draw]
            )
        entry += 4
    for last in range(entry, end):
        a, i = values[last], columns[last]
        for draw in range(len(out)):
            out[draw] += a * rows[i, draw]


@kernel
def reconcile_to_keys(
    joint: Floats,
    P: Csr,
    intercept: Floats,
    limits: Floats,
    S: Csr,
    pivots: Floats,
    units: Floats,
    raw: Floats,
    errors: NDArray[np.floating],
    keys: NDArray[np.integer],
    index_mask: int,
    magnitude_mask: int,
) -> None:
    """Fill `raw` with unclipped bottom draws, and `keys` with a sort key for each node's draws.

    `errors` and `keys` are one buffer. A key orders as its draw's error and has the same sign, and
    its low bits hold the draw's number, so that a plain sort does the work of a far slower argsort.
    """
    origins, nodes, draws = joint.shape
    clipped, node_draws = np.empty(raw.shape[1:]), np.empty(draws)
    for origin in range(origins):
        for row in range(len(clipped)):
            combine(P, row, joint[origin], intercept[row], raw[origin, row])
            lower, upper = limits[0, row], limits[1, row]
            for draw in range(draws):
                clipped[row, draw] = min(max(raw[origin, row, draw], lower), upper)
        for node in range(nodes):
            combine(S, node, clipped, -pivots[origin, node], node_draws)
            factor = 1 / units[node]
            for draw in range(draws):
                errors[origin, node, draw] = node_draws[draw] * factor
            for draw in range(draws):
                bits = keys[origin, node, draw]
                ordered = bits ^ magnitude_mask if bits < 0 else bits
                keys[origin, node, draw] = (ordered & ~index_mask) | draw


@kernel
def crps_from_keys(
    joint: Floats,
    actuals: Floats,
    P: Csr,
    limits: Floats,
    S_transposed: Csr,
    node_weights: Floats,
    levels: Floats,
    raw: Floats,
    keys: NDArray[np.integer],
    index_mask: int,
    by_entry: Floats,
    by_intercept: Floats,
) -> float:
    """The weighted CRPS from sorted keys. Its gradient is added to the last two arguments.

    Once ranks are known the CRPS is linear in the draws, so their slopes give its value too.
    """
    origins, nodes, draws = joint.shape
    pointers, columns, _ = P
    slopes, bottom_slopes = np.empty((nodes, draws)), np.empty(draws)
    loss = 0.0
    for origin in range(origins):
        for node in range(nodes):
            weight, above = node_weights[node], 0
            for rank in range(draws):
                key = keys[origin, node, rank]
                above += key >= 0
                slopes[node, np.uint64(key & index_mask)] = weight * ((key >= 0) - levels[rank])
            loss -= weight * (above - draws / 2) * actuals[origin, node]
        for row in range(raw.shape[1]):
            combine(S_transposed, row, slopes, 0.0, bottom_slopes)
            lower, upper, slack = limits[0, row], limits[1, row], limits[2, row]
            total = 0.0
            for draw in range(draws):
                value, slope = raw[origin, row, draw], bottom_slopes[draw]
                clipped = min(max(value, lower), upper)
                loss += slope * clipped
                slope = slope if abs(value - clipped) <= slack else 0.0
                bottom_slopes[draw] = slope
                total += slope
            by_intercept[row] += total
            for entry in range(pointers[row], pointers[row + 1]):
                column, total = columns[entry], 0.0
                for draw in range(draws):
                    total += bottom_slopes[draw] * joint[origin, column, draw]
                by_entry[entry] += total
    return loss
