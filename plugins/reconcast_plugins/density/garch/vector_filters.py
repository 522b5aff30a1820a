"""The bivariate filters for the mean and the covariance, on the conventions of `filters`.

Series have axes (component, row, time); symmetric matrices are stored as (uu, uv, vv).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from reconcast.core import Floats, Saveable
from reconcast_plugins.density.garch.filters import (
    LOG_OMEGA,
    Adjoint,
    Box,
    GarchVariance,
    carried,
    fading_time,
)
from reconcast_plugins.density.garch.starts import lagged, spectral_radius

_PAIRS = ("uu", "uv", "vv")


@dataclass(frozen=True)
class VarmaMean(Saveable):
    """(I - ar(L)) (z - centre) = (I + ma(L)) e, with weights on axes (lag, to, from)."""

    centre: Floats
    ar: Floats
    ma: Floats

    @cached_property
    def memory(self) -> int:
        return len(self.ar) + fading_time(spectral_radius(-self.ma))

    def residuals(self, z: Floats, keep: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        from reconcast_plugins.density.garch.filter_kernels import (
            vector_residuals,
            vector_residuals_back,
        )

        x = z - self.centre[:, None, None]
        e = vector_residuals(x, self.ar, self.ma, keep)

        def adjoint(by_e: Floats) -> Floats:
            by_total = vector_residuals_back(by_e, self.ma, keep).reshape(2, -1)
            # `keep` is zero for as many steps as there are lags, so every lagged value exists.
            by_centre = by_total.sum(axis=1) @ (np.eye(2) - self.ar.sum(axis=0))
            by_weights = self._regressors(x, e, keep).reshape(-1, 2, keep.size) @ by_total.T
            return -np.append(by_centre, by_weights.swapaxes(1, 2))

        return e, adjoint

    def whitening(self, z: Floats, keep: Floats) -> Floats:
        """Directions in (centre, ar, ma) along which the likelihood has about unit curvature."""
        past = self._regressors(z, self.residuals(z, keep)[0], keep)
        values, vectors = np.linalg.eigh(past @ past.T / keep.sum())
        root = vectors / np.sqrt(values + 0.02)
        position = np.arange(2 * len(past)).reshape(-1, 2, 2) + 2
        directions = np.eye(2 + position.size)
        directions[:2] *= min(30, 1 / max(1 - spectral_radius(self.ar), 1e-3))
        for to in range(2):
            directions[np.ix_(position[:, to].ravel(), position[:, to].ravel())] = root
        return directions

    def _regressors(self, x: Floats, e: Floats, keep: Floats) -> Floats:
        return np.vstack([lagged(x, len(self.ar), keep), lagged(e, len(self.ma), keep)])

    def pull(self, z: Floats, e: Floats, steps: int) -> Floats:
        """What the history adds to the mean of each of the next steps."""
        pull = np.zeros((2, z.shape[1], steps))
        for to, source in np.ndindex(2, 2):
            pull[to] += carried(z[source] - self.centre[source], self.ar[:, to, source], steps)
            pull[to] += carried(e[source], self.ma[:, to, source], steps)
        return pull

    def parameters(self) -> dict[str, float]:
        named = {"centre_u": float(self.centre[0]), "centre_v": float(self.centre[1])}
        for name, weights in (("ar", self.ar), ("ma", self.ma)):
            for (lag, to, source), weight in np.ndenumerate(weights):
                named[f"{name}{lag + 1}_{'uv'[to]}{'uv'[source]}"] = float(weight)
        return named


@dataclass(frozen=True)
class DiagonalVec(Saveable):
    """A GARCH for each covariance entry. `usual` stands in for residuals that do not count."""

    entries: tuple[GarchVariance, ...]
    usual: Floats

    box: ClassVar[Box] = [
        *[LOG_OMEGA, (0.01, 0.999), (0.001, 0.999)] * 2,
        *[(-0.999, 0.999), (-1.0, 1.0), (0.0, 1.0)],
    ]
    units: ClassVar[tuple[float, ...]] = (*GarchVariance.units * 2, 3.0, 3.0, 1.0)

    @classmethod
    def at(cls, free: Floats, usual: Floats) -> tuple[DiagonalVec, Floats]:
        """From both variances' coordinates and the correlations of omega, alpha and beta.

        Those three matrices are then positive semi-definite, omega strictly, and so by Schur's
        product theorem is every covariance.
        """
        slopes = np.zeros((9, 9))
        uu, slopes[:3, :3] = GarchVariance.at(free[:3])
        vv, slopes[6:, 3:6] = GarchVariance.at(free[3:6])
        first, second = (np.array([part.omega, part.alpha, part.beta]) for part in (uu, vv))
        root = np.sqrt(first * second)
        uv = free[6:] * root
        slopes[3:6] = (uv / first / 2)[:, None] * slopes[:3] + (uv / second / 2)[:, None] * slopes[
            6:
        ]
        slopes[3:6, 6:] = np.diag(root)
        return cls((uu, GarchVariance(*uv.tolist()), vv), usual), slopes

    @property
    def memory(self) -> int:
        return max(entry.memory for entry in self.entries)

    @property
    def response(self) -> tuple[Floats, Floats]:
        alpha, beta = zip(*((entry.alpha, entry.beta) for entry in self.entries), strict=True)
        return np.array(alpha), np.array(beta)

    def covariances(self, e: Floats, keep: Floats) -> tuple[list[Floats], Adjoint]:
        parts = [entry.variances(x, keep, usual) for entry, x, usual in self._inputs(e)]

        def adjoint(by_h: Floats) -> tuple[Floats, Floats]:
            backs = [back(by_entry) for (_, back), by_entry in zip(parts, by_h, strict=True)]
            (by_uu, by_uv, by_vv), by_parameters = zip(*backs, strict=True)
            by_e = [2 * e[0] * by_uu + e[1] * by_uv, 2 * e[1] * by_vv + e[0] * by_uv]
            return np.array(by_e), np.concatenate(by_parameters)

        return [h for h, _ in parts], adjoint

    def floor(self, e: Floats, keep: Floats, steps: int) -> Floats:
        return np.array([entry.floor(x, keep, steps, usual) for entry, x, usual in self._inputs(e)])

    def _inputs(self, e: Floats) -> list[tuple[GarchVariance, Floats, float]]:
        products = e[0] * e[0], e[0] * e[1], e[1] * e[1]
        return list(zip(self.entries, products, self.usual, strict=True))

    def parameters(self) -> dict[str, float]:
        return {
            f"{name}_{pair}": value
            for pair, entry in zip(_PAIRS, self.entries, strict=True)
            for name, value in entry.parameters().items()
        }
