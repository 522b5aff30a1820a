"""The paper's three schemes, and the ranked one with realistic order restored."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from reconcast.core import FittedScheme, Floats, Ints, SampleScheme, Task, in_rank_order


class FixedScheme(SampleScheme, FittedScheme):
    """A scheme with nothing to learn."""

    def fit(self, task: Task) -> FittedScheme:
        return self


@dataclass(frozen=True)
class Stacked(FixedScheme):
    """Leave draws as simulated: dependent within a level, independent between levels."""

    name = "stacked"

    def join(self, samples: Floats, rngs: Sequence[Generator]) -> Floats:
        return samples


@dataclass(frozen=True)
class Ranked(FixedScheme):
    """Sort each node's draws. The results are quantile curves, not scenarios."""

    name = "ranked"
    scenarios = False

    def join(self, samples: Floats, rngs: Sequence[Generator]) -> Floats:
        return np.sort(samples, axis=-1)


@dataclass(frozen=True)
class Permuted(FixedScheme):
    """Shuffle each node's draws on their own, which removes all dependence."""

    name = "permuted"
    scenarios = False

    def join(self, samples: Floats, rngs: Sequence[Generator]) -> Floats:
        pairs = zip(samples, rngs, strict=True)
        return np.stack([rng.permuted(draws, axis=-1) for draws, rng in pairs])


@dataclass(frozen=True)
class Reordered(SampleScheme):
    """Reconcile ranked draws, then put them back in the order of the bottom level's paths."""

    name = "reordered"

    def fit(self, task: Task) -> FittedScheme:
        return FittedReordered(task.hierarchy.bottom)


@dataclass(frozen=True)
class FittedReordered(FittedScheme):
    bottom: Ints

    def join(self, samples: Floats, rngs: Sequence[Generator]) -> Floats:
        return np.sort(samples, axis=-1)

    def reorder(self, bottom: Floats, base: Floats, rngs: Sequence[Generator]) -> Floats:
        paths = base[:, self.bottom]
        # Draws tied at a bound take the order of their paths' means, so calm paths stay calm.
        return in_rank_order(bottom, paths + 1e-9 * paths.mean(axis=1, keepdims=True))
