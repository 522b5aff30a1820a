"""Scores of all bottom nodes together, which show whether draws are usable as scenarios."""

from dataclasses import dataclass

import numpy as np

from reconcast.core import Cases, Floats, Scorer


@dataclass(frozen=True)
class Energy(Scorer):
    """Energy score of the bottom level's paths.

    `E||X - y|| - E||X - X'|| / 2`, over all pairs of draws.
    """

    name = "energy"
    joint = True

    def statistics(self, cases: Cases) -> Floats:
        from reconcast_plugins.scorers.kernels import pair_distance_sum

        count, draws = len(cases.bottom), cases.samples.shape[-1]
        errors = np.zeros((count + -count % 4, draws))
        scores = np.empty((len(cases.samples), 1, 1))
        for origin, (samples, actuals) in enumerate(zip(cases.samples, cases.actuals, strict=True)):
            np.subtract(samples[cases.bottom], actuals[cases.bottom, None], out=errors[:count])
            distance = np.sqrt(np.einsum("nd,nd->d", errors, errors)).mean()
            scores[origin] = distance - pair_distance_sum(errors) / draws**2
        return scores


@dataclass(frozen=True)
class Variogram(Scorer):
    """Variogram score of order 0.5 of the bottom level's paths.

    `(E|X_i - X_j|^0.5 - |y_i - y_j|^0.5)^2`, summed over all ordered pairs of nodes.
    """

    name = "variogram"
    joint = True

    def statistics(self, cases: Cases) -> Floats:
        from reconcast_plugins.scorers.kernels import variogram_scores

        samples = np.ascontiguousarray(cases.samples)
        return variogram_scores(samples, cases.actuals.copy(), cases.bottom)[:, None, None]
