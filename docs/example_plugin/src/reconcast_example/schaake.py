from dataclasses import dataclass

import numpy as np

from reconcast.core import FittedScheme, Floats, SampleScheme, in_rank_order


@dataclass(frozen=True)
class Schaake(SampleScheme):
    """Order the draws as past outcomes were ordered, across all nodes at once."""

    name = "schaake"

    def fit(self, task):
        return FittedSchaake(task.validation_for(self).complete().actuals)


@dataclass(frozen=True)
class FittedSchaake(FittedScheme):
    outcomes: Floats

    def join(self, samples, rngs):
        picks = [rng.integers(len(self.outcomes), size=samples.shape[2]) for rng in rngs]
        return in_rank_order(samples, self.outcomes[np.stack(picks)].transpose(0, 2, 1))
