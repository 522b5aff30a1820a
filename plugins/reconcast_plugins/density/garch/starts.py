"""Orders and starting values for the mean, from Hannan and Rissanen's two regressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reconcast.core import Floats


@dataclass(frozen=True)
class Start:
    """`ar` and `ma` have axes (lag, to, from)."""

    ar: Floats
    ma: Floats


def regression_starts(x: Floats, keep: Floats, orders: Sequence[tuple[int, int]]) -> list[Start]:
    """For each order, the regression of `x` on its past and on a long autoregression's errors."""
    size, most_p, most_q = len(x), max(p for p, _ in orders), max(q for _, q in orders)
    long = max(most_p + most_q, int(min(12, keep.sum() / len(keep) / (10 * size))))
    now, past = (x * keep).reshape(size, -1), lagged(x, long, keep)
    errors = (now - _solve(past @ past.T, past @ now.T).T @ past).reshape(x.shape)
    both = np.vstack([past[: most_p * size], lagged(errors, most_q, keep)])
    gram, moments = both @ both.T, both @ now.T
    starts = []
    for p, q in orders:
        used = np.r_[: p * size, most_p * size : (most_p + q) * size]
        weights = _solve(gram[np.ix_(used, used)], moments[used]).reshape(p + q, size, size)
        weights = weights.transpose(0, 2, 1)
        starts.append(Start(_stable(weights[:p]), -_stable(-weights[p:])))
    return starts


def bic(residuals: Floats, keep: Floats, parameters: int) -> float:
    """Gaussian BIC. The rows are phases of the same data, so together they count as one."""
    flat, count = residuals.reshape(len(residuals), -1), keep.sum() / len(keep)
    covariance = flat @ flat.T / keep.sum() + 1e-12 * np.eye(len(flat))
    return float(count * np.linalg.slogdet(covariance)[1] + parameters * np.log(count))


def spectral_radius(weights: Floats) -> float:
    """Below 1 if the autoregression with these weights (lag, to, from) is stable."""
    if not len(weights):
        return 0.0
    size = weights.shape[1]
    companion = np.eye(len(weights) * size, k=-size)
    companion[:size] = np.hstack(list(weights))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _stable(weights: Floats) -> Floats:
    shrink = 0.99 / max(spectral_radius(weights), 0.99)
    return np.ascontiguousarray(weights * shrink ** np.arange(1, len(weights) + 1)[:, None, None])


def lagged(x: Floats, lags: int, keep: Floats) -> Floats:
    """Axes (lag and component, row and time); zero where `keep` is."""
    past = np.zeros((lags, *x.shape))
    for lag in range(1, lags + 1):
        np.multiply(x[..., :-lag], keep[:, lag:], out=past[lag - 1, ..., lag:])
    return past.reshape(lags * len(x), keep.size)


def _solve(gram: Floats, moments: Floats) -> Floats:
    return np.linalg.solve(gram + 1e-9 * (1 + np.trace(gram)) * np.eye(len(gram)), moments)
