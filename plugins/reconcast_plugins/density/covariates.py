"""Reads named covariates for the blocks of a level."""

from collections.abc import Sequence

import numpy as np

from reconcast.core import Floats, Ints, LevelSeries, ReconcastWarning

_VALUES_AT_ONCE = 2**20


class MissingCovariatesWarning(ReconcastWarning):
    """Some forecasts were made without their covariates."""


def block_covariates(
    series: LevelSeries,
    starts: Ints,
    cutoff: Ints,
    numbers: Sequence[str],
    angles: Sequence[str] = (),
) -> Floats:
    """Block means of the numbers, then of the angles' sines, then of their cosines.

    The axes are (row, block, column), for `starts` (row, block) and each row's cutoff. A block is
    NaN unless at least half of its steps were issued before that cutoff.
    """
    means = np.full((*starts.shape, len(numbers) + 2 * len(angles)), np.nan)
    if (covariates := series.covariates) is None:
        return means
    names = [*numbers, *angles, *angles]
    found = np.array([name in covariates.names for name in names], dtype=bool)
    columns = [covariates.names.index(name) if name in covariates.names else 0 for name in names]
    sines = slice(len(numbers), len(numbers) + len(angles))
    cosines = slice(sines.stop, None)
    size = max(1, _VALUES_AT_ONCE // (starts.shape[1] * series.width * len(covariates.names)))
    for rows in (slice(first, first + size) for first in range(0, len(starts), size)):
        steps = starts[rows, :, None] + np.arange(series.width)
        known = covariates.known_at(cutoff[rows], steps.reshape(len(steps), -1))
        known = known.take(columns, axis=-1).reshape(*steps.shape, len(names))
        present = np.isfinite(known) & found
        known[~present] = 0.0
        known[..., sines] = np.sin(np.radians(known[..., sines]))
        known[..., cosines] = np.cos(np.radians(known[..., cosines]))
        count, total = present.sum(axis=2), (known * present).sum(axis=2)
        np.divide(total, count, out=means[rows], where=2 * count >= series.width)
    return means
