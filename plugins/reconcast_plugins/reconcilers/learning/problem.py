"""The search for `cv`'s weights, as an optimizer sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reconcast.core import (
    Bounds,
    Cases,
    Floats,
    LinearMap,
    Scorer,
    Task,
    WeightProblem,
    thread_map,
)
from reconcast_plugins.reconcilers.learning.layout import Layout
from reconcast_plugins.reconcilers.learning.objective import Objective
from reconcast_plugins.reconcilers.learning.ranked import RankedPath


class Evidence:
    """The validation data of one fit, with what its problems under each constraint can share."""

    def __init__(self, task: Task, objective: Objective, layout: Layout, noise: Floats) -> None:
        self.task, self.objective, self._layout = task, objective, layout
        self.noise = noise  # the same for every candidate, so that ties do not favour any
        self.ranked = RankedPath(objective, layout.pattern)

    @cached_property
    def thinned(self) -> Evidence:
        rough = self.objective.thinned()
        return (
            self
            if rough is self.objective
            else Evidence(self.task, rough, self._layout, self.noise)
        )


class CvProblem(WeightProblem):
    def __init__(self, evidence: Evidence, layout: Layout, starts: Floats) -> None:
        self._evidence, self._layout = evidence, layout
        self._hierarchy = evidence.task.hierarchy
        self.starts = starts
        self.lower, self.upper, self.totals = layout.lower, layout.upper, layout.totals

    def thinned(self) -> WeightProblem:
        return CvProblem(self._evidence.thinned, self._layout, self.starts)

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        entries, ranked = self._layout.entries(weights), self._evidence.ranked
        if ranked.serves(entries[None])[0]:
            loss, by_entry = ranked.loss(entries)
        else:
            loss, by_entry, _ = self._evidence.objective(self._layout.matrix(weights))
        return loss, self._layout.basis.T @ by_entry

    def scores(self, candidates: Floats, scorers: Sequence[str]) -> Floats:
        evidence, entries = self._evidence, self._layout.entries(candidates)
        plugins = [evidence.task.plugin(Scorer, name) for name in scorers]
        fast = evidence.ranked.serves(entries) & all(map(RankedPath.knows, plugins))
        losses = np.empty((len(candidates), len(plugins)))
        if fast.any():
            means = evidence.ranked.statistics(entries[fast], plugins, evidence.noise)
            losses[fast] = self._losses(plugins, means)
        if not fast.all():
            losses[~fast] = thread_map(
                lambda weights: self._losses(plugins, self._statistics(weights, plugins)),
                candidates[~fast],
            )
        return losses

    def _statistics(self, weights: Floats, scorers: Sequence[Scorer]) -> list[Floats]:
        """Each scorer's statistics on the common scale, averaged over origins."""
        objective, hierarchy, noise = (
            self._evidence.objective,
            self._hierarchy,
            self._evidence.noise,
        )
        sizes = hierarchy.sizes
        bounds = Bounds(objective.node_bounds.lower / sizes, objective.node_bounds.upper / sizes)
        linear = LinearMap.from_common_scale(self._layout.matrix(weights), hierarchy)
        totals: list[Floats] = [np.zeros(())] * len(scorers)
        for chunk in objective.chunks():
            bottom = objective.bounds.clip(linear.apply(objective.samples[chunk]))
            nodes, actuals = hierarchy.aggregate(bottom) / sizes[:, None], objective.actuals[chunk]
            cases = Cases(nodes, actuals / sizes, bounds, hierarchy.bottom, noise[chunk])
            for i, scorer in enumerate(scorers):
                totals[i] = totals[i] + scorer.statistics(cases).sum(axis=0)
        return [total / len(noise) for total in totals]

    def _losses(self, scorers: Sequence[Scorer], statistics: Sequence[Floats]) -> Floats:
        """Losses are taken level by level, so that errors at different levels cannot cancel."""
        losses = []
        for scorer, means in zip(scorers, statistics, strict=True):
            by_level = means if scorer.joint else self._hierarchy.level_means(means)
            losses.append(scorer.loss(scorer.finish(by_level)).mean(axis=0))
        return np.stack(losses, axis=-1)
