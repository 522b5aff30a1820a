from dataclasses import dataclass

import numpy as np

from reconcast.core import TARGET, FitError, FittedConverter, Floats, PowerConverter


@dataclass(frozen=True)
class Bins(PowerConverter):
    """Draw the power from past periods with about the same wind speed."""

    name = "bins"
    size: int = 30

    def __post_init__(self):
        super().__post_init__()
        self.require(self.size >= 1, "size", "1 or more")

    def fit(self, series, drivers):
        speed, power = series.blocks["speed"], series.blocks[TARGET]
        both = np.isfinite(speed) & np.isfinite(power)
        if both.sum() < self.size:
            raise FitError(f"it needs {self.size} periods with both speed and power")
        order = np.argsort(speed[both], kind="stable")
        return FittedBins(speed[both][order], power[both][order], self.size)


@dataclass(frozen=True)
class FittedBins(FittedConverter):
    speed: Floats
    power: Floats
    size: int

    def convert(self, paths, rngs):
        first = np.searchsorted(self.speed, paths["speed"]) - self.size // 2
        first = np.clip(first, 0, len(self.speed) - self.size)
        offsets = np.stack([rng.integers(self.size, size=first.shape[1:]) for rng in rngs])
        return self.power[first + offsets]
