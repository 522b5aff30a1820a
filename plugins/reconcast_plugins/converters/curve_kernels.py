"""The compiled look-up of a power curve."""

import numpy as np

from reconcast.core import Floats
from reconcast_plugins.compiled import kernel


@kernel
def look_up(
    table: np.ndarray,
    speed: Floats,
    direction: Floats,
    noise: np.ndarray,
    slowest: float,
    fastest: float,
    lower: float,
    upper: float,
    out: Floats,
) -> None:
    """One draw per wind. `noise` has three bytes each: quantile, speed node and sector.

    Picking one of the two nearest nodes at random mixes their distributions, which, unlike
    averaging their quantiles, keeps point masses whole.
    """
    speeds, sectors, _ = table.shape
    per_speed, per_degree = (speeds - 1) / (fastest - slowest), sectors / 360
    for i in range(len(out)):
        # Not np.isfinite, which the compiler may fold away once it can reorder sums.
        if not (abs(speed[i]) < np.inf and abs(direction[i]) < np.inf):
            out[i] = np.nan
            continue
        position = min(max((speed[i] - slowest) * per_speed, 0.0), speeds - 1.0)
        node, sector = int(position + (noise[i, 1] + 0.5) / 256), 0
        if sectors > 1:
            sector = int(np.floor(direction[i] * per_degree + (noise[i, 2] + 0.5) / 256)) % sectors
        stored = table[node, sector, noise[i, 0]]
        out[i] = upper if stored == 65535 else lower + (upper - lower) * (stored / 65535)
