"""Shrunk correlations between nodes, kept as a factor so that no node x node matrix is formed."""

import numpy as np

from reconcast.core import Floats


def centred(values: Floats) -> Floats:
    """Each column minus its mean, with 0 for NaN."""
    known = np.isfinite(values)
    mean = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
    # Rounding would leave a constant column with a pattern that looks like signal.
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    return np.where(known & varies, values - mean, 0.0)


def unit_columns(values: Floats) -> Floats:
    """`Z` such that `Z' Z` is the correlation matrix, and is a valid one despite gaps."""
    deviations = centred(values)
    lengths = np.linalg.norm(deviations, axis=0)
    return deviations / np.where(lengths > 0, lengths, 1)


def shrinkage_intensity(units: Floats) -> float:
    """Schäfer and Strimmer's weight on the identity: `sum var(r_ij) / sum r_ij^2` over `i != j`."""
    count, squares = len(units), units**2
    gram = units @ units.T if count < units.shape[1] else units.T @ units
    signal = (gram**2).sum() - (squares.sum(axis=0) ** 2).sum()
    if count < 3 or signal < 1e-12:
        return 1.0
    products = (squares.sum(axis=1) ** 2).sum() - (squares**2).sum()
    noise = (count * products - signal) / (count - 1)
    return float(np.clip(noise / signal, 1e-6, 1))


def shrunk_correlation(values: Floats, intensity: float | None = None) -> tuple[Floats, Floats]:
    """`(own, factor)` of the correlation `diag(own) + factor @ factor.T` of the columns."""
    units = unit_columns(values)
    intensity = shrinkage_intensity(units) if intensity is None else intensity
    own = np.where(units.any(axis=0), intensity, 1.0)
    if len(units) > units.shape[1]:
        units = np.asarray(np.linalg.qr(units, mode="r"))
    return own, np.sqrt(1 - intensity) * units.T
