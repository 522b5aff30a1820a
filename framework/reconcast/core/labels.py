"""Reads hierarchies from tables, which are duck-typed since the core does not import pandas."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from reconcast.core.arrays import checked_array
from reconcast.core.errors import ReconcastError, unknown_name

TOP = "total"
TEMPORAL_ID = "temporal_id"


def label_text(value: Any) -> str:
    """A label as text: empty if missing, and "7" for the 7.0 of a number column with blanks."""
    if isinstance(value, float | np.floating):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    return "" if value is None or type(value).__name__ == "NAType" else str(value).strip()


def node_label(values: Mapping[str, str], grouped: bool) -> str:
    """A node's name from its label columns, such as "north/T1" or "region=north/kind=wind"."""
    return "/".join(f"{c}={v}" if grouped else v for c, v in values.items()) or TOP


def labelled_rows(
    columns: Mapping[str, list[str]], grouped: bool
) -> tuple[sparse.csr_array, list[str], list[str]]:
    """The summing matrix, levels and labels for one distinct row of labels per bottom node."""
    names = list(columns)
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def nodes_of(level: Sequence[str]) -> list[str]:
        return [node_label({name: row[name] for name in level}, grouped) for row in rows]

    def splits_further(level: Sequence[str], name: str) -> bool:
        return len(set(nodes_of([*level, name]))) > len(set(nodes_of(level)))

    levels = [tuple(names[:count]) for count in range(1, len(names) + 1)]
    if grouped:  # A column that adds no split is implied by the others, and joins their level.
        levels = [
            level
            for count in range(1, len(names) + 1)
            for level in combinations(names, count)
            if all(splits_further(level, name) for name in names if name not in level)
        ]
    blocks, level_names = [], []
    labels: list[str] = []
    for level in [(), *levels]:
        position: dict[str, int] = {}
        node_of = [position.setdefault(node, len(position)) for node in nodes_of(level)]
        blocks.append(sparse.csr_array((np.ones(len(rows)), (node_of, range(len(rows))))))
        level_names += ["+".join(level if grouped else level[-1:]) or TOP] * len(position)
        labels += position
    return sparse.csr_array(sparse.vstack(blocks)), level_names, labels


def label_column(table: Any, name: str) -> list[str]:
    """A column of a table in which no label may be missing."""
    if name not in (names := list(getattr(table, "columns", table))):
        raise unknown_name("label column", name, map(str, names))
    values = [label_text(value) for value in table[name]]
    if "" in values:
        raise ReconcastError(
            f"The label column '{name}' is empty in row {values.index('') + 1}. Give one row, "
            "with every label, for each bottom series."
        )
    return values


def framed_matrix(S: Any) -> tuple[Any, list[str], list[str], bool]:
    """A labelled summing matrix's numbers, row and column labels, and whether it is temporal."""
    if hasattr(S, "row_labels"):  # hierarchicalforecast's sparse form
        key, numbers, rows, columns = S.id_col, S.to_sparse(), S.row_labels, S.col_labels
    else:
        columns = list(S.columns)
        key = next((name for name in (TEMPORAL_ID, "unique_id", "node") if name in columns), None)
        if key is None and np.asarray(S[columns[0]]).dtype.kind in "OUT":
            key = columns[0]
        columns = [name for name in columns if name != key]
        rows = getattr(S, "index", range(len(S))) if key is None else S[key]
        axes: dict[str, int | None] = {"row": len(rows)}
        checked = (
            checked_array(S[c], f"Column '{c}' of the summing matrix", axes) for c in columns
        )
        numbers = sparse.vstack([sparse.csr_array(column[None]) for column in checked]).T
    return numbers, [*map(label_text, rows)], [*map(label_text, columns)], key == TEMPORAL_ID


def tagged_levels(tags: Mapping[Any, Any], labels: Sequence[str]) -> list[Any]:
    """Each row's level, from each level's labels or row numbers."""
    level_of = {label_text(node): level for level, nodes in tags.items() for node in nodes}
    if level_of.keys() != set(labels) and level_of.keys() == set(map(str, range(len(labels)))):
        return [level_of[str(row)] for row in range(len(labels))]
    return in_label_order(level_of, labels, "levels")


def in_label_order(values: Any, labels: Sequence[str], name: str, kind: str = "node") -> Any:
    """A dict's or labelled Series' values in the order of `labels`; anything else as it is."""
    if not hasattr(values, "items"):
        return values
    given = {label_text(label): value for label, value in values.items()}
    if len(given) < len(values):
        raise ReconcastError(f"{name} lists a {kind} twice. List each once.")
    if given.keys() == (wanted := set(labels)):
        return [given[label] for label in labels]
    if not isinstance(values, Mapping) and list(given) == list(map(str, range(len(given)))):
        return values
    if unknown := [label for label in given if label not in wanted]:
        raise unknown_name(f"{kind} in {name}", unknown[0], labels)
    raise ReconcastError(f"{name} lacks the {kind} '{min(wanted - given.keys())}'. Add it.")
