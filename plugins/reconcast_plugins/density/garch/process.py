"""What the univariate and the bivariate process have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from numpy.random import Generator

from reconcast.core import Floats, Saveable
from reconcast_plugins.density.garch.filters import ArmaMean, FigarchVariance, GarchVariance
from reconcast_plugins.density.garch.history import History
from reconcast_plugins.density.garch.innovations import Innovations
from reconcast_plugins.density.garch.vector_filters import DiagonalVec, VarmaMean


class Process(Saveable, ABC):
    """Models deviations from a baseline, with axes (component, row, time)."""

    mean: ArmaMean | VarmaMean
    variance: GarchVariance | FigarchVariance | DiagonalVec
    innovations: Innovations

    @property
    def order(self) -> tuple[int, int]:
        return len(self.mean.ar), len(self.mean.ma)

    @property
    def memory(self) -> int:
        """How many past blocks bear on a forecast."""
        return max(self.mean.memory, self.variance.memory)

    def parameters(self) -> dict[str, float]:
        return self.mean.parameters() | self.variance.parameters() | self.innovations.parameters()

    @abstractmethod
    def log_likelihood(self, z: Floats, keep: Floats) -> tuple[float, Floats, Floats]:
        """The total, its gradient by the parameters, and the standardised residuals."""

    @abstractmethod
    def simulate(
        self,
        past: History,
        steps: int,
        offset: Floats,
        unit: float,
        rngs: Sequence[Generator],
        out: Sequence[Floats],
    ) -> None:
        """Continue each row of `past` by `steps`, and write the last of them to that row's `out`.

        What is written is `offset` (component, row, block) plus `unit` times the deviation, with
        axes (component, block, draw).
        """
