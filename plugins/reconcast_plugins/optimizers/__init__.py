"""Weight optimizers."""

from reconcast.core import WeightOptimizer, hookimpl
from reconcast_plugins.optimizers.descent import Scipy


@hookimpl
def reconcast_optimizers() -> list[type[WeightOptimizer]]:
    return [Scipy]
