"""Nodes of a temporal hierarchy that a table names by when they start and end."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reconcast.core import Hierarchy, Ints, ReconcastError
from reconcast.data.forecasts.cells import texts, times
from reconcast.data.forecasts.columns import Header


@dataclass(frozen=True)
class Clock:
    """When each origin's first block starts, and the length of a bottom step."""

    begins: pd.DatetimeIndex
    step: pd.Timedelta


def is_timed(header: Header) -> bool:
    return bool(header.all_of(["start"]) and header.all_of(["end", "level"]))


def node_blocks(hierarchy: Hierarchy) -> pd.MultiIndex:
    """Each node's series (as a position), first step and number of steps."""
    starts, steps = hierarchy.matrix.indptr[:-1], hierarchy.matrix.indices % hierarchy.steps
    first, last = np.minimum.reduceat(steps, starts), np.maximum.reduceat(steps, starts)
    series = np.zeros(hierarchy.n_nodes, dtype=np.int64)
    if hierarchy.n_bottom > hierarchy.steps:
        series = pd.Index([label.rpartition("/")[0] for label in hierarchy.labels]).factorize()[0]
    return pd.MultiIndex.from_arrays([series, first, last - first + 1])


def spans(header: Header) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """Each row's start and length, the latter from `end` or from a `level` such as "6h"."""
    table, what = header.table, header.what
    start = times(table[header.required("start")], what)
    if (column := header.first_of(["end"])) is None:
        codes, levels = texts(table[header.required("level")])
        with_unit = pd.Series(levels).where(lambda level: ~level.str.fullmatch(r"[\d.]*"))
        length = pd.TimedeltaIndex(pd.to_timedelta(with_unit, errors="coerce"))[codes]
    else:
        end = times(table[column], what)
        if (start.tz is None) != (end.tz is None):
            raise ReconcastError(f"In {what}, give both 'start' and 'end' an offset, or neither.")
        length = end - start
    if not (positive := length > pd.Timedelta(0)).all():
        raise ReconcastError(
            f"Data row {positive.argmin() + 1} of {what} has no length. It needs an 'end' after "
            "its 'start', or a 'level' such as 6h."
        )
    return start, length


def timed_nodes(
    header: Header, hierarchy: Hierarchy, series: Ints | None, groups: Ints, rolling: bool
) -> tuple[Ints, pd.DatetimeIndex, pd.Timedelta]:
    """Each row's node and the start of its cycle, and the bottom step.

    Each group of rows is one cycle if `rolling`, and else a run of consecutive cycles.
    """
    start, length = spans(header)
    step = length.min()
    begins = pd.DatetimeIndex(pd.Series(start).groupby(groups).transform("min"))
    if not rolling:
        cycle = step * hierarchy.steps
        begins = begins + (start - begins) // cycle * cycle
    series = np.zeros(len(start), dtype=np.int64) if series is None else series
    blocks = pd.MultiIndex.from_arrays([series, (start - begins) / step, length / step])
    known = node_blocks(hierarchy)
    if not known.is_unique:
        raise ReconcastError(
            f"Two nodes cover the same time. Name them in a column 'node' of {header.what}."
        )
    node = known.get_indexer(blocks)
    if (node < 0).any():
        row = int(node.argmin())
        widths = ", ".join(map(str, known.levels[2][::-1]))
        raise ReconcastError(
            f"Data row {row + 1} of {header.what}, {length[row] / step:g} step(s) from "
            f"{start[row]}, is no node of the cycle that begins at {begins[row]}. The hierarchy "
            f"has blocks of {widths} steps: check its levels, and that no cycle lacks its start."
        )
    return node, begins, step
