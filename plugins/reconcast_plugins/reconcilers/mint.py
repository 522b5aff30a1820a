"""Minimum-trace reconciliation (Wickramasuriya, Athanasopoulos and Hyndman, 2019)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from reconcast.core import (
    FitError,
    FittedReconciler,
    Floats,
    Hierarchy,
    Ints,
    Reconciler,
    Task,
)
from reconcast_plugins.correlation import centred, shrunk_correlation, unit_columns
from reconcast_plugins.reconcilers.projection import least_squares

_LEAST_VARIANCE = 1e-10  # as a share of the typical variance on the common scale
_LARGEST_AUTOCORRELATION = 0.99
_AR1_VARIANCES = {
    "ar1_structural": "structural",
    "ar1_level": "level_variance",
    "ar1_node": "node_variance",
}


@dataclass(frozen=True)
class Mint(Reconciler):
    """Least squares weighted by the covariance of the forecast errors.

    `P = (S' W^-1 S)^-1 S' W^-1`, where `covariance` names the form of `W` on the sum scale.
    """

    name = "mint"
    covariance: Literal[
        "shrinkage",
        "identity",
        "structural",
        "level_variance",
        "node_variance",
        "level_full",
        "ar1_structural",
        "ar1_level",
        "ar1_node",
        "sample",
    ] = "shrinkage"

    def fit(self, task: Task) -> FittedReconciler:
        hierarchy = task.hierarchy
        if self.covariance == "shrinkage":
            errors = task.errors_for(self)
            known = np.isfinite(errors).sum(axis=0)
            variances = _usable((centred(errors) ** 2).sum(axis=0), known - 1, hierarchy)
            own, factor = shrunk_correlation(errors[np.isfinite(errors).any(axis=1)])
            return least_squares(
                hierarchy, sparse.diags_array(own * variances), np.sqrt(variances)[:, None] * factor
            )
        if self.covariance in ("sample", "level_full"):
            return least_squares(hierarchy, self._sample_blocks(task))
        if self.covariance in _AR1_VARIANCES:
            spread = sparse.diags_array(
                self._variances(_AR1_VARIANCES[self.covariance], task) ** 0.5
            )
            return least_squares(hierarchy, spread @ self._autocorrelations(task) @ spread)
        return least_squares(hierarchy, sparse.diags_array(self._variances(self.covariance, task)))

    def _variances(self, kind: str, task: Task) -> Floats:
        """The diagonal of `W` in each node's own units."""
        hierarchy = task.hierarchy
        to_sum = _to_sum_scale(hierarchy)
        if kind == "identity":
            return to_sum**-2
        if kind == "structural":
            return hierarchy.matrix.sum(axis=1) / to_sum
        errors = task.errors_for(self)
        squares, counts = np.nansum(errors**2, axis=0), np.isfinite(errors).sum(axis=0)
        if kind == "level_variance":
            level = hierarchy.level_of
            squares = np.bincount(level, squares * to_sum**2)[level] / to_sum**2
            counts = np.bincount(level, counts)[level]
        return _usable(squares, counts, hierarchy)

    def _sample_blocks(self, task: Task) -> Any:
        errors, hierarchy = task.errors_for(self), task.hierarchy
        groups = {"the hierarchy": np.arange(hierarchy.n_nodes)}
        if self.covariance == "level_full":
            groups = {f"level '{name}'": nodes for name, nodes in hierarchy.levels.items()}
        blocks = []
        for where, nodes in groups.items():
            complete = errors[:, nodes][np.isfinite(errors[:, nodes]).all(axis=1)]
            if reason := _why_singular(complete, nodes, hierarchy):
                raise FitError(
                    f"mint cannot use covariance={self.covariance}: the error covariance of "
                    f"{where} is singular, since {reason}. Use covariance=shrinkage."
                )
            blocks.append((nodes, np.atleast_2d(np.cov(complete, rowvar=False))))
        return _block_matrix(blocks)

    def _autocorrelations(self, task: Task) -> Any:
        if task.hierarchy.steps == 1:
            raise FitError(
                f"mint cannot use covariance={self.covariance}: it links neighbours in time, and "
                "this hierarchy is not temporal. Use covariance=shrinkage."
            )
        units, blocks = unit_columns(task.errors_for(self)), []
        for nodes in _runs_in_time(task.hierarchy):
            neighbours = (units[:, nodes[1:]] * units[:, nodes[:-1]]).sum() / max(len(nodes) - 1, 1)
            rho = np.clip(neighbours, -_LARGEST_AUTOCORRELATION, _LARGEST_AUTOCORRELATION)
            position = np.arange(len(nodes))
            blocks.append((nodes, rho ** np.abs(position[:, None] - position)))
        return _block_matrix(blocks)


def _to_sum_scale(hierarchy: Hierarchy) -> Floats:
    """What turns each node into a plain sum. A node with unequal weights stays as it is."""
    weights, starts = hierarchy.matrix.data, hierarchy.matrix.indptr[:-1]
    largest = np.maximum.reduceat(weights, starts)
    return np.where(np.minimum.reduceat(weights, starts) == largest, 1 / largest, 1.0)


def _usable(squares: Floats, counts: Any, hierarchy: Hierarchy) -> Floats:
    """Mean squares that are all positive. A node with no history gets the typical one."""
    if not (counts > 0).any():
        raise FitError("mint has too few past errors for a variance. Give it more origins.")
    relative = squares / np.maximum(counts, 1) / hierarchy.sizes**2
    typical = np.median(relative[relative > 0]) if relative.any() else 1.0
    relative = np.where(counts > 0, np.maximum(relative, _LEAST_VARIANCE * typical), typical)
    return relative * hierarchy.sizes**2


def _why_singular(errors: Floats, nodes: Ints, hierarchy: Hierarchy) -> str:
    if len(errors) <= len(nodes):
        return (
            f"its {len(nodes)} node(s) need more than {len(nodes)} complete validation origins, "
            f"and there are {len(errors)}"
        )
    units = unit_columns(errors)
    if not (varies := units.any(axis=0)).all():
        return f"the errors of node '{hierarchy.labels[nodes[varies.argmin()]]}' are constant"
    if np.linalg.matrix_rank(units, tol=1e-7) < len(nodes):
        return "some nodes' errors are exact combinations of others', as in coherent forecasts"
    return ""


def _runs_in_time(hierarchy: Hierarchy) -> Iterator[Ints]:
    """The nodes of one series at one level, in time order."""
    first = np.minimum.reduceat(hierarchy.matrix.indices, hierarchy.matrix.indptr[:-1])
    run = hierarchy.level_of * hierarchy.n_bottom + first // hierarchy.steps
    order = np.lexsort((first, run))
    yield from np.split(order, np.flatnonzero(np.diff(run[order])) + 1)


def _block_matrix(blocks: list[tuple[Ints, Floats]]) -> Any:
    """The sparse matrix with each block at its nodes, which together are all nodes."""
    position = np.argsort(np.concatenate([nodes for nodes, _ in blocks]))
    matrix = sparse.block_diag([sparse.coo_array(block) for _, block in blocks], format="csr")
    return matrix[position][:, position]
