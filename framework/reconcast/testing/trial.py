"""One way of fitting and calling a plugin, which every check then varies."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from reconcast.core.contracts import Plugin
from reconcast.core.runtime import generator

ORIGINS = 5
DRAWS = 40
EVERY = slice(None)
Inputs = dict[str, Any]
Results = Mapping[str, Any]


class Trial(ABC):
    """`label` names the situation in messages. Results have origins on their first axis."""

    def __init__(self, label: str, plugin: Any, inputs: Inputs) -> None:
        self.label, self.plugin, self._inputs = label, plugin, inputs

    def inputs(self) -> Inputs:
        """A copy, so that a plugin that changes it spoils no other check."""
        return copy.deepcopy(self._inputs)

    def fit(self, inputs: Inputs) -> Any:
        return self.plugin

    @abstractmethod
    def call(self, fitted: Any, inputs: Inputs, part: slice = EVERY) -> Results:
        """What the fitted plugin returns for some of the origins, by the name of the method."""

    @abstractmethod
    def shapes(self, fitted: Any) -> dict[str, tuple[int | None, ...]]:
        """The shape of each result for all origins; None stands for any length."""

    def with_other_future(self, origin: int) -> Inputs:
        """The inputs with all changed that this origin's result may not depend on."""
        inputs = self.inputs()
        for _, array in arrays_in(inputs["by_origin"]):
            array[origin + 1 :] = 0.1 + 0.5 * array[origin + 1 :]
        return inputs

    def with_other_past(self) -> Inputs | None:
        """The inputs with all changed that `fit` can reach but may not use, if there is any."""
        return None


def rngs(step: str, part: slice) -> list[Generator]:
    return [generator(0, step, origin) for origin in range(ORIGINS)[part]]


def arrays_in(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Every array that can be reached from `value`, with the names that lead to it."""
    if isinstance(value, np.ndarray):
        yield name, value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from arrays_in(item, f"{name}.{key}".lstrip("."))
    elif hasattr(value, "__dict__") and not isinstance(value, Plugin) and not callable(value):
        yield from arrays_in(vars(value), name)
