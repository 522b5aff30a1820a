"""The search for `cv`'s weights, as an optimizer sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reconcast.core import Bounds, Cases, Floats, LinearMap, Scorer, Task, WeightProblem
from reconcast_plugins.reconcilers.learning.layout import Layout
from reconcast_plugins.reconcilers.learning.objective import Objective

_THINNED_DRAWS = 32


class CvProblem(WeightProblem):
    """`noise` breaks ties in the same way for every candidate."""

    def __init__(
        self, task: Task, objective: Objective, layout: Layout, starts: Floats, noise: Floats
    ) -> None:
        self._task, self._objective, self._layout, self._noise = task, objective, layout, noise
        self.starts = starts
        self.lower, self.upper, self.totals = layout.lower, layout.upper, layout.totals

    def thinned(self) -> WeightProblem:
        rough = self._objective.thinned(_THINNED_DRAWS)
        return CvProblem(self._task, rough, self._layout, self.starts, self._noise)

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        loss, by_entry, _ = self._objective(self._layout.matrix(weights))
        return loss, self._layout.basis.T @ by_entry

    def scores(self, candidates: Floats, scorers: Sequence[str]) -> Floats:
        plugins = [self._task.plugin(Scorer, name) for name in scorers]
        return np.array([self._scores_of(weights, plugins) for weights in candidates])

    @cached_property
    def _common_bounds(self) -> Bounds:
        bounds, sizes = self._objective.node_bounds, self._task.hierarchy.sizes
        return Bounds(bounds.lower / sizes, bounds.upper / sizes)

    def _scores_of(self, weights: Floats, scorers: Sequence[Scorer]) -> list[float]:
        objective, hierarchy = self._objective, self._task.hierarchy
        linear = LinearMap.from_common_scale(self._layout.matrix(weights), hierarchy)
        totals: list[Floats] = [np.zeros(())] * len(scorers)
        for chunk in objective.chunks():
            nodes = hierarchy.aggregate(
                objective.bounds.clip(linear.apply(objective.samples[chunk]))
            )
            nodes /= hierarchy.sizes[:, None]
            actuals = objective.actuals[chunk] / hierarchy.sizes
            cases = Cases(nodes, actuals, self._common_bounds, hierarchy.bottom, self._noise[chunk])
            for i, scorer in enumerate(scorers):
                totals[i] = totals[i] + scorer.statistics(cases).sum(axis=0)
        return [self._finish(*pair) for pair in zip(scorers, totals, strict=True)]

    def _finish(self, scorer: Scorer, totals: Floats) -> Floats:
        means = totals / len(self._noise)
        by_level = means if scorer.joint else self._task.hierarchy.level_means(means)
        # The loss is taken per level, so that errors at different levels cannot cancel.
        return scorer.loss(scorer.finish(by_level)).mean(axis=0)
