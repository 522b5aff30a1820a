"""The VARMA process with diagonal VEC covariance: its likelihood, its estimation and its paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from reconcast.core import FitError, Floats
from reconcast_plugins.density.garch.filters import GarchVariance
from reconcast_plugins.density.garch.history import History
from reconcast_plugins.density.garch.innovations import Innovations, Kind, picks, shape_search
from reconcast_plugins.density.garch.process import Process
from reconcast_plugins.density.garch.search import maximise
from reconcast_plugins.density.garch.starts import bic, regression_starts, spectral_radius
from reconcast_plugins.density.garch.vector_filters import DiagonalVec, VarmaMean


@dataclass(frozen=True)
class BivariateProcess(Process):
    """The residual is the covariance's lower Cholesky factor times the innovation."""

    mean: VarmaMean
    variance: DiagonalVec
    innovations: Innovations

    def log_likelihood(self, z: Floats, keep: Floats) -> tuple[float, Floats, Floats]:
        e, mean_adjoint = self.mean.residuals(z, keep)
        (uu, uv, vv), variance_adjoint = self.variance.covariances(e, keep)
        slope = uv / uu
        variances = np.array([uu, vv - slope * uv])
        precision = 1 / np.sqrt(variances)
        eta = precision * np.array([e[0], e[1] - slope * e[0]])
        total, by_eta, by_shape = self.innovations.log_likelihood(eta, keep)
        by_first, by_rest = (by_eta * eta + keep) / (-2 * variances)
        by_e = by_eta * precision
        by_slope = -(by_e[1] * e[0] + by_rest * uv) / uu
        by_e[0] -= slope * by_e[1]
        by_h = np.array([by_first - by_slope * slope, by_slope - by_rest * slope, by_rest])
        through_variance, by_variance = variance_adjoint(by_h)
        by_mean = mean_adjoint(by_e + through_variance)
        total -= np.vdot(keep, np.log(variances[0] * variances[1])) / 2
        return total, np.concatenate([by_mean, by_variance, by_shape]), eta

    def simulate(
        self,
        past: History,
        steps: int,
        offset: Floats,
        unit: float,
        rngs: Sequence[Generator],
        out: Sequence[Floats],
    ) -> None:
        from reconcast_plugins.density.garch.path_kernels import bivariate_paths

        keep = past.keep(self.order[0])
        e, _ = self.mean.residuals(past.values, keep)
        pull, floor, offset = (
            np.ascontiguousarray(part.swapaxes(0, 1))
            for part in (
                self.mean.pull(past.values, e, steps),
                self.variance.floor(e, keep, steps),
                offset + unit * self.mean.centre[:, None, None],
            )
        )
        lags = [lagged.transpose(1, 2, 0).copy() for lagged in (self.mean.ar, self.mean.ma)]
        fixed = *lags, *self.variance.response, self.innovations.pair_table
        for i, (rng, paths) in enumerate(zip(rngs, out, strict=True)):
            picked = picks(rng, steps, paths.shape[2])
            bivariate_paths(pull[i], floor[i], *fixed, picked, offset[i], unit, paths)


def estimate_bivariate(
    history: History, orders: Sequence[tuple[int, int]], kind: Kind
) -> tuple[BivariateProcess, float]:
    """The most likely process for `history` divided by a unit, and that unit."""
    first, covariance = _starting_mean(history, orders)
    if np.linalg.det(covariance) < 1e-6 * np.trace(covariance) ** 2:
        raise FitError("The direction hardly changes in the fitting period. Check that column.")
    p, q, unit = len(first.ar), len(first.ma), float(np.sqrt(np.trace(covariance) / 2))
    usual = covariance[np.triu_indices(2)] / unit**2
    z, keep = history.values / unit, history.keep(p)
    count, means = keep.sum(), 2 + 4 * (p + q)
    shape_start, shape_box = shape_search(kind, 2)
    # Lagged values and residuals are strongly correlated; the search runs on whitened weights.
    mixing = first.whitening(z, keep)
    origin = np.concatenate([first.centre, first.ar.ravel(), first.ma.ravel()])
    variances = slice(means, means + len(DiagonalVec.box))
    shapes = slice(variances.stop, None)

    def process_at(free: Floats) -> tuple[BivariateProcess, Floats]:
        slopes = np.zeros((len(free), len(free)))
        slopes[:means, :means] = mixing
        centre, ar, ma = np.split(origin + mixing @ free[:means], [2, 2 + 4 * p])
        spread, slopes[variances, variances] = DiagonalVec.at(free[variances], usual)
        innovations, slopes[shapes, shapes] = Innovations.at(free[shapes])
        mean = VarmaMean(centre, ar.reshape(p, 2, 2), ma.reshape(q, 2, 2))
        return BivariateProcess(mean, spread, innovations), slopes

    def likelihood(free: Floats) -> tuple[float, Floats]:
        process, slopes = process_at(free)
        total, gradient, _ = process.log_likelihood(z, keep)
        return total / count, gradient @ slopes / count

    correlation = usual[1] / np.sqrt(usual[0] * usual[2])
    start = np.array(
        [*np.zeros(means), *GarchVariance.start * 2, correlation, 0.8, 0.9, *shape_start]
    )
    units = np.ones(len(start))
    units[variances] = DiagonalVec.units
    box = [*[(-np.inf, np.inf)] * means, *DiagonalVec.box, *shape_box]
    process, _ = process_at(maximise(likelihood, start, box, units))
    if max(spectral_radius(process.mean.ar), spectral_radius(-process.mean.ma)) >= 1:
        raise FitError("The fitted VARMA mean is unstable, so its paths would explode.")
    return process, unit


def _starting_mean(history: History, orders: Sequence[tuple[int, int]]) -> tuple[VarmaMean, Floats]:
    """The rough estimate with the lowest BIC, and the covariance of its residuals."""
    keep = history.keep(max(p for p, _ in orders))
    tried = []
    for start in regression_starts(history.values, keep, orders):
        mean = VarmaMean(np.zeros(2), start.ar, start.ma)
        e = mean.residuals(history.values, keep)[0].reshape(2, -1)
        tried.append((bic(e, keep, start.ar.size + start.ma.size), mean, e @ e.T / keep.sum()))
    return min(tried, key=lambda entry: entry[0])[1:]
