"""What the figures need from `forecasts.parquet`, read a few thousand rows at a time."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from reconcast.core import Bounds, Floats
from reconcast.core.runtime import generator
from reconcast.pipeline.frames import QUANTILES
from reconcast.pipeline.layout import Layout

METHODS = ("base", "chosen")
_SNAP_SHARE = 0.005  # of the range between a node's bounds
_BATCH_ROWS = 8192
_MOST_CYCLES = 30


@dataclass(frozen=True)
class Digest:
    """Both dicts have the keys in `METHODS`.

    Attributes:
        pit: axes (level, percent); how often the PIT fell into each hundredth.
        origins: the first scored origins that do not overlap.
        fans: axes (origin, node, value), for those origins and the first series. Value 0 is the
            actual, and value `p` the p-th percentile.
    """

    pit: dict[str, Floats]
    origins: pd.DatetimeIndex
    fans: dict[str, Floats]


def digest(
    path: Path, layout: Layout, limits: Bounds, scored: pd.DatetimeIndex, seed: int
) -> Digest:
    """Only the `scored` origins count. Each method's rows must run origin by origin."""
    hierarchy, bounds = layout.hierarchy, layout.node_bounds(limits)
    shown, first_series = _apart(scored, layout), layout.temporal.n_nodes
    pit = {method: np.zeros((len(hierarchy.level_names), 100)) for method in METHODS}
    fans: dict[str, list[Floats]] = {method: [] for method in METHODS}
    # Both methods break ties alike, so that equal forecasts look equal.
    rngs = {method: generator(seed, "pit") for method in METHODS}
    seen = dict.fromkeys(METHODS, 0)
    with pq.ParquetFile(path, pre_buffer=False) as file:
        columns = ["actual", *QUANTILES]
        wanted = ["method", "origin", *columns]
        for batch in file.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
            table = np.array([batch[name].to_numpy(zero_copy_only=False) for name in columns]).T
            labels = batch.select(["method", "origin"]).to_pandas()
            for method in METHODS:
                own = (labels["method"] == method) & labels["origin"].isin(scored)
                values = table[own.to_numpy()]
                nodes = (seen[method] + np.arange(len(values))) % hierarchy.n_nodes
                seen[method] += len(values)
                edges = Bounds(bounds.lower[nodes], bounds.upper[nodes])
                percent = pit_percent(values, edges, rngs[method].random(len(values)))
                np.add.at(pit[method], (hierarchy.level_of[nodes], percent), 1)
                is_shown = labels["origin"][own].isin(shown).to_numpy()
                fans[method].append(values[is_shown & (nodes < first_series)])
    shape = (len(shown), first_series, 100)
    return Digest(pit, shown, {key: np.vstack(rows).reshape(shape) for key, rows in fans.items()})


def pit_percent(values: Floats, bounds: Bounds, noise: Floats) -> np.ndarray:
    """The hundredth, from 0 to 99, in which each row's actual (first) falls among its percentiles.

    Values near a bound are snapped to it, and a tie is broken by `noise`, which is uniform.
    """
    width = bounds.upper - bounds.lower
    reach = _SNAP_SHARE * np.where(np.isfinite(width), width, 0)
    snapped = np.clip(values, (bounds.lower + reach)[:, None], (bounds.upper - reach)[:, None])
    below = (snapped[:, 1:] < snapped[:, :1]).sum(axis=1)
    tied = (snapped[:, 1:] == snapped[:, :1]).sum(axis=1)
    return below + (noise * (tied + 1)).astype(int)


def _apart(origins: pd.DatetimeIndex, layout: Layout) -> pd.DatetimeIndex:
    cycle, kept = pd.Timedelta(seconds=layout.cycle * layout.step_seconds), [0]
    while len(kept) < _MOST_CYCLES:
        if (following := int(origins.searchsorted(origins[kept[-1]] + cycle))) == len(origins):
            break
        kept.append(following)
    return origins[kept]
