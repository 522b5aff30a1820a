"""Scores of ranked samples without forming or sorting the reconciled draws.

Non-negative weights keep ranked draws in order. If nothing is clipped either, the spread is linear
in the weights, and the rest of the CRPS needs only the place where the draws cross the actual.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from reconcast.core import Floats, Ints, Scorer, thread_map
from reconcast_plugins.reconcilers.learning.objective import Objective
from reconcast_plugins.scorers.proper import Crps
from reconcast_plugins.scorers.ranks import rank_levels, tie_range
from reconcast_plugins.scorers.reliability import Calibration, Sharpness

_CHUNK_ORIGINS = 25


class RankedPath:
    """Candidates are rows of entries of `P`, on the common scale and in the order of `pattern`.

    It keeps one array of running sums, as large as the samples.
    """

    def __init__(self, objective: Objective, pattern: sparse.csr_array) -> None:
        self._objective, self._pattern = objective, pattern
        hierarchy = objective.hierarchy
        self._sizes = hierarchy.sizes
        self._rows = np.repeat(np.arange(hierarchy.n_bottom), np.diff(pattern.indptr))

        # Entry (i, j) of P adds to entry (n, j) of S P for each node n that contains i.
        reached = hierarchy.matrix.tocsc()[:, self._rows].tocoo()
        places = reached.row.astype(np.int64) * hierarchy.n_nodes + pattern.indices[reached.col]
        places, position = np.unique(places, return_inverse=True)
        self._nodes, self._columns = np.divmod(places, hierarchy.n_nodes)
        self._pointers = np.searchsorted(self._nodes, np.arange(hierarchy.n_nodes + 1))
        factors = reached.data * objective.own_units(pattern)[reached.col]
        self._to_product = sparse.csr_array((factors, (position, reached.col)))

    @staticmethod
    def knows(scorer: Scorer) -> bool:
        return type(scorer) in (Sharpness, Calibration) or scorer == Crps()

    def serves(self, entries: Floats) -> np.ndarray:
        """For each candidate, whether its draws stay in order and inside the bounds."""
        objective, pattern = self._objective, self._pattern
        if objective.fair or not objective.is_ranked:
            return np.zeros(len(entries), dtype=bool)
        own = entries * objective.own_units(pattern)
        lowest, highest = (
            np.add.reduceat(own * extreme[pattern.indices], pattern.indptr[:-1], axis=1)
            for extreme in self._extremes
        )
        slack, bounds = objective.slack[objective.hierarchy.bottom] / 2, objective.bounds
        inside = (lowest >= bounds.lower - slack) & (highest <= bounds.upper + slack)
        return np.asarray((entries >= 0).all(axis=1) & inside.all(axis=1))

    def loss(self, entries: Floats) -> tuple[float, Floats]:
        """The CRPS of one candidate, and its derivative by each entry."""
        values = self._products(entries[None])
        slopes, constant, _ = self._crps_terms(values, [], None)
        shares = self._objective.node_shares
        by_value = slopes[0] * shares[self._nodes]
        return float(by_value @ values[0] + constant[0] @ shares), self._to_product.T @ by_value

    def statistics(self, entries: Floats, scorers: Sequence[Scorer], noise: Floats) -> list[Floats]:
        """Each scorer's mean statistics, with axes (node, candidate, statistic)."""
        values = self._products(entries)
        ranking = [scorer for scorer in scorers if isinstance(scorer, Calibration)]
        slopes, constant, histograms = self._crps_terms(values, ranking, noise)
        spreads = (4 * self._moments[0] - 2 * self._moments[1])[self._columns]
        found = {
            Crps: self._by_node(values * slopes) + constant,
            Sharpness: self._by_node(values * spreads) / self._sizes,
        }
        return [
            histograms[ranking.index(scorer)]
            if isinstance(scorer, Calibration)
            else found[type(scorer)].T[..., None]
            for scorer in scorers
        ]

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        samples = self._objective.samples
        return samples[..., 0].min(axis=0), samples[..., -1].max(axis=0)

    @cached_property
    def _tails(self) -> Floats:
        """The sum of the draws from each rank on."""
        samples = self._objective.samples
        tails = np.empty(samples.shape)
        np.cumsum(samples[..., ::-1], axis=-1, out=tails[..., ::-1])
        return tails

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Each node's mean draw, weighted by quantile level and plain."""
        means = self._objective.samples.mean(axis=0)
        return (means * rank_levels(means.shape[1])).mean(axis=1), means.mean(axis=1)

    @cached_property
    def _thresholds(self) -> Floats:
        """Each actual, and the ends of its ties. Those outside the bounds need no search."""
        objective, bounds = self._objective, self._objective.node_bounds
        lowest, highest = tie_range(objective.actuals, bounds)
        ends = [objective.pivots, lowest - objective.slack, highest + objective.slack]
        thresholds = np.stack(ends, axis=-1)
        thresholds[thresholds < bounds.lower[:, None]] = -np.inf
        thresholds[thresholds > bounds.upper[:, None]] = np.inf
        return thresholds

    def _products(self, entries: Floats) -> Floats:
        return np.ascontiguousarray((self._to_product @ entries.T).T)

    def _by_node(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._pointers[:-1], axis=1)

    def _crps_terms(
        self, values: Floats, ranking: Sequence[Calibration], noise: Floats | None
    ) -> tuple[Floats, Floats, list[Floats]]:
        """Each node's CRPS as slopes on the entries of `S P` and a constant; and PIT histograms."""
        from reconcast_plugins.reconcilers.learning.kernels import ranked_crossings

        objective, tails = self._objective, self._tails
        origins, _, draws = tails.shape
        thresholds = np.ascontiguousarray(self._thresholds[..., : 3 if ranking else 1])

        def totals(first: int) -> list[Floats]:
            part = slice(first, first + _CHUNK_ORIGINS)
            counts = np.empty((*thresholds[part].shape, len(values)), dtype=np.int64)
            tail_sums = np.zeros(values.shape)
            ranked_crossings(
                objective.samples[part], tails[part], self._pointers, self._columns, values,
                thresholds[part], counts, tail_sums,
            )  # fmt: skip
            offsets = np.einsum("on,onc->cn", objective.actuals[part], counts[:, :, 0] - draws / 2)
            found = [tail_sums, offsets]
            if noise is not None:
                found += [_histogram(each, counts, noise[part], draws) for each in ranking]
            return found

        chunks = thread_map(totals, range(0, origins, _CHUNK_ORIGINS))
        tail_sums, offsets, *histograms = (
            np.sum(parts, axis=0) / origins for parts in zip(*chunks, strict=True)
        )
        slopes = 2 * (tail_sums / draws - self._moments[0][self._columns])
        return slopes / self._sizes[self._nodes], 2 * offsets / draws / self._sizes, histograms


def _histogram(scorer: Calibration, counts: Ints, noise: Floats, draws: int) -> Floats:
    below, up_to = counts[:, :, 1], counts[:, :, 2]
    bins = scorer.bin_of(below, up_to - below, noise[..., None], draws)
    shape = (*bins.shape[1:], scorer.bins)
    bins += scorer.bins * np.arange(bins[0].size).reshape(bins.shape[1:])
    return np.bincount(bins.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)
