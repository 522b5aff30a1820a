"""Reads named covariates for the blocks of a level."""

from collections.abc import Sequence

import numpy as np

from reconcast.core import Floats, Ints, LevelSeries, ReconcastWarning


class MissingCovariatesWarning(ReconcastWarning):
    """Some forecasts were made without their covariates."""


def known_columns(series: LevelSeries, names: Sequence[str], starts: Ints, cutoff: Ints) -> Floats:
    """Axes (row, block, step, name), for `starts` (row, block); NaN where nothing was issued."""
    columns = np.full((*starts.shape, series.width, len(names)), np.nan)
    if (covariates := series.covariates) is not None:
        steps = (starts[..., None] + np.arange(series.width)).reshape(len(starts), -1)
        known = covariates.known_at(cutoff, steps)
        for i, name in enumerate(names):
            if name in covariates.names:
                columns[..., i] = known[..., covariates.names.index(name)].reshape(
                    columns.shape[:3]
                )
    return columns


def block_average(columns: Floats) -> Floats:
    """The mean over each block's steps, of which at least half must be there."""
    present = np.isfinite(columns)
    count, total = present.sum(axis=2), np.where(present, columns, 0).sum(axis=2)
    return np.where(2 * count >= columns.shape[2], total / np.maximum(count, 1), np.nan)
