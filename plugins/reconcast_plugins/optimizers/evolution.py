"""Runs pymoo's NSGA-II on a weight problem. pymoo loads slowly, so import this where it is used."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from reconcast.core import Floats, Ints, WeightProblem
from reconcast_plugins.optimizers.descent import natural_axes

_REACH = 2.0  # of each gene, in units of the step that uses up the margin
_LONGEST_STEP = 1.0  # in weight, for directions in which the CRPS hardly changes


def evolve(
    problem: WeightProblem,
    optimum: Floats,
    objectives: Sequence[str],
    margin: float,
    population: int,
    generations: int,
    rng: Generator,
) -> tuple[Floats, Floats, Ints]:
    """The candidates within the margin, their objectives followed by CRPS, and the front's rows.

    Genes are steps from the optimum, which is row 0. They are scaled so that the margin is about
    a unit ball; among raw weights it is a sliver that most offspring would miss.
    """
    scorers = [*objectives, "crps"]
    weights, scores = [optimum[None]], [problem.scores(optimum[None], scorers)]
    units = np.where(scores[0][0] == 0, 1, np.abs(scores[0][0]))
    ceiling = scores[0][0, -1] * (1 + margin)
    lengths, directions = np.linalg.eigh(natural_axes(problem.thinned(), optimum))
    axes = directions * np.minimum(lengths * np.sqrt(2 * margin), _LONGEST_STEP) @ directions.T

    size = len(optimum)
    first = rng.normal(size=(population, size))
    first *= (np.linspace(0, 1, population) / np.linalg.norm(first, axis=1))[:, None]
    search = NSGA2(pop_size=population, sampling=first)
    search.setup(
        Problem(n_var=size, n_obj=len(objectives), n_ieq_constr=1, xl=-_REACH, xu=_REACH),
        termination=("n_gen", generations),
        seed=int(rng.integers(2**31)),
    )
    while search.has_next() and (offspring := search.ask()) is not None:
        weights.append(problem.repair(optimum + offspring.get("X") @ axes))
        scores.append(problem.scores(weights[-1], scorers))
        excess = (scores[-1][:, -1:] - ceiling) / units[-1]
        offspring.set("F", _rounded(scores[-1] / units)[:, :-1], "G", _rounded(excess))
        offspring.apply(lambda each: each.evaluated.update(("F", "G", "H")))
        search.tell(infills=offspring)

    tried, scored = np.concatenate(weights), np.concatenate(scores)
    relative = _rounded(scored / units)[:, :-1]
    kept = np.flatnonzero(scored[:, -1] <= ceiling)
    kept = kept[np.sort(np.unique(relative[kept], axis=0, return_index=True)[1])]
    front = NonDominatedSorting().do(relative[kept], only_non_dominated_front=True)
    return tried[kept], scored[kept], np.sort(front)


def _rounded(relative: Floats) -> Floats:
    """Scores without the rounding error that would break ties differently in another unit."""
    return relative.round(7)
