"""Small hierarchies of every kind, and seeded forecasts for them."""

import numpy as np
import pandas as pd

from reconcast.core import Hierarchy

FARMS = {"farm": ["north", "north", "north", "south", "south"], "unit": list("abcde")}
CROSSED = {"region": ["east", "east", "west", "west"], "kind": ["wind", "sun", "wind", "sun"]}
TREE = Hierarchy.from_labels(FARMS)
TREES = {
    "tree": TREE,
    "temporal": Hierarchy.temporal([4, 2, 1]),
    "temporal sums": Hierarchy.temporal([6, 3, 1], "sum"),
    "ragged, bottom first": Hierarchy.from_matrix([*np.eye(4), [1, 1, 0, 0], [1, 1, 1, 1]]),
}
KINDS = {
    **TREES,
    "straddling": Hierarchy.temporal(6),
    "grouped": Hierarchy.from_labels(CROSSED, grouped=True),
    "weighted": Hierarchy.from_matrix([[1, 2, 3], [0.3, 0.7, 0], [0, 0, 2], *np.eye(3)]),
    "no top": Hierarchy.from_matrix([[1, 1, 0, 0], [0, 0, 1, 1], *np.eye(4)]),
    "cross-temporal": Hierarchy.product(
        Hierarchy.from_labels({"unit": ["a", "b"]}), Hierarchy.temporal([4, 2, 1])
    ),
}


def forecasts(hierarchy, origins=40, draws=12, seed=0):
    """Incoherent samples and coherent actuals, whose errors are correlated."""
    rng = np.random.default_rng(seed)
    sizes = np.repeat(1 + np.arange(hierarchy.n_bottom // hierarchy.steps), hierarchy.steps)
    expected = sizes * rng.uniform(1, 3, (origins, hierarchy.n_bottom))
    surprise = rng.normal(0, 0.15, (origins, 1)) + rng.normal(0, 0.1, expected.shape)
    centres = hierarchy.aggregate(expected) * rng.uniform(0.8, 1.2, (origins, hierarchy.n_nodes))
    samples = centres[..., None] * rng.lognormal(0, 0.15, (*centres.shape, draws))
    return samples, hierarchy.aggregate(expected + sizes * surprise)


def long_table(samples, hierarchy, member="draw", members=None):
    """Samples, or points if `member` is None, as one row per value."""
    days = pd.date_range("2024-01-01", periods=len(samples))
    axes = {"origin": days, "node": hierarchy.labels}
    if member is not None:
        axes[member] = range(samples.shape[2]) if members is None else members
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    return table.assign(value=samples.ravel())


def shuffled(table, seed=0):
    return table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)


def assert_coherent(samples, hierarchy):
    summed = np.einsum("nb,ob...->on...", hierarchy.S, samples[:, hierarchy.bottom])
    np.testing.assert_allclose(samples, summed, rtol=0, atol=1e-12 * np.abs(samples).max())
