"""Seeded forecasts and plain scores for the tests of learned weights."""

import numpy as np

from reconcast.core import Hierarchy
from tests.synthetic import task_for

UNBALANCED = np.array(
    [[0, 0, 1, 0], [1, 1, 0, 0], [0, 0, 0, 1], [1, 1, 1, 1], [0, 1, 0, 0], [1, 0, 0, 0]]
)
_FARMS = Hierarchy.from_matrix(np.vstack([np.ones(2), np.eye(2)]), scale=[1, 3])
HIERARCHIES = {
    "mean": Hierarchy.temporal(6),
    "sum": Hierarchy.temporal(4, "sum"),
    "unbalanced": Hierarchy.from_matrix(UNBALANCED, scale=[1, 2, 5, 1]),
    "cross-temporal": Hierarchy.product(_FARMS, Hierarchy.temporal(4)),
}


def forecast_task(hierarchy, *, origins=60, draws=40, ranked=True, bounded=True, seed=0, **more):
    """Levels with their own errors and spreads; if `bounded`, with masses at 0 and at capacity."""
    rng = np.random.default_rng(seed)
    centres = rng.normal(1.5, 1.5, (origins, 1)) + rng.normal(0, 0.4, (origins, hierarchy.n_bottom))
    truth = centres + rng.normal(0, 0.6, (origins, 1)) + rng.normal(0, 0.4, centres.shape)
    sizes, levels = hierarchy.sizes, len(hierarchy.level_names)
    errors = rng.normal(0.1, 0.5, (origins, levels))[:, hierarchy.level_of]
    spreads = rng.uniform(0.4, 1.3, levels)[hierarchy.level_of, None]
    means = hierarchy.aggregate(centres * hierarchy.scale) / sizes + errors
    samples = means[..., None] + spreads * rng.normal(size=(*means.shape, draws))
    if bounded:
        samples, truth = samples.clip(0, 3), truth.clip(0, 3)
    samples = (np.sort(samples) if ranked else samples) * sizes[:, None]
    bounds = (0, 3 * hierarchy.scale) if bounded else None
    actuals = hierarchy.aggregate(truth * hierarchy.scale)
    return task_for(hierarchy, samples, actuals, bounds, **more)


def rescaled(task, factor):
    past, bounds = task.validation, (task.bounds.lower * factor, task.bounds.upper * factor)
    return task_for(task.hierarchy, past.samples * factor, past.actuals * factor, bounds)


def plain_crps(task, bottom):
    """The CRPS that weights minimise, from all pairs of draws."""
    hierarchy = task.hierarchy
    draws = hierarchy.S @ task.bounds.clip(bottom)
    errors = np.abs(draws - task.validation.actuals[..., None]).mean(axis=-1)
    spreads = np.abs(draws[..., None] - draws[..., None, :]).mean(axis=(-1, -2))
    return hierarchy.level_means((errors - spreads / 2).mean(axis=0) / hierarchy.sizes).mean()


def crps_of(fitted, task):
    return plain_crps(task, fitted.apply(task.validation.samples))


def common_scale(linear, hierarchy):
    return linear.P * hierarchy.sizes / hierarchy.scale[:, None]
