"""A univariate process: its likelihood, its estimation and its paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from reconcast.core import Floats
from reconcast_plugins.density.garch.filters import ArmaMean, FigarchVariance, GarchVariance
from reconcast_plugins.density.garch.history import History
from reconcast_plugins.density.garch.innovations import Innovations, Kind, picks, shape_search
from reconcast_plugins.density.garch.process import Process
from reconcast_plugins.density.garch.search import maximise
from reconcast_plugins.density.garch.starts import bic, regression_starts

_STARTING_D = (0.0, 0.2, 0.4)


@dataclass(frozen=True)
class UnivariateProcess(Process):
    mean: ArmaMean
    variance: GarchVariance | FigarchVariance
    innovations: Innovations

    def log_likelihood(self, z: Floats, keep: Floats) -> tuple[float, Floats, Floats]:
        e, mean_adjoint = self.mean.residuals(z[0], keep)
        h, variance_adjoint = self.variance.variances(e * e, keep)
        precision = 1 / np.sqrt(h)
        eta = (e * precision)[None]
        total, (by_eta,), by_shape = self.innovations.log_likelihood(eta, keep)
        by_squares, by_variance = variance_adjoint((by_eta * eta[0] + keep) / (-2 * h))
        by_mean = mean_adjoint(by_eta * precision + 2 * e * by_squares)
        total -= np.vdot(keep, np.log(h)) / 2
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
        from reconcast_plugins.density.garch.path_kernels import univariate_paths

        z, keep = past.values[0], past.keep(self.order[0])
        e, _ = self.mean.residuals(z, keep)
        pull, floor = self.mean.pull(z, e, steps), self.variance.floor(e * e, keep, steps)
        weights = self.mean.lag_weights, self.mean.ma, *self.variance.response
        table, offsets = self.innovations.table, offset[0] + unit * self.mean.centre
        for i, (rng, (paths,)) in enumerate(zip(rngs, out, strict=True)):
            picked = picks(rng, steps, paths.shape[1])
            univariate_paths(pull[i], floor[i], *weights, table, picked, offsets[i], unit, paths)


def estimate_univariate(
    history: History,
    orders: Sequence[tuple[int, int]],
    fractional: bool,
    variance: type[GarchVariance] | type[FigarchVariance],
    kind: Kind,
) -> tuple[UnivariateProcess, float]:
    """The most likely process for `history` divided by a unit, and that unit."""
    first, unit = _starting_mean(history, orders, fractional)
    p, q = len(first.ar), len(first.ma)
    z, keep = history.values / unit, history.keep(p)
    count = keep.sum()
    shape_start, shape_box = shape_search(kind, 1)
    start = np.concatenate([first.free, variance.start, shape_start])
    means = slice(len(first.free))
    variances = slice(means.stop, means.stop + len(variance.start))
    shapes = slice(variances.stop, None)

    def process_at(free: Floats) -> tuple[UnivariateProcess, Floats]:
        slopes = np.zeros((len(free), len(free)))
        mean, slopes[means, means] = ArmaMean.at(free[means], p, q)
        spread, slopes[variances, variances] = variance.at(free[variances])
        innovations, slopes[shapes, shapes] = Innovations.at(free[shapes])
        return UnivariateProcess(mean, spread, innovations), slopes

    def likelihood(free: Floats) -> tuple[float, Floats]:
        process, slopes = process_at(free)
        total, gradient, _ = process.log_likelihood(z, keep)
        return total / count, gradient @ slopes / count

    units = np.ones(len(start))
    units[0] = min(30, abs(1 + first.ma.sum()) / max(1 - first.lag_weights.sum(), 1e-3) + 1)
    units[1 : 1 + p] = np.sqrt(1 - start[1 : 1 + p] ** 2)
    units[variances] = variance.units
    box = [*ArmaMean.box(p, q, fractional), *variance.box, *shape_box]
    return process_at(maximise(likelihood, start, box, units))[0], unit


def _starting_mean(
    history: History, orders: Sequence[tuple[int, int]], fractional: bool
) -> tuple[ArmaMean, float]:
    """The rough estimate with the lowest BIC, and the size of its residuals."""
    z, keep = history.values[0], history.keep(max(p for p, _ in orders))
    tried = []
    for d in _STARTING_D if fractional else (None,):
        x, _ = ArmaMean(0.0, np.zeros(0), np.zeros(0), d).residuals(z, np.ones(z.shape))
        for start in regression_starts(x[None], keep, orders):
            ar, ma = start.ar.ravel(), start.ma.ravel()
            e, _ = ArmaMean(0.0, ar, ma).residuals(x, keep)
            size = float(np.sqrt(np.vdot(e, e) / keep.sum()))
            tried.append((bic(e[None], keep, len(ar) + len(ma)), ArmaMean(0.0, ar, ma, d), size))
    return min(tried, key=lambda entry: entry[0])[1:]
