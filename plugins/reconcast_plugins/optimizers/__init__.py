"""Weight optimizers."""

from reconcast.core import WeightOptimizer, hookimpl


@hookimpl
def reconcast_optimizers() -> list[type[WeightOptimizer]]:
    return []
