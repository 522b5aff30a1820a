"""Weight optimizers."""

from reconcast.core import WeightOptimizer, hookimpl
from reconcast_plugins.optimizers.descent import Scipy
from reconcast_plugins.optimizers.pareto import Nsga2


@hookimpl
def reconcast_optimizers() -> list[type[WeightOptimizer]]:
    return [Scipy, Nsga2]
