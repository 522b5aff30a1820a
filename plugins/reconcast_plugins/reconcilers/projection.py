"""Generalised least squares, for hierarchies of any size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from reconcast.core import FittedReconciler, Floats, Hierarchy, Ints, LinearMap, Reconciler, Task

DENSE_ENTRIES = 250_000  # up to this size, multiplying by a ready `P` beats solving


@dataclass(frozen=True)
class Wls(Reconciler):
    """Least squares on the common scale: each node is weighted by 1 / size^2."""

    name = "wls"

    def fit(self, task: Task) -> FittedReconciler:
        return least_squares(task.hierarchy, sparse.diags_array(task.hierarchy.sizes**2))


@dataclass(frozen=True)
class Projection(FittedReconciler):
    """Bottom rows of `y - W C' (C W C')^-1 C y`, where `C y = 0` says that `y` is coherent.

    This equals `(S' W^-1 S)^-1 S' W^-1 y`, but needs no inverse of `W` and has one equation per
    upper node. With `W = V + F F'`, the system is sparse but for a term of low rank.

    Attributes:
        constraints: `C`.
        system, pull: `C V C'`, and the bottom rows of `V C'`.
        system_factor, pull_factor: `C F`, and the bottom rows of `F`.
    """

    bottom: Ints
    constraints: sparse.csr_array
    system: sparse.csr_array
    pull: sparse.csr_array
    system_factor: Floats
    pull_factor: Floats

    def apply(self, joint: Floats) -> Floats:
        from scipy.sparse.linalg import splu

        # Factors cannot be saved or shared between threads, and cost little beside the solves.
        solve = splu(
            self.system.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        ).solve
        factor = self.system_factor
        solved_factor = solve(factor)
        core = np.eye(factor.shape[1]) + factor.T @ solved_factor
        woodbury = np.linalg.solve(core, solved_factor.T)
        bottom = joint[:, self.bottom]
        for nodes, result in zip(joint, bottom, strict=True):
            gaps = self.constraints @ nodes
            if factor.size:
                shared = woodbury @ gaps
                gaps -= factor @ shared
                result -= self.pull_factor @ shared
            result -= self.pull @ solve(gaps)
        return bottom


def least_squares(
    hierarchy: Hierarchy, covariance: Any, factor: Floats | None = None
) -> FittedReconciler:
    """The reconciler for errors of covariance `covariance + factor @ factor.T`, in own units."""
    nodes = sparse.eye_array(hierarchy.n_nodes, format="csr")
    if hierarchy.n_nodes == hierarchy.n_bottom:
        return LinearMap(nodes[hierarchy.bottom])
    upper = np.setdiff1d(np.arange(hierarchy.n_nodes), hierarchy.bottom)
    covariance = sparse.csr_array(covariance)
    factor = np.zeros((hierarchy.n_nodes, 0)) if factor is None else factor
    gaps = nodes[upper] - hierarchy.matrix[upper] @ nodes[hierarchy.bottom]
    # A unit diagonal keeps the system well conditioned when sizes differ by many orders.
    constraints = sparse.diags_array((gaps @ covariance).multiply(gaps).sum(axis=1) ** -0.5) @ gaps
    pull = sparse.csr_array(covariance @ constraints.T)
    projection = Projection(
        hierarchy.bottom,
        constraints,
        constraints @ pull,
        pull[hierarchy.bottom],
        constraints @ factor,
        factor[hierarchy.bottom],
    )
    if hierarchy.n_nodes**2 > DENSE_ENTRIES:
        return projection
    return LinearMap(projection.apply(nodes.toarray()[None])[0])
