"""Maximises a likelihood inside a box."""

from collections.abc import Callable

import numpy as np

from reconcast.core import FitError, Floats

Likelihood = Callable[[Floats], tuple[float, Floats]]
_MOST_ITERATIONS = 500
_TOLERANCE = 1e-8
_OUT_OF_RANGE = 1e6


def maximise(
    likelihood: Likelihood, start: Floats, box: list[tuple[float, float]], units: Floats
) -> Floats:
    """The best coordinates. `likelihood` is a mean per observation, with its gradient.

    `units` are steps of the coordinates that each cost about as much likelihood.
    """
    from scipy.optimize import minimize

    def loss(scaled: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = likelihood(np.clip(scaled * units, lower, upper))
        if not (value > -_OUT_OF_RANGE and np.isfinite(gradient).all()):
            return _OUT_OF_RANGE, np.zeros(len(scaled))
        return -value, -gradient * units

    lower, upper = np.array(box).T
    point, limits = np.clip(start, lower, upper) / units, np.array(box) / units[:, None]
    options = {"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE}
    result = minimize(loss, point, jac=True, method="SLSQP", bounds=limits, options=options)
    if not result.success or result.fun >= _OUT_OF_RANGE:
        raise FitError(f"The likelihood search did not converge ({result.message}).")
    return np.clip(result.x * units, lower, upper)
