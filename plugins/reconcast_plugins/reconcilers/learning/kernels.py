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


@kernel
def draw_at(draws: Floats, rows: Ints, values: Floats, candidate: int, rank: int) -> float:
    """One reconciled draw. `rows` are the places in the flat `draws` at which nodes begin."""
    total = 0.0
    for entry in range(len(rows)):
        total += values[candidate, entry] * draws[np.uint64(rows[entry] + rank)]
    return total


@kernel
def count_below(
    draws: Floats, length: int, rows: Ints, values: Floats, threshold: float, counts: Ints
) -> None:
    """Bisect for all candidates in step and without branches, so that their probes overlap."""
    counts[:] = 0
    span = length + 1
    while span > 1:
        half = span // 2
        for candidate in range(len(counts)):
            probe = draw_at(draws, rows, values, candidate, counts[candidate] + half - 1)
            counts[candidate] += half * (probe < threshold)
        span -= half


@kernel
def ranked_crossings(
    joint: Floats,
    tails: Floats,
    pointers: Ints,
    columns: Ints,
    values: Floats,
    thresholds: Floats,
    counts: Ints,
    tail_sums: Floats,
) -> None:
    """Where ranked draws cross thresholds, for many matrices `S P` with one sparsity pattern.

    `counts` (origin, node, threshold, candidate) gets the draws below each threshold. `tail_sums`
    (candidate, entry) gains the sum of the entry's base draws from the first threshold on.
    """
    origins, nodes, length = joint.shape
    for origin in range(origins):
        draws, tail = joint[origin].ravel(), tails[origin].ravel()
        for node in range(nodes):
            first, end = pointers[node], pointers[node + 1]
            rows, own = columns[first:end] * length, np.ascontiguousarray(values[:, first:end])
            for which in range(thresholds.shape[2]):
                threshold, found = thresholds[origin, node, which], counts[origin, node, which]
                if np.isinf(threshold):
                    found[:] = length if threshold > 0 else 0
                    continue
                # Later thresholds mostly lie in the same gap between draws as the first.
                settled = which > 0 and threshold >= thresholds[origin, node, 0]
                if settled:
                    found[:] = counts[origin, node, 0]
                if settled and threshold > thresholds[origin, node, 0]:
                    for candidate in range(len(found)):
                        rank = found[candidate]
                        if rank < length and draw_at(draws, rows, own, candidate, rank) < threshold:
                            settled = False
                            break
                if not settled:
                    count_below(draws, length, rows, own, threshold, found)
            for candidate in range(len(values)):
                rank = counts[origin, node, 0, candidate]
                if rank < length:
                    sums = tail_sums[candidate, first:end]
                    for entry in range(len(rows)):
                        sums[entry] += tail[np.uint64(rows[entry] + rank)]
