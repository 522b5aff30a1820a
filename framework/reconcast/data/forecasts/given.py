"""Forecasts in any layout, as samples and a way back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from reconcast.core import Floats, ReconcastError

UNNAMED = "forecasts"


@dataclass(frozen=True)
class Block:
    """One model's samples (origin, node, draw). Point forecasts have one draw."""

    model: str
    samples: Floats
    is_point: bool


@dataclass(frozen=True)
class Given:
    """What a user passed.

    Attributes:
        blocks: a model may have several, such as draws and a mean; its most informative is first.
        restore: puts one result per block into the user's layout.
        rows: for a table, the `Rows` that say which origin is which.
    """

    blocks: list[Block]
    restore: Callable[[list[Floats]], Any]
    rows: Any = None

    @property
    def models(self) -> dict[str, Block]:
        """Each model's first block."""
        first: dict[str, Block] = {}
        for block in self.blocks:
            first.setdefault(block.model, block)
        return first


def for_model(by_model: dict[str, Any], model: str, model_count: int, what: str) -> Any:
    """What belongs to one of `model_count` models. Names matter only where there is a choice."""
    if model in by_model:
        return by_model[model]
    if len(by_model) == model_count == 1:
        return next(iter(by_model.values()))
    raise ReconcastError(
        f"The model '{model}' is not in {what}, only {', '.join(by_model)}. Give each model the "
        "same column name everywhere, or pick some with the column option `value`."
    )


def evenly(available: int, wanted: int) -> np.ndarray:
    """`wanted` positions spread over `available` ones, each used about equally often."""
    return (2 * np.arange(wanted) + 1) * available // (2 * wanted)
