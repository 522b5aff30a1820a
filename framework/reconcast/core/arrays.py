"""Array types, and the check on arrays that users pass in."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from reconcast.core.errors import ReconcastError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def checked_array(
    values: Any, name: str, axes: dict[str, int | None], *, allow_nan: bool = False
) -> Floats:
    """`values` as a read-only float array with these axes; a size of None takes any length."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values, dtype=float).view()
    except (TypeError, ValueError) as error:
        raise ReconcastError(f"{name} must be a regular array of numbers: {error}") from None
    sizes = list(axes.values())
    if array.ndim != len(sizes) or any(
        size == 0 or wanted not in (None, size)
        for size, wanted in zip(array.shape, sizes, strict=True)
    ):
        wanted_axes = ", ".join(f"{axis}={size}" if size else axis for axis, size in axes.items())
        raise ReconcastError(f"{name} has shape {array.shape}, but needs axes ({wanted_axes}).")
    # One sum is far cheaper than a mask of the whole array, and is finite for all ordinary input.
    with np.errstate(all="ignore"):
        suspect = not np.isfinite(array.sum())
    if suspect and (bad := np.isinf(array) if allow_nan else ~np.isfinite(array)).any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        where = ", ".join(f"{axis} {index}" for axis, index in zip(axes, first, strict=True))
        raise ReconcastError(
            f"{name} holds {bad.sum()} {'infinite' if allow_nan else 'NaN or infinite'} value(s), "
            f"the first at {where}. Remove or replace them."
        )
    array.flags.writeable = False
    return array
