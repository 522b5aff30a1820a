"""Finds the nodes that a table's labels name."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from reconcast.core import Ints
from reconcast.core.errors import unknown_name
from reconcast.core.labels import node_label
from reconcast.data.forecasts.cells import texts

AGGREGATE_WORDS = ("", "total", "all")


class Names:
    """Positions among `labels`. Those made from label columns also go by unique short forms."""

    def __init__(self, labels: Sequence[str], from_columns: bool, what: str) -> None:
        self._what, self.example = what, labels[-1]
        self._exact = {label: position for position, label in enumerate(labels)}
        forms = [_short_forms(label) if from_columns else set() for label in labels]
        uses = Counter(form for short in forms for form in short)
        self.known = {f: i for i, short in enumerate(forms) for f in short if uses[f] == 1}
        self.known |= self._exact

    def of_column(self, column: pd.Series) -> Ints:
        codes, labels = texts(column)
        return np.array([self.position(label) for label in labels])[codes]

    def of_label_columns(self, table: pd.DataFrame, names: Sequence[str]) -> Ints:
        """An upper node leaves the columns that it adds up empty, or says "total" or "all"."""
        read = [texts(table[column]) for column in table.columns]
        rows, distinct = pd.MultiIndex.from_arrays([codes for codes, _ in read]).factorize()
        found = []
        for row in distinct:
            values = [labels[code] for code, (_, labels) in zip(row, read, strict=True)]
            found.append(self._of_values(dict(zip(names, values, strict=True))))
        return np.array(found)[rows]

    def position(self, label: str) -> int:
        if label not in self.known:
            raise unknown_name(f"node in {self._what}:", label, self._exact)
        return self.known[label]

    def _of_values(self, values: dict[str, str]) -> int:
        for blanks in (AGGREGATE_WORDS[:1], AGGREGATE_WORDS):
            given = {name: value for name, value in values.items() if value.lower() not in blanks}
            nested = list(given) == list(values)[: len(given)]
            for grouped in (True, False) if nested else (True,):
                if (label := node_label(given, grouped)) in self._exact:
                    return self._exact[label]
        raise unknown_name(f"node in {self._what}:", "/".join(values.values()), self._exact)


def _short_forms(label: str) -> set[str]:
    """For region=north/turbine=T1, they are north/T1 and T1."""
    values = [part.split("=", 1)[-1] for part in label.split("/")]
    return {"/".join(values), values[-1], *(["Total"] if label == "total" else [])}
