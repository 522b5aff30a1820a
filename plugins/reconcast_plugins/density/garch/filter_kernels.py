"""Compiled linear filters and their adjoints. Series have axes (row, time) and start from rest."""

import numpy as np

from reconcast.core import Floats
from reconcast_plugins.compiled import kernel


@kernel
def recurse(x: Floats, forward: Floats, feedback: Floats, keep: Floats) -> Floats:
    """y[t] = keep[t] (sum_j forward[j] x[t-j] + sum_j feedback[j] y[t-1-j])."""
    y = np.empty(x.shape)
    for row in range(x.shape[0]):
        for t in range(x.shape[1]):
            total = 0.0
            for j in range(min(len(forward), t + 1)):
                total += forward[j] * x[row, t - j]
            for j in range(min(len(feedback), t)):
                total += feedback[j] * y[row, t - 1 - j]
            y[row, t] = keep[row, t] * total
    return y


@kernel
def recurse_back(
    by_y: Floats, x: Floats, y: Floats, forward: Floats, feedback: Floats, keep: Floats
) -> tuple[Floats, Floats, Floats]:
    """From a gradient by the result of `recurse`, those by `x`, `forward` and `feedback`."""
    by_x, by_y = np.zeros(x.shape), by_y.copy()
    by_forward, by_feedback = np.zeros(len(forward)), np.zeros(len(feedback))
    for row in range(x.shape[0]):
        for t in range(x.shape[1] - 1, -1, -1):
            by_total = keep[row, t] * by_y[row, t]
            for j in range(min(len(forward), t + 1)):
                by_x[row, t - j] += by_total * forward[j]
                by_forward[j] += by_total * x[row, t - j]
            for j in range(min(len(feedback), t)):
                by_y[row, t - 1 - j] += by_total * feedback[j]
                by_feedback[j] += by_total * y[row, t - 1 - j]
    return by_x, by_forward, by_feedback


@kernel
def fractional_weights(phi: float, d: float, beta: float, lags: int) -> Floats:
    """Lags 0 to `lags` of (1 - phi L) (1 - L)^d / (1 - beta L); then its slopes by phi, d, beta."""
    out = np.zeros((4, lags + 1))
    out[0, 0] = 1.0
    term, slope = 1.0, 0.0
    for k in range(1, lags + 1):
        ratio = (k - 1 - d) / k
        next_term, next_slope = ratio * term, ratio * slope - term / k
        out[0, k] = beta * out[0, k - 1] + next_term - phi * term
        out[1, k] = beta * out[1, k - 1] - term
        out[2, k] = beta * out[2, k - 1] + next_slope - phi * slope
        out[3, k] = beta * out[3, k - 1] + out[0, k - 1]
        term, slope = next_term, next_slope
    return out


@kernel
def vector_residuals(x: Floats, ar: Floats, ma: Floats, keep: Floats) -> Floats:
    """e[t] = keep[t] (x[t] - sum_j ar[j] x[t-1-j] - sum_j ma[j] e[t-1-j]), two components first."""
    e = np.empty(x.shape)
    for row in range(x.shape[1]):
        for t in range(x.shape[2]):
            first, second = x[0, row, t], x[1, row, t]
            for j in range(min(len(ar), t)):
                u, v = x[0, row, t - 1 - j], x[1, row, t - 1 - j]
                first -= ar[j, 0, 0] * u + ar[j, 0, 1] * v
                second -= ar[j, 1, 0] * u + ar[j, 1, 1] * v
            for j in range(min(len(ma), t)):
                u, v = e[0, row, t - 1 - j], e[1, row, t - 1 - j]
                first -= ma[j, 0, 0] * u + ma[j, 0, 1] * v
                second -= ma[j, 1, 0] * u + ma[j, 1, 1] * v
            e[0, row, t], e[1, row, t] = keep[row, t] * first, keep[row, t] * second
    return e


@kernel
def vector_residuals_back(by_e: Floats, ma: Floats, keep: Floats) -> Floats:
    """From a gradient by the result of `vector_residuals`, that by the sum in its brackets."""
    by_total = np.empty(by_e.shape)
    length = by_e.shape[2]
    for row in range(by_e.shape[1]):
        for t in range(length - 1, -1, -1):
            first, second = by_e[0, row, t], by_e[1, row, t]
            for j in range(min(len(ma), length - 1 - t)):
                u, v = by_total[0, row, t + 1 + j], by_total[1, row, t + 1 + j]
                first -= ma[j, 0, 0] * u + ma[j, 1, 0] * v
                second -= ma[j, 0, 1] * u + ma[j, 1, 1] * v
            by_total[0, row, t], by_total[1, row, t] = keep[row, t] * first, keep[row, t] * second
    return by_total
