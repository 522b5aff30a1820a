"""Small neural networks that turn features into quantiles, trained on the pinball loss.

A network gives a location, a scale and a few terms that bend the normal quantile function.
Members of an ensemble share every array's first axis, and so are trained in one pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from reconcast.core import Floats, Ints, Saveable

PROBABILITIES = np.array([0.005, 0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98, 0.995])
KNOTS = np.array([NormalDist().inv_cdf(p) for p in PROBABILITIES], dtype=np.float32)
_BUMPS = [0.2 * np.exp(-2 * (KNOTS - middle) ** 2) for middle in (-1.5, -0.5, 0.5, 1.5)]
_BENDS = np.stack([0.15 * (KNOTS**2 - 1), 0.05 * (KNOTS**3 - 3 * KNOTS), *_BUMPS])
# Knots count by the probability that they stand for, as in the CRPS, and the tails a little more.
_SHARES = (4 * (np.gradient(PROBABILITIES) + 0.01)).astype(np.float32)
# The S-curve overshoots both bounds by this much, so that clipping leaves a point mass on each.
MARGIN = 0.05
BATCH = 192
RATE = 0.015


@dataclass(frozen=True)
class Network(Saveable):
    """Hidden weights and biases, output weights, direct weights and output biases.

    Targets run from 0 to 1 if `bounded`, and otherwise have a standard deviation of 1/4.
    """

    weights: tuple[np.ndarray, ...]
    bounded: bool

    def quantiles(self, features: Floats, offset: Floats) -> Floats:
        """Axes (member, origin, block, knot) from features (origin, block, feature)."""
        weights = [each[:, None].astype(float) for each in self.weights]
        latent = _forward(weights, features.astype(float), offset[..., None])[-1]
        return np.sort(_link(latent, self.bounded)[0], axis=-1)


def train_network(
    features: Floats,
    offset: Floats,
    target: Floats,
    pools: Sequence[Ints],
    rng: Generator,
    *,
    bounded: bool,
    units: int,
    decay: float,
    updates: int,
) -> Network:
    """One member for each pool of rows, by Adam with a rate that falls to zero."""
    count, outputs = features.shape[1], 2 + len(_BENDS)
    shapes = [(count, units), (1, units), (units, outputs), (count, outputs), (1, outputs)]
    weights = [np.zeros((len(pools), *shape), np.float32) for shape in shapes]
    weights[0] += rng.normal(0, count**-0.5, weights[0].shape)
    means, squares = ([np.zeros_like(each) for each in weights] for _ in range(2))
    decays = (decay, 0.0, decay, 2 * decay, 0.0)
    data = [np.asarray(each, np.float32) for each in (features, offset[:, None], target[:, None])]
    batches = np.stack([rng.choice(pool, (updates, BATCH)) for pool in pools], axis=1)
    for done, rows in enumerate(batches):
        slopes = pinball_gradient(weights, data[0][rows], data[1][rows], data[2][rows], bounded)
        rate = RATE * (1 - done / updates) * min(1, (done + 1) / 20)
        for weight, slope, mean, square, pull in zip(
            weights, slopes, means, squares, decays, strict=True
        ):
            slope += pull * weight
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            weight -= rate * mean / (np.sqrt(square / (1 - 0.99 ** (done + 1))) + 1e-8)
            # Unused weights would decay into denormal numbers, which are very slow.
            if done % 16 == 0:
                weight[np.abs(weight) < 1e-8] = 0
    return Network(tuple(weights), bounded)


def pinball_gradient(
    weights: Sequence[np.ndarray],
    features: np.ndarray,
    offset: np.ndarray,
    target: np.ndarray,
    bounded: bool,
) -> list[np.ndarray]:
    """The mean loss's derivative by each weight; the data have axes (member, row, any)."""
    hidden, scale, shape, latent = _forward(weights, features, offset)
    quantiles, steepness = _link(latent, bounded)
    by_knot = ((quantiles > target) - PROBABILITIES.astype(np.float32)) * steepness
    by_knot *= _SHARES / features.shape[1]
    ones = np.ones((len(KNOTS), 1), np.float32)
    by_output = np.concatenate(
        [by_knot @ ones, (by_knot * shape) @ ones * scale / 2, by_knot @ _BENDS.T * scale], axis=-1
    )
    by_hidden = (by_output @ weights[2].mT) * (hidden > 0)
    return [
        features.mT @ by_hidden,
        by_hidden.sum(axis=1, keepdims=True),
        hidden.mT @ by_output,
        features.mT @ by_output,
        by_output.sum(axis=1, keepdims=True),
    ]


def _forward(weights: Sequence[np.ndarray], features: Floats, offset: Floats) -> tuple[Floats, ...]:
    into, bias, out, direct, intercept = weights
    hidden = np.maximum(features @ into + bias, 0)
    outputs = hidden @ out + features @ direct + intercept
    scale = np.exp(np.clip(outputs[..., 1:2] / 2, -7, 3))
    shape = KNOTS + outputs[..., 2:] @ _BENDS
    return hidden, scale, shape, outputs[..., :1] + offset + scale * shape


def _link(latent: Floats, bounded: bool) -> tuple[Floats, Floats | float]:
    """Quantiles and their slope, which is kept above 0 so that the flat ends go on learning."""
    if not bounded:
        return latent / 4, 0.25
    share = 0.5 + 0.5 * np.tanh((latent - 1) / 2)
    return share * (1 + 2 * MARGIN) - MARGIN, share * (1 - share) + 0.05
