"""A front of trade-offs near the CRPS optimum, by NSGA-II, and the rules that pick from it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from reconcast.core import (
    Floats,
    Front,
    ReconcastWarning,
    WeightOptimizer,
    WeightProblem,
    WeightSolution,
    warn,
)
from reconcast_plugins.optimizers.descent import Scipy

_FEWEST_POINTS = 3
_NARROWEST_RANGE = 1e-3  # as a share of an objective's size


class CalibrationWarning(ReconcastWarning):
    """No weights on the front are calibrated within the tolerance."""


@dataclass(frozen=True)
class Nsga2(WeightOptimizer):
    """Trade sharpness against calibration, or any scorers against each other, with NSGA-II.

    Candidates stay within `margin`, a share, of the best CRPS. `pick` takes the `sharpest` point
    whose calibration score is at most `tolerance`, the lowest `crps`, or the `knee` of the front.
    """

    name = "nsga2"
    objectives: tuple[str, ...] = ("sharpness", "calibration")
    margin: float = 0.02
    pick: Literal["sharpest", "crps", "knee"] = "sharpest"
    tolerance: float = 0.025
    population: int = 32
    generations: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        distinct = len(set(self.objectives)) == len(self.objectives) >= 2
        self.require(distinct, "objectives", "two or more different scorers")
        self.require(0 < self.margin < np.inf, "margin", "a finite share above 0")
        self.require(self.tolerance >= 0, "tolerance", "0 or more")
        self.require(self.population >= 4, "population", "4 or more")
        self.require(self.generations >= 1, "generations", "1 or more")

    def optimize(self, problem: WeightProblem, rng: Generator) -> WeightSolution:
        from reconcast_plugins.optimizers.evolution import evolve

        optimum = Scipy().optimize(problem, rng).weights
        weights, scores, on_front = evolve(
            problem, optimum, self.objectives, self.margin, self.population, self.generations, rng
        )
        # Row 0 is the optimum, which stays as a reference even where the front dominates it.
        rows = np.union1d(on_front, [0])
        rows = rows[np.argsort(scores[rows, 0], kind="stable")]
        picked = on_front[self._pick(problem, weights[on_front], scores[on_front])]
        front = Front(
            weights=weights[rows],
            objectives={name: scores[rows, i] for i, name in enumerate(self.objectives)},
            crps=scores[rows, -1],
            picked=rows.tolist().index(picked),
            reference=rows.tolist().index(0),
            note=self._note(scores[on_front, :-1]),
        )
        return WeightSolution(weights[picked], front)

    def _pick(self, problem: WeightProblem, weights: Floats, scores: Floats) -> int:
        if self.pick == "crps":
            return int(scores[:, -1].argmin())
        if self.pick == "knee":
            gaps = scores[:, :-1] - scores[:, :-1].min(axis=0)
            return int(
                (gaps / np.where(gaps.any(axis=0), gaps.max(axis=0), 1)).sum(axis=1).argmin()
            )
        sharpness, calibration = problem.scores(weights, ["sharpness", "calibration"]).T
        if (calibrated := calibration <= self.tolerance).any():
            return int(np.where(calibrated, sharpness, np.inf).argmin())
        warn(
            CalibrationWarning(
                f"No weights on the front are calibrated within {self.tolerance:g}, so the best "
                f"calibrated ones ({calibration.min():.3f}) are used. Raise "
                f"optimizer.{self.name}.tolerance or .margin, or improve the base models."
            )
        )
        return int(calibration.argmin())

    def _note(self, objectives: Floats) -> str:
        narrow = np.ptp(objectives, axis=0) <= _NARROWEST_RANGE * np.abs(objectives).max(axis=0)
        if len(objectives) >= _FEWEST_POINTS and (~narrow).sum() >= 2:
            return ""
        return (
            f"The front collapsed: {' and '.join(self.objectives)} agree on the best weights "
            f"within {100 * self.margin:g}% of the lowest CRPS, so there is nothing to trade."
        )
