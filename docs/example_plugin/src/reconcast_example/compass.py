from dataclasses import dataclass

import numpy as np

from reconcast.core import WeightOptimizer, WeightSolution


@dataclass(frozen=True)
class Compass(WeightOptimizer):
    """Minimise any scorer without a gradient: step along each axis, and halve the step if stuck."""

    name = "compass"
    scorer: str = "crps"
    rounds: int = 12

    def optimize(self, problem, rng):
        def best_of(candidates):
            return candidates[problem.scores(candidates, [self.scorer])[:, 0].argmin()]

        best, step = best_of(problem.starts), 0.2
        axes = np.eye(len(best))
        for _ in range(self.rounds):
            moves = problem.repair(best + step * np.vstack([axes, -axes]))
            found = best_of(np.vstack([best, moves]))
            best, step = found, step / 2 if np.array_equal(found, best) else step
        return WeightSolution(best)
