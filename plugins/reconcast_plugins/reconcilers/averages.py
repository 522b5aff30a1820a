"""The paper's reconcilers that copy or average nodes on the common scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reconcast.core import (
    FittedReconciler,
    Floats,
    Hierarchy,
    Ints,
    LinearReconciler,
    Reconciler,
    Task,
)

_IDLE = 1e-8  # a series this much smaller than the largest has no size to be divided by


@dataclass(frozen=True)
class BottomUp(LinearReconciler):
    """Keep the bottom level and ignore the others."""

    name = "bottom_up"

    def matrix(self, task: Task) -> Any:
        return sparse.eye_array(task.hierarchy.n_nodes, format="csr")[task.hierarchy.bottom]


@dataclass(frozen=True)
class LinealAverage(LinearReconciler):
    """Average each bottom node with the nodes that contain it."""

    name = "lineal_average"

    def matrix(self, task: Task) -> Any:
        lineage = task.hierarchy.matrix.sign().T.tocsr()
        return sparse.diags_array(1 / lineage.sum(axis=1)) @ lineage


@dataclass(frozen=True)
class BottomAverage(Reconciler):
    """Give every bottom node the mean of the bottom level."""

    name = "bottom_average"

    def fit(self, task: Task) -> FittedReconciler:
        return _mean_of(task.hierarchy.bottom, task.hierarchy)


@dataclass(frozen=True)
class GlobalAverage(Reconciler):
    """Give every bottom node the mean of all nodes."""

    name = "global_average"

    def fit(self, task: Task) -> FittedReconciler:
        return _mean_of(np.arange(task.hierarchy.n_nodes), task.hierarchy)


@dataclass(frozen=True)
class SharedMean(FittedReconciler):
    """`P = outer(sizes, weights)`, which is never formed."""

    sizes: Floats
    weights: Floats

    def apply(self, joint: Floats) -> Floats:
        return self.sizes[:, None] * (self.weights @ joint)[:, None, :]


def _mean_of(nodes: Ints, hierarchy: Hierarchy) -> SharedMean:
    sizes, bottom_sizes = hierarchy.sizes, hierarchy.sizes[hierarchy.bottom]
    active = hierarchy.matrix @ (bottom_sizes > _IDLE * bottom_sizes.max()) > 0
    nodes = nodes[active[nodes]]
    weights = np.zeros(hierarchy.n_nodes)
    weights[nodes] = 1 / (len(nodes) * sizes[nodes])
    return SharedMean(bottom_sizes, weights)
