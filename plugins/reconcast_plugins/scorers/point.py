"""Errors of the point forecast that suits each of them."""

from dataclasses import dataclass

import numpy as np

from reconcast.core import Cases, Floats, Scorer
from reconcast_plugins.scorers.ranks import quantiles_of


@dataclass(frozen=True)
class Mae(Scorer):
    """Mean absolute error of the median."""

    name = "mae"

    def statistics(self, cases: Cases) -> Floats:
        return np.abs(quantiles_of(cases.sorted, np.array([0.5])) - cases.actuals[..., None])


@dataclass(frozen=True)
class Rmse(Scorer):
    """Root mean squared error of the mean."""

    name = "rmse"

    def statistics(self, cases: Cases) -> Floats:
        return (cases.samples.mean(axis=-1) - cases.actuals)[..., None] ** 2

    def finish(self, means: Floats) -> Floats:
        return np.sqrt(means[..., 0])
