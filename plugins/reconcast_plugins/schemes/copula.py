"""The scheme that learns how nodes move together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from reconcast.core import FitError, FittedScheme, Floats, SampleScheme, Task, in_rank_order
from reconcast_plugins.correlation import shrunk_correlation

_FEWEST_ORIGINS = 3


@dataclass(frozen=True)
class Copula(SampleScheme):
    """Order each node's draws so that nodes move together as their past errors did.

    A Gaussian copula is fitted to where each actual fell among its draws. `shrinkage` pulls it
    toward independence, from 0 (not at all) to 1; by default the data decides.
    """

    name = "copula"
    shrinkage: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require(self.shrinkage is None or 0 <= self.shrinkage <= 1, "shrinkage", "from 0 to 1")

    def fit(self, task: Task) -> FittedScheme:
        from scipy.special import ndtri

        validation = task.validation_for(self)
        known = np.isfinite(validation.actuals)
        if (count := known.any(axis=1).sum()) < _FEWEST_ORIGINS:
            raise FitError(
                f"The scheme 'copula' needs {_FEWEST_ORIGINS} or more validation origins with "
                f"actuals, and has {count}. Add some, or use scheme=ranked."
            )
        # The mean sign puts an actual that ties with draws, as at a bound, in their middle.
        pairs = zip(validation.samples, validation.actuals, strict=True)
        balance = np.stack(
            [np.sign(actual[:, None] - draws).sum(axis=1) for draws, actual in pairs]
        )
        scores = ndtri(0.5 + 0.5 * balance / (validation.samples.shape[2] + 1))
        own, factor = shrunk_correlation(scores[known.any(axis=1)], self.shrinkage)
        return FittedCopula(np.sqrt(own), factor)


@dataclass(frozen=True)
class FittedCopula(FittedScheme):
    """Normal scores are `factor @ shared noise + own * each node's own noise`."""

    own: Floats
    factor: Floats

    def join(self, samples: Floats, rngs: Sequence[Generator]) -> Floats:
        joint = np.empty(samples.shape)
        for origin, (draws, rng) in enumerate(zip(samples, rngs, strict=True)):
            scores = self.factor @ rng.standard_normal((self.factor.shape[1], draws.shape[1]))
            scores += self.own[:, None] * rng.standard_normal(draws.shape)
            joint[origin] = in_rank_order(draws, scores)
        return joint
