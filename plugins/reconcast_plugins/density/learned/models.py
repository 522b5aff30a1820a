"""The `neural` and `boosted` density models."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from reconcast.core import (
    TARGET,
    DensityModel,
    FitError,
    FittedDensity,
    Floats,
    LevelSeries,
    thread_map,
    warn,
)
from reconcast_plugins.density.learned.fitted import FittedQuantiles, MissingWeatherWarning
from reconcast_plugins.density.learned.history import History
from reconcast_plugins.density.learned.inputs import Sources
from reconcast_plugins.density.learned.network import Network, train_network
from reconcast_plugins.density.learned.paths import ErrorPaths, normal_scores
from reconcast_plugins.density.learned.training import Examples, too_short
from reconcast_plugins.density.learned.trees import Trees, grow_trees
from reconcast_plugins.density.learned.weather import Weather
from reconcast_plugins.density.learned.windows import centre_and_spread, steps_per_hour


@dataclass(frozen=True)
class Neural(DensityModel):
    """Quantiles from small neural networks, joined into paths as past errors were.

    Attributes:
        history: whether to read the measurements before the cutoff.
        weather: whether to read the covariates.
        folds: how many members are averaged. Each is fitted without one fold of the data.
        units: hidden units of a network.
        decay: the penalty on a network's squared weights.
        updates: gradient steps of a network.
    """

    name = "neural"

    history: bool = True
    weather: bool = True
    folds: int = 5
    units: int = 24
    decay: float = 2e-4
    updates: int = 700

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.folds >= 2, "folds", "2 or more")
        self.require(self.units >= 1, "units", "1 or more")
        self.require(0 <= self.decay < np.inf, "decay", "0 or more")
        self.require(self.updates >= 1, "updates", "1 or more")

    def fit(self, series: LevelSeries, rng: Generator) -> FittedDensity:
        if not np.isfinite(series.blocks[TARGET]).any():
            raise too_short()
        history = History.of(series) if self.history else None
        plain = Sources(history, None, calendar=not np.isfinite(series.bounds).all())
        if self.weather and series.covariates:
            try:
                if (weather := Weather.of(series)) is None:
                    raise FitError("The covariates are empty or constant.")
                fitted = self._fit(series, replace(plain, weather=weather), rng)
            except FitError:
                warn(
                    MissingWeatherWarning(
                        f"The model '{self.name}' ignores the covariates: too few measured periods "
                        "have values that vary and were issued in time. Check their dates."
                    )
                )
            else:
                spare = Neural(folds=2, updates=min(self.updates, 300))
                return replace(fitted, fallback=spare._fit(series, plain, rng))
        return self._fit(series, plain, rng)

    def _fit(self, series: LevelSeries, sources: Sources, rng: Generator) -> FittedQuantiles:
        examples = Examples.of(series, sources, self.folds, rng)
        bounded, zero, unit = _scale(series)
        target = (examples.target - zero) / unit
        trees, point = self._point_forecasts(examples, rng)
        features, offset = examples.inputs.for_network(point), examples.inputs.offset
        # Many weather columns need a firmer hold, and so do wide blocks, of which there are few.
        columns = examples.inputs.main.sum() if trees else len(examples.inputs.main)
        hours = series.width / steps_per_hour(series)
        firmness = float(max(1, columns / 8) * np.sqrt(max(1, hours)))
        network = train_network(
            features.reshape(target.size, -1),
            offset.ravel(),
            target.ravel(),
            [examples.pool(without=fold) for fold in range(self.folds)],
            rng,
            bounded=bounded,
            units=self.units,
            decay=self.decay * firmness,
            updates=self.updates,
        )
        lower, upper = ((side - zero) / unit for side in series.bounds)
        scores = np.full(target.shape, np.nan)
        for fold in range(self.folds):
            held = (examples.fold == fold) & examples.fresh[:, None]
            member = Network(tuple(each[fold : fold + 1] for each in network.weights), bounded)
            quantiles = member.quantiles(features[held][None], offset[held][None])[0, 0]
            scores[held] = normal_scores(quantiles, target[held], (lower, upper))
        return FittedQuantiles(sources, trees, network, ErrorPaths.of(scores), zero, unit)

    def _point_forecasts(
        self, examples: Examples, rng: Generator
    ) -> tuple[tuple[Trees, ...], Floats | None]:
        return (), None


@dataclass(frozen=True)
class Boosted(Neural):
    """Quantiles around a LightGBM forecast, joined into paths as past errors were.

    The networks of `neural` learn the quantiles from the trees' out-of-fold forecasts.

    Attributes:
        trees: boosting rounds in each fold.
        leaves: leaves of a tree.
        learning_rate: the share of each tree that is kept.
    """

    name = "boosted"

    trees: int = 200
    leaves: int = 24
    learning_rate: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.trees >= 1, "trees", "1 or more")
        self.require(2 <= self.leaves <= 4096, "leaves", "from 2 to 4096")
        self.require(0 < self.learning_rate <= 1, "learning_rate", "above 0 and at most 1")

    def _point_forecasts(
        self, examples: Examples, rng: Generator
    ) -> tuple[tuple[Trees, ...], Floats | None]:
        features = examples.inputs.for_trees().reshape(examples.target.size, -1)
        centre, spread = centre_and_spread(examples.target.ravel())
        target = (examples.target.ravel() - centre) / spread
        informed = examples.inputs.has_weather
        point = np.empty(len(target))

        def grow(job: tuple[int, Generator]) -> Trees:
            fold, stream = job
            rows = stream.permutation(examples.pool(without=fold))
            # One row for each target, since repeats would let a leaf hold a single event.
            rows = rows[np.unique(examples.starts.ravel()[rows], return_index=True)[1]]
            settings = {
                "num_leaves": self.leaves,
                "learning_rate": self.learning_rate,
                # The past says little about the next day, so its leaves must be large.
                "min_data_in_leaf": min(30, len(rows) // 10) if informed else len(rows) // 10,
                "seed": int(stream.integers(2**31)),
            }
            trees = grow_trees(features[rows], target[rows], self.trees, settings)
            held = examples.fold.ravel() == fold
            point[held] = trees.predict(features[held])
            return trees

        trees = thread_map(grow, enumerate(rng.spawn(self.folds)))
        return tuple(trees), point.reshape(examples.target.shape)


def _scale(series: LevelSeries) -> tuple[bool, float, float]:
    """Whether the target has two bounds, and the zero and unit of the networks' scale."""
    values = series.blocks[TARGET][np.isfinite(series.blocks[TARGET])]
    lower, upper = series.bounds
    if np.isfinite(series.bounds).all() and values.max() > lower:
        return True, float(lower), float(min(upper, np.nanmax(series.steps[TARGET])) - lower)
    return False, float(values.mean()), float(4 * values.std()) or 1e-12
