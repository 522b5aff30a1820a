"""Penalised fits of every entry of `P`, with the penalty chosen by blocked cross-validation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from scipy import sparse

from reconcast.core import Floats, Ints, thread_map
from reconcast_plugins.reconcilers.learning.objective import Objective

Affine = tuple[Floats, Floats]
"""A dense `P` and an intercept, on the common scale."""

_ITERATIONS = 60
_TOLERANCE = 1e-5
_CRPS_CURVATURE = 0.6  # of a normal forecast's relative CRPS, per squared typical error


def dense_loss(objective: Objective, P: Floats, intercept: Floats) -> tuple[float, Floats, Floats]:
    """`objective` with every entry of `P` stored, zeros too, so that each has a derivative."""
    rows, columns = P.shape
    parts = (P.ravel(), np.tile(np.arange(columns), rows), np.arange(rows + 1) * columns)
    loss, by_entry, by_intercept = objective(sparse.csr_array(parts, shape=P.shape), intercept)
    return loss, by_entry.reshape(P.shape), by_intercept


class PenalisedFit(ABC):
    """Departs from `target` as far as a penalty allows. Each fit starts from the one before."""

    penalties: ClassVar[Sequence[float]]
    """Those worth trying, strongest first."""

    def __init__(self, objective: Objective, target: Floats) -> None:
        self.objective, self.target = objective, target
        self.unit = dense_loss(objective, target, np.zeros(len(target)))[0]
        draws = objective.samples / objective.hierarchy.sizes[:, None]
        self.means = draws.mean(axis=(0, 2))
        centred = (draws - self.means[:, None]) / objective.typical_error
        self.covariance = np.tensordot(centred, centred, ([0, 2], [0, 2])) / centred[:, 0].size

    def fit(self, penalty: float) -> Affine:
        if np.isinf(penalty) or self.unit <= 0:
            return self.target, np.zeros(len(self.target))
        return self._fit(penalty)

    @abstractmethod
    def _fit(self, penalty: float) -> Affine: ...


class Ridge(PenalisedFit):
    """Relative CRPS plus `penalty` times the mean squared length of the change in a row."""

    penalties = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)

    def __init__(self, objective: Objective, target: Floats) -> None:
        super().__init__(objective, target)
        hierarchy = objective.hierarchy
        S = hierarchy.S * hierarchy.sizes[hierarchy.bottom] / hierarchy.sizes[:, None]
        inputs = np.pad(self.covariance, (0, 1))
        inputs[-1, -1] = 1
        # The Hessian is close to the Kronecker product of these two, so their axes decouple it.
        row_bends, self._row_axes = np.linalg.eigh(S.T * objective.node_shares @ S)
        column_bends, self._column_axes = np.linalg.eigh(inputs)
        self._bends = _CRPS_CURVATURE * np.abs(np.outer(row_bends, column_bends))
        self._change = np.zeros(self._bends.shape)

    def _affine(self, change: Floats) -> Affine:
        slopes, shift = change[:, :-1], change[:, -1]
        return self.target + slopes, shift * self.objective.typical_error - slopes @ self.means

    def _fit(self, penalty: float) -> Affine:
        strength = penalty / len(self.target)
        lengths = 1 / np.sqrt(self._bends + 2 * strength)

        def change_of(step: Floats) -> Floats:
            turned = step.reshape(lengths.shape) * lengths
            return self._change + self._row_axes @ turned @ self._column_axes.T

        def cost(step: Floats) -> tuple[float, Floats]:
            change = change_of(step)
            loss, by_entry, by_intercept = dense_loss(self.objective, *self._affine(change))
            by_slope = by_entry - np.outer(by_intercept, self.means)
            by_change = np.c_[by_slope, by_intercept * self.objective.typical_error] / self.unit
            turned = self._row_axes.T @ (by_change + 2 * strength * change) @ self._column_axes
            return loss / self.unit + strength * (change**2).sum(), (turned * lengths).ravel()

        self._change = change_of(_minimum(cost, np.zeros(lengths.size), -np.inf))
        return self._affine(self._change)


class Lasso(PenalisedFit):
    """Each bottom node hands weight to any other nodes, and pays `penalty` for each unit of it."""

    penalties = (0.3, 0.1, 0.05, 0.02, 0.01, 0.003, 0.0)

    def __init__(self, objective: Objective, target: Floats) -> None:
        super().__init__(objective, target)
        self._bottom = objective.hierarchy.bottom
        self._handed = np.zeros(target.shape)
        # Weight handed to a node matters as much as that node differs from the bottom node.
        variances, shifts = np.diag(self.covariance), self.means / objective.typical_error
        gaps = variances + variances[self._bottom, None] - 2 * self.covariance[self._bottom]
        gaps += (shifts - shifts[self._bottom, None]) ** 2
        self._lengths = (1 - target) / np.sqrt(np.maximum(gaps, 1e-3) / len(target))

    def _affine(self, handed: Floats) -> Affine:
        return self.target * (1 - handed.sum(axis=1, keepdims=True)) + handed, np.zeros(len(handed))

    def _fit(self, penalty: float) -> Affine:
        strength, lengths = penalty / len(self.target), self._lengths

        def cost(scaled: Floats) -> tuple[float, Floats]:
            handed = scaled.reshape(lengths.shape) * lengths
            loss, by_entry, _ = dense_loss(self.objective, *self._affine(handed))
            by_handed = by_entry - (by_entry * self.target).sum(axis=1, keepdims=True)
            slopes = (by_handed / self.unit + strength) * lengths
            return loss / self.unit + strength * handed.sum(), slopes.ravel()

        start = self._handed / np.where(lengths > 0, lengths, 1)
        self._handed = _minimum(cost, start.ravel(), 0).reshape(lengths.shape) * lengths
        return self._affine(self._handed)


def _minimum(cost: Callable[[Floats], tuple[float, Floats]], start: Floats, lower: float) -> Floats:
    from scipy.optimize import Bounds, minimize

    options = {"maxiter": _ITERATIONS, "ftol": _TOLERANCE}
    limits = Bounds(lower, np.inf) if np.isfinite(lower) else None
    return minimize(cost, start, jac=True, method="L-BFGS-B", bounds=limits, options=options).x


def best_penalty(
    kind: type[PenalisedFit],
    objective: Objective,
    folds: Sequence[tuple[Ints, Ints]],
    target_for: Callable[[Objective], Floats],
) -> float:
    """The penalty with the lowest held-out CRPS; infinite if none improves on the target."""
    fits = []
    for fitted, held in folds:
        known = objective.at(fitted)
        fits.append((kind(known, target_for(known)), objective.at(held)))

    def held_out(penalty: float) -> float:
        def total(pair: tuple[PenalisedFit, Objective]) -> float:
            return dense_loss(pair[1], *pair[0].fit(penalty))[0] * len(pair[1].samples)

        return sum(thread_map(total, fits))

    best, lowest = np.inf, held_out(np.inf)
    for penalty in kind.penalties:
        loss = held_out(penalty)
        if loss < lowest * (1 - _TOLERANCE):
            best, lowest = penalty, loss
        elif loss > lowest * (1 + 100 * _TOLERANCE):
            break  # weaker penalties cost more to fit, and overfit further
    return best
