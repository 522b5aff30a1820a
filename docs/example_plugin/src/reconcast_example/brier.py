from dataclasses import dataclass

from reconcast.core import Scorer


@dataclass(frozen=True)
class Brier(Scorer):
    """Brier score for exceeding a threshold, given in the target's unit."""

    name = "brier"
    has_unit = False
    threshold: float = 0.5

    def statistics(self, cases):
        probability = (cases.samples > self.threshold).mean(axis=-1)
        return (probability - (cases.actuals > self.threshold))[..., None] ** 2
