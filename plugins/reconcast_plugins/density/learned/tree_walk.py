"""The compiled loop behind `Trees.predict`."""

import numpy as np

from reconcast.core import Floats
from reconcast_plugins.compiled import kernel


@kernel
def walk(
    rows: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    children: np.ndarray,
    leaves: np.ndarray,
) -> Floats:
    total = np.zeros(len(rows))
    # A few rows at a time stay in the cache while all trees pass over them.
    for first in range(0, len(rows), 64):
        for tree in range(len(feature)):
            for row in range(first, min(first + 64, len(rows))):
                node = 0
                while node >= 0:
                    right = rows[row, feature[tree, node]] > threshold[tree, node]
                    node = children[tree, node, int(right)]
                total[row] += leaves[tree, -1 - node]
    return total
