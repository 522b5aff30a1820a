"""Boosted trees, grown by LightGBM and kept as plain arrays.

A forecast then needs no LightGBM, and no saved file reaches its parser.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reconcast.core import Floats, ReconcastError, Saveable


@dataclass(frozen=True)
class Trees(Saveable):
    """Splits with axes (tree, node), and `leaves` (tree, leaf). Child `-1 - k` is leaf `k`."""

    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    leaves: np.ndarray

    @classmethod
    def parse(cls, model: str) -> Trees:
        """From the text of a LightGBM model that was fitted on finite float32 features."""
        sections = model.partition("end of trees")[0].split("\nTree=")[1:]
        trees = [dict(line.partition("=")[::2] for line in s.splitlines()) for s in sections]
        size = max(2, *(int(tree["num_leaves"]) for tree in trees))

        def table(key: str, length: int, blank: int) -> Floats:
            rows = np.full((len(trees), length), float(blank))
            for row, tree in zip(rows, trees, strict=True):
                values = tree[key].split()
                row[: len(values)] = values
            return rows

        exact = table("threshold", size - 1, 0)
        # Rounding down keeps every float32 on its side of the split.
        rounded = exact.astype(np.float32)
        rounded = np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)
        children = [table(side, size - 1, -1) for side in ("left_child", "right_child")]
        return cls(
            table("split_feature", size - 1, 0).astype(np.int32),
            rounded,
            np.stack(children, axis=-1).astype(np.int16),
            table("leaf_value", size, 0).astype(np.float32),
        )

    def predict(self, features: Floats) -> Floats:
        """The sum of the trees for features on the last axis."""
        from reconcast_plugins.density.learned.tree_walk import walk

        rows = np.ascontiguousarray(features, np.float32).reshape(-1, features.shape[-1])
        if not self._is_sound(rows.shape[1]):
            raise ReconcastError("The saved trees are damaged. Fit the forecaster again.")
        total = walk(rows, self.feature, self.threshold, self.children, self.leaves)
        return total.reshape(features.shape[:-1])

    def _is_sound(self, columns: int) -> bool:
        """The compiled walk checks no index, and these arrays may have come from a file."""
        trees, nodes = self.feature.shape
        shapes = (self.threshold.shape, self.children.shape, self.leaves.shape)
        if not nodes or shapes != ((trees, nodes), (trees, nodes, 2), (trees, nodes + 1)):
            return False
        onward = (self.children > np.arange(nodes)[:, None]) & (self.children < nodes)
        leaf = (self.children < 0) & (self.children >= -1 - nodes)
        return bool(
            (onward | leaf).all() and ((self.feature >= 0) & (self.feature < columns)).all()
        )


def grow_trees(
    features: Floats, target: Floats, count: int, settings: Mapping[str, float]
) -> Trees:
    """Least-squares boosting with randomised splits, which gives smoother curves."""
    import lightgbm

    fixed = {
        "objective": "l2",
        "extra_trees": True,
        "feature_fraction": 0.3,
        "max_bin": 63,
        "use_missing": False,
        "feature_pre_filter": False,
        # One thread and one layout, so that the sums are the same on every run.
        "num_threads": 1,
        "force_col_wise": True,
        "deterministic": True,
        "verbose": -1,
    }
    booster = lightgbm.train(
        {**fixed, **settings}, lightgbm.Dataset(features, target), count, keep_training_booster=True
    )
    return Trees.parse(booster.model_to_string())
