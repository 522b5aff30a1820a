"""Compiled simulators for one origin.

The history enters only through `pull` and `floor`, its shares of each step's mean and variance, so
these recurse over the simulated steps alone. `picks` (step, draw) are rows of `table`, the
innovations. The last steps are written to `out`, as `offset + scale * value`.
"""

import numpy as np

from reconcast.core import Floats
from reconcast_plugins.compiled import kernel

# So many draws at a time keep a day's steps in the processor's fastest cache.
_TILE = 128
# In units of the usual one-step variance. Heavy tails would otherwise feed on themselves.
VARIANCE_CAP = 30.0


@kernel
def add_lagged(total: Floats, weights: Floats, past: Floats, step: int) -> None:
    """total += sum_j weights[j] past[step-1-j], four lags to a pass over `total`."""
    count = min(len(weights), step)
    for j in range(0, count - 3, 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        w, x, y, z = past[step - 1 - j], past[step - 2 - j], past[step - 3 - j], past[step - 4 - j]
        for i in range(len(total)):
            total[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i]
    for j in range(count - count % 4, count):
        a, w = weights[j], past[step - 1 - j]
        for i in range(len(total)):
            total[i] += a * w[i]


@kernel
def univariate_paths(
    pull: Floats,
    floor: Floats,
    ar: Floats,
    ma: Floats,
    arch: Floats,
    carry: float,
    table: np.ndarray,
    picks: np.ndarray,
    offset: Floats,
    scale: float,
    out: Floats,
) -> None:
    """Variance is `floor` plus g, where g[t] = sum_j arch[j] e[t-1-j]^2 + carry g[t-1]."""
    steps, draws = picks.shape
    lead = steps - len(out)
    values, shocks = np.empty((steps, _TILE)), np.empty((steps, _TILE))
    squares = np.empty((steps, _TILE))
    for first in range(0, draws, _TILE):
        size = min(_TILE, draws - first)
        excess = np.zeros(size)
        for t in range(steps):
            value, shock, square = values[t, :size], shocks[t], squares[t]
            picked, mean, base = picks[t, first : first + size], pull[t], floor[t]
            for i in range(size):
                shock[i] = table[picked[i]]
            add_lagged(excess, arch, squares, t)
            for i in range(size):
                variance = base + excess[i]
                shock[i] *= np.sqrt(variance if variance < VARIANCE_CAP else VARIANCE_CAP)
                excess[i] *= carry
            for i in range(size):
                square[i] = shock[i] * shock[i]
                value[i] = mean + shock[i]
            add_lagged(value, ar, values, t)
            add_lagged(value, ma, shocks, t)
            if t >= lead:
                written, shift = out[t - lead, first : first + size], offset[t - lead]
                for i in range(size):
                    written[i] = shift + scale * value[i]


@kernel
def bivariate_paths(
    pull: Floats,
    floor: Floats,
    ar: Floats,
    ma: Floats,
    alpha: Floats,
    beta: Floats,
    table: np.ndarray,
    picks: np.ndarray,
    offset: Floats,
    scale: float,
    out: Floats,
) -> None:
    """`ar` and `ma` have axes (to, from, lag); covariances are stored as (uu, uv, vv)."""
    steps, draws = picks.shape
    lead = steps - out.shape[1]
    values, shocks = np.empty((2, steps, draws)), np.empty((2, steps, draws))
    excess = np.zeros((3, draws))
    for t in range(steps):
        for i in range(draws):
            uu, uv = floor[0, t] + excess[0, i], floor[1, t] + excess[1, i]
            vv = floor[2, t] + excess[2, i]
            damping = np.sqrt(min(1.0, 2 * VARIANCE_CAP / (uu + vv)) / uu)
            x, y = table[picks[t, i], 0], table[picks[t, i], 1]
            u = damping * uu * x
            v = damping * (uv * x + np.sqrt(max(uu * vv - uv * uv, 0.0)) * y)
            shocks[0, t, i], shocks[1, t, i] = u, v
            values[0, t, i], values[1, t, i] = pull[0, t] + u, pull[1, t] + v
            excess[0, i] = alpha[0] * u * u + beta[0] * excess[0, i]
            excess[1, i] = alpha[1] * u * v + beta[1] * excess[1, i]
            excess[2, i] = alpha[2] * v * v + beta[2] * excess[2, i]
        for to in range(2):
            for source in range(2):
                add_lagged(values[to, t], ar[to, source], values[source], t)
                add_lagged(values[to, t], ma[to, source], shocks[source], t)
            if t >= lead:
                for i in range(draws):
                    out[to, t - lead, i] = offset[to, t - lead] + scale * values[to, t, i]
