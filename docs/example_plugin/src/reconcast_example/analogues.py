from dataclasses import dataclass

import numpy as np

from reconcast.core import DensityModel, FitError, FittedDensity, Floats


@dataclass(frozen=True)
class Analogues(DensityModel):
    """Replay the wind that followed the past moments most like the present."""

    name = "analogues"
    neighbours: int = 100

    def __post_init__(self):
        super().__post_init__()
        self.require(self.neighbours >= 1, "neighbours", "1 or more")

    @property
    def needs(self):
        return ("speed",)

    def fit(self, series, rng):
        leads = series.gap + series.width * np.arange(series.horizon)
        cutoffs = np.arange(1, len(series) - leads[-1])
        before = series.steps["speed"][cutoffs - 1]
        after = series.blocks["speed"][cutoffs[:, None] + leads]
        complete = np.isfinite(before) & np.isfinite(after).all(axis=1)
        if complete.sum() < self.neighbours:
            raise FitError(f"it needs {self.neighbours} complete cycles of wind speed")
        return FittedAnalogues(before[complete], after[complete], self.neighbours)


@dataclass(frozen=True)
class FittedAnalogues(FittedDensity):
    before: Floats
    after: Floats
    neighbours: int

    @property
    def yields(self):
        return ("speed",)

    def simulate(self, series, origins, draws, rngs):
        paths = []
        for cutoff, rng in zip(origins.cutoff, rngs, strict=True):
            now = series.steps["speed"][cutoff - 1] if cutoff > 0 else np.nan
            nearest = np.argsort(np.abs(self.before - now), kind="stable")
            # During an outage, any past moment is as good as another.
            pool = nearest if np.isnan(now) else nearest[: self.neighbours]
            paths.append(self.after[rng.choice(pool, draws)].T)
        return {"speed": np.stack(paths)}
