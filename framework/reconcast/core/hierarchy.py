"""Which nodes are sums or means of which bottom nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reconcast.core.arrays import Floats, Ints, checked_array
from reconcast.core.errors import ReconcastError, unknown_name
from reconcast.core.state import Saveable
from reconcast.core.summing import bottom_rows, inferred_levels, named_levels, summing_matrix

DENSE_ENTRIES = 20_000  # up to this size a dense product beats a sparse one
_SMALLEST_SCALE = 1e-9  # as a share of the largest, so that an all-zero series can be divided


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy(Saveable):
    """Nodes as non-negative combinations of bottom nodes. Build one with a class method.

    Attributes:
        matrix: the sparse summing matrix (node, bottom), in each node's own units.
        bottom: the node number of each bottom node.
        level_of: each node's position in `level_names`, which runs from coarsest to bottom.
        labels: each node's name.
        scale: each bottom node's size. Plugins always receive a hierarchy where it is set.
        steps: time steps per series; bottom nodes run series by series, in time order.
    """

    matrix: sparse.csr_array
    bottom: Ints
    level_of: Ints
    level_names: tuple[str, ...]
    labels: tuple[str, ...]
    scale: Floats | None = None
    steps: int = 1

    @classmethod
    def temporal(
        cls,
        levels: int | Sequence[int],
        aggregation: str = "mean",
        *,
        names: Sequence[str] | None = None,
    ) -> Hierarchy:
        """Blocks of a cycle: every divisor of a number, or the listed block widths.

        The widest block is the cycle, and width 1 is always included. `names` name the levels,
        coarsest first; by default a level is named after its width.
        """
        if aggregation not in ("mean", "sum"):
            raise unknown_name("aggregation", aggregation, ("mean", "sum"))
        widths = block_widths(levels)
        cycle = widths[0]
        level_names = tuple(map(str, widths if names is None else names))
        if len(set(level_names)) != len(widths):
            raise ReconcastError(f"names needs one distinct name for each of the widths {widths}.")
        blocks = [
            sparse.kron(sparse.eye_array(cycle // width), np.ones((1, width)), format="csr")
            / (width if aggregation == "mean" else 1)
            for width in widths
        ]
        counts = [cycle // width for width in widths]
        return cls(
            matrix=sparse.csr_array(sparse.vstack(blocks)),
            bottom=np.arange(sum(counts) - cycle, sum(counts)),
            level_of=np.repeat(np.arange(len(widths)), counts),
            level_names=level_names,
            labels=tuple(
                f"{name}_{block + 1}"
                for name, count in zip(level_names, counts, strict=True)
                for block in range(count)
            ),
            scale=np.ones(cycle),
            steps=cycle,
        )

    @classmethod
    def from_matrix(
        cls,
        S: Any,
        levels: Sequence[Any] | None = None,
        scale: Any = None,
        *,
        labels: Sequence[Any] | None = None,
    ) -> Hierarchy:
        """Any summing matrix (node, bottom), dense or sparse, with its rows in any order.

        `levels` names each row's level. By default rows are taken from largest to smallest, and
        each joins the first level in which it overlaps no other. `scale` is each bottom node's
        size, such as its capacity; by default, its mean absolute value in the data.
        """
        matrix = summing_matrix(S)
        n_nodes, n_bottom = matrix.shape
        bottom = bottom_rows(matrix)
        level_of, level_names = (
            inferred_levels(matrix, bottom)
            if levels is None
            else named_levels(levels, bottom, n_nodes)
        )
        names = tuple(map(str, range(n_nodes) if labels is None else labels))
        if len(names) != n_nodes or len(set(names)) != n_nodes:
            raise ReconcastError(f"labels needs one distinct name for each of the {n_nodes} rows.")
        if scale is not None:
            scale = checked_array(scale, "scale", {"bottom node": n_bottom}).copy()
            if (scale <= 0).any():
                raise ReconcastError("scale must be above zero for every bottom node.")
        return cls(matrix, bottom, level_of, level_names, names, scale)

    @classmethod
    def product(cls, series: Hierarchy, time: Hierarchy) -> Hierarchy:
        """Every node of `series` at every node of `time`: a cross-temporal hierarchy.

        Node `i * time.n_nodes + j` is series node `i` at time node `j`.
        """
        if series.steps != 1 or time.steps != time.n_bottom:
            raise ReconcastError("product takes a cross-sectional hierarchy, then a temporal one.")
        return cls(
            matrix=sparse.csr_array(sparse.kron(series.matrix, time.matrix, format="csr")),
            bottom=np.add.outer(series.bottom * time.n_nodes, time.bottom).ravel(),
            level_of=np.add.outer(series.level_of * len(time.level_names), time.level_of).ravel(),
            level_names=tuple(f"{a}/{b}" for a in series.level_names for b in time.level_names),
            labels=tuple(f"{a}/{b}" for a in series.labels for b in time.labels),
            scale=None if series.scale is None else np.repeat(series.scale, time.n_bottom),
            steps=time.steps,
        )

    def __repr__(self) -> str:
        return f"Hierarchy({self.n_nodes} nodes, {self.n_bottom} bottom, levels {self.level_names})"

    @property
    def n_nodes(self) -> int:
        return self.matrix.shape[0]

    @property
    def n_bottom(self) -> int:
        return self.matrix.shape[1]

    @cached_property
    def S(self) -> Floats:
        """The summing matrix as a dense array."""
        return self.matrix.toarray()

    @cached_property
    def levels(self) -> dict[str, Ints]:
        """The node numbers of each level."""
        return {name: np.flatnonzero(self.level_of == i) for i, name in enumerate(self.level_names)}

    @cached_property
    def sizes(self) -> Floats:
        """Each node's size. Dividing by it puts all nodes on the common scale."""
        return self.matrix @ (np.ones(self.n_bottom) if self.scale is None else self.scale)

    def aggregate(self, bottom: Floats) -> Floats:
        """All nodes from the bottom nodes, which are on axis 1 of samples or actuals."""
        if bottom.ndim == 2:
            return (self.matrix @ bottom.T).T
        if self.n_nodes * self.n_bottom <= DENSE_ENTRIES:
            return self.S @ bottom
        nodes = np.empty((len(bottom), self.n_nodes, bottom.shape[2]))
        for origin, draws in enumerate(bottom):
            nodes[origin] = self.matrix @ draws
        return nodes

    def level_means(self, values: Floats) -> Floats:
        """The mean over each level's nodes, which are on axis 0."""
        return np.stack([values[nodes].mean(axis=0) for nodes in self.levels.values()])

    def scaled_by(self, values: Floats) -> Hierarchy:
        """This hierarchy with an unset `scale` taken from samples or actuals of its nodes."""
        if self.scale is not None:
            return self
        total, count = np.zeros((2, self.n_bottom // self.steps))
        for origin in values:
            series = np.abs(origin[self.bottom]).reshape(len(total), -1)
            total += np.nansum(series, axis=1)
            count += np.isfinite(series).sum(axis=1)
        size = total / np.maximum(count, 1)
        size = np.maximum(size, _SMALLEST_SCALE * size.max()) if size.any() else size + 1
        return replace(self, scale=np.repeat(size, self.steps))


def block_widths(levels: int | Sequence[int]) -> list[int]:
    """The block widths of a temporal hierarchy, widest first."""
    single = np.ndim(levels) == 0
    given: list[Any] = [levels] if single else list(levels)  # type: ignore[arg-type]
    if not given or not all(isinstance(k, int | np.integer) and k >= 1 for k in given):
        raise ReconcastError(
            f"Levels must be whole numbers of steps, such as 24 or [24, 6, 1], not {levels!r}."
        )
    cycle = int(max(given))
    divisors = [width for width in range(cycle, 0, -1) if cycle % width == 0]
    for width in given:
        if cycle % width:
            raise ReconcastError(
                f"Level {width} does not divide the cycle of {cycle} steps. Choose from {divisors}."
            )
    return divisors if single else sorted({1, *map(int, given)}, reverse=True)
