"""The univariate filters for the mean and the variance.

Series have axes (row, time); `keep` is 1 where a residual counts and 0 where it does not. They are
scaled so that the usual squared residual is 1, which also stands in for those that do not count.

Each part is built by `at(free)` from coordinates that are valid anywhere in a box, and comes with
the slopes of its parameters by them. Each filter returns its result and its adjoint: a function
from a gradient by the result to the gradients by the input and the parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from reconcast.core import Floats, Saveable

LAGS = 1000
"""Where the fractional filters are cut off."""

Box = list[tuple[float, float]]
Adjoint = Callable[[Floats], tuple[Floats, Floats]]
LOG_OMEGA = (-9.0, 3.0)
PERSISTENCE = (0.0, 0.999)


def convolve(x: Floats, weights: Floats) -> tuple[Floats, Adjoint]:
    """y[t] = sum_j weights[j] x[t-j], by FFT."""
    length, used = x.shape[1], min(len(weights), x.shape[1])
    needed = length + used
    size = min(base << (-(-needed // base) - 1).bit_length() for base in (4, 5, 6))
    x_wave, weight_wave = np.fft.rfft(x, size), np.fft.rfft(weights[:used], size)

    def adjoint(by_y: Floats) -> tuple[Floats, Floats]:
        wave, by_weights = np.fft.rfft(by_y, size), np.zeros(len(weights))
        by_weights[:used] = np.fft.irfft((wave * x_wave.conj()).sum(axis=0), size)[:used]
        return np.fft.irfft(wave * weight_wave.conj(), size)[:, :length], by_weights

    return np.ascontiguousarray(np.fft.irfft(x_wave * weight_wave, size)[:, :length]), adjoint


def from_partials(partials: Floats) -> tuple[Floats, Floats]:
    """The stable autoregression with these partial autocorrelations, and its slopes by them."""
    weights, slopes = np.array(partials), np.eye(len(partials))
    for k in range(1, len(partials)):
        slopes[:k] = slopes[:k] - partials[k] * slopes[k - 1 :: -1]
        slopes[:k, k] = -weights[k - 1 :: -1]
        weights[:k] = weights[:k] - partials[k] * weights[k - 1 :: -1]
    return weights, slopes


def to_partials(weights: Floats) -> Floats:
    """The reverse of `from_partials`; an unstable autoregression is pulled inside."""
    partials = np.array(weights)
    for k in range(len(weights) - 1, -1, -1):
        last = partials[k] = np.clip(partials[k], -0.99, 0.99)
        partials[:k] = (partials[:k] + last * partials[:k][::-1]) / (1 - last**2)
    return partials


def fading_time(rate: float) -> int:
    """The steps after which something that shrinks by `rate` each step no longer matters."""
    return int(min(LAGS, 30 - 14 / np.log(np.clip(rate, 0.01, 0.999))))


@dataclass(frozen=True)
class ArmaMean(Saveable):
    """(1 - ar(L)) (1 - L)^d (z - centre) = (1 + ma(L)) e, where `d` is None for plain ARMA."""

    centre: float
    ar: Floats
    ma: Floats
    d: float | None = None

    @staticmethod
    def box(p: int, q: int, fractional: bool) -> Box:
        return [(-np.inf, np.inf), *[(-0.999, 0.999)] * (p + q), *[(-0.49, 0.49)] * fractional]

    @classmethod
    def at(cls, free: Floats, p: int, q: int) -> tuple[ArmaMean, Floats]:
        slopes = np.eye(len(free))
        ars, mas = slice(1, 1 + p), slice(1 + p, 1 + p + q)
        ar, slopes[ars, ars] = from_partials(free[ars])
        ma, slopes[mas, mas] = from_partials(-free[mas])
        d = float(free[-1]) if len(free) > mas.stop else None
        return cls(float(free[0]), ar, -ma, d), slopes

    @property
    def free(self) -> Floats:
        d = [] if self.d is None else [self.d]
        return np.array([self.centre, *to_partials(self.ar), *-to_partials(-self.ma), *d])

    @cached_property
    def _fractional(self) -> Floats:
        from reconcast_plugins.density.garch.filter_kernels import fractional_weights

        return fractional_weights(0.0, self.d, 0.0, LAGS)

    @cached_property
    def lag_weights(self) -> Floats:
        """The weight of each past value, the fractional difference included."""
        if self.d is None:
            return self.ar
        return -np.convolve(np.append(1.0, -self.ar), self._fractional[0])[1:]

    @cached_property
    def memory(self) -> int:
        if self.d is not None:
            return LAGS
        return len(self.ar) + fading_time(np.abs(np.roots([1.0, *self.ma])).max(initial=0))

    def residuals(self, z: Floats, keep: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        from reconcast_plugins.density.garch.filter_kernels import recurse, recurse_back

        x, forward = z - self.centre, np.append(1.0, -self.ar)
        if self.d is not None:
            x, fractional_adjoint = convolve(x, self._fractional[0])
        e = recurse(x, forward, -self.ma, keep)

        def adjoint(by_e: Floats) -> Floats:
            by_x, by_forward, by_feedback = recurse_back(by_e, x, e, forward, -self.ma, keep)
            by_d = []
            if self.d is not None:
                by_x, by_weights = fractional_adjoint(by_x)
                by_d = [by_weights @ self._fractional[2]]
            return np.concatenate([[-by_x.sum()], -by_forward[1:], -by_feedback, by_d])

        return e, adjoint

    def pull(self, z: Floats, e: Floats, steps: int) -> Floats:
        """What the history adds to the mean of each of the next steps."""
        return carried(z - self.centre, self.lag_weights, steps) + carried(e, self.ma, steps)

    def parameters(self) -> dict[str, float]:
        named = {"centre": self.centre} | ({} if self.d is None else {"d": self.d})
        for name, weights in (("ar", self.ar), ("ma", self.ma)):
            named |= {f"{name}{lag}": float(weight) for lag, weight in enumerate(weights, 1)}
        return named


def carried(past: Floats, weights: Floats, steps: int) -> Floats:
    """sum_j weights[j] x[t-1-j] for the next steps, where x is `past` followed by zeros."""
    lags = min(len(weights), past.shape[1])
    newest_first = np.ascontiguousarray(past[:, ::-1][:, :lags])
    ahead = np.append(weights, np.zeros(steps))[np.arange(steps)[:, None] + np.arange(lags)]
    # Not a matrix product, whose rounding would depend on the number of rows.
    return np.einsum("rj,tj->rt", newest_first, ahead)


@dataclass(frozen=True)
class GarchVariance(Saveable):
    """h[t] = omega + alpha e[t-1]^2 + beta h[t-1]."""

    omega: float
    alpha: float
    beta: float

    box: ClassVar[Box] = [LOG_OMEGA, PERSISTENCE, (0.0, 1.0)]
    start: ClassVar[tuple[float, ...]] = (np.log(0.1), 0.9, 0.12)
    units: ClassVar[tuple[float, ...]] = (4.0, 0.5, 1.0)

    @classmethod
    def at(cls, free: Floats) -> tuple[GarchVariance, Floats]:
        omega, total, share = float(np.exp(free[0])), float(free[1]), float(free[2])
        slopes = np.array([[omega, 0, 0], [0, share, total], [0, 1 - share, -total]])
        return cls(omega, total * share, total * (1 - share)), slopes

    @property
    def memory(self) -> int:
        return fading_time(self.beta)

    @property
    def response(self) -> tuple[Floats, float]:
        """The weights of past squared residuals, and the share of their sum that carries over."""
        return np.array([self.alpha]), self.beta

    def variances(
        self, squares: Floats, keep: Floats, usual: float = 1.0
    ) -> tuple[Floats, Adjoint]:
        from reconcast_plugins.density.garch.filter_kernels import recurse, recurse_back

        surprise = keep * (squares - usual)
        weights = np.array([0.0, self.alpha]), np.array([self.beta]), np.ones(keep.shape)
        excess = recurse(surprise, *weights)
        rest = (self.omega + self.alpha * usual) / (1 - self.beta)

        def adjoint(by_h: Floats) -> tuple[Floats, Floats]:
            by_surprise, by_forward, by_feedback = recurse_back(by_h, surprise, excess, *weights)
            by_rest = by_h.sum() / (1 - self.beta) * np.array([1, usual, rest])
            return keep * by_surprise, by_rest + np.array([0, by_forward[1], by_feedback[0]])

        return rest + excess, adjoint

    def floor(self, squares: Floats, keep: Floats, steps: int, usual: float = 1.0) -> Floats:
        """The variance of each of the next steps if all residuals from now on were zero."""
        last = self.variances(squares, keep, usual)[0][:, -1:]
        first = self.omega + self.alpha * np.where(keep, squares, usual)[:, -1:] + self.beta * last
        calm = self.omega / (1 - self.beta)
        return calm + (first - calm) * self.beta ** np.arange(steps)

    def parameters(self) -> dict[str, float]:
        return {"omega": self.omega, "alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True)
class FigarchVariance(Saveable):
    """h = omega / (1 - beta) + (1 - (1 - phi L) (1 - L)^d / (1 - beta L)) e^2."""

    omega: float
    phi: float
    d: float
    beta: float

    box: ClassVar[Box] = [LOG_OMEGA, (0.0, 1.0), (0.0, 0.999), (0.0, 0.999)]
    start: ClassVar[tuple[float, ...]] = (np.log(0.15), 0.4, 0.25, 0.6)
    units: ClassVar[tuple[float, ...]] = (8.0, 8.0, 2.0, 3.0)
    memory: ClassVar[int] = LAGS

    @classmethod
    def at(cls, free: Floats) -> tuple[FigarchVariance, Floats]:
        # phi <= (1 - d) / 2 and beta <= d + phi keep every weight non-negative.
        log_omega, phi_share, d, beta_share = map(float, free)
        omega, phi = float(np.exp(log_omega)), phi_share * (1 - d) / 2
        slopes = np.diag([omega, (1 - d) / 2, 1, d + phi])
        slopes[1, 2] = -phi_share / 2
        slopes[3, 1:3] = beta_share * (slopes[1, 1:3] + slopes[2, 1:3])
        return cls(omega, phi, d, beta_share * (d + phi)), slopes

    @cached_property
    def _weights(self) -> Floats:
        from reconcast_plugins.density.garch.filter_kernels import fractional_weights

        weights = -fractional_weights(self.phi, self.d, self.beta, LAGS)
        weights[0, 0] = 0.0
        return weights

    @property
    def response(self) -> tuple[Floats, float]:
        return self._weights[0, 1:], 0.0

    def variances(self, squares: Floats, keep: Floats) -> tuple[Floats, Adjoint]:
        excess, excess_adjoint = convolve(keep * (squares - 1), self._weights[0])
        calm = self.omega / (1 - self.beta)

        def adjoint(by_h: Floats) -> tuple[Floats, Floats]:
            by_surprise, by_weights = excess_adjoint(by_h)
            total = by_h.sum()
            by_calm = total / (1 - self.beta) * np.array([1, 0, 0, calm])
            by_shape = np.append(0.0, self._weights[1:] @ (by_weights + total))
            return keep * by_surprise, by_calm + by_shape

        return calm + self._weights[0].sum() + excess, adjoint

    def floor(self, squares: Floats, keep: Floats, steps: int) -> Floats:
        weights = self._weights[0, 1:]
        reach = np.append(np.cumsum(weights[::-1])[::-1], np.zeros(steps))[:steps]
        return self.omega / (1 - self.beta) + reach + carried(keep * (squares - 1), weights, steps)

    def parameters(self) -> dict[str, float]:
        return {"omega": self.omega, "phi": self.phi, "d_variance": self.d, "beta": self.beta}
