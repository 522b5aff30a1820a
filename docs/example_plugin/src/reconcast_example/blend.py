from dataclasses import dataclass

import numpy as np

from reconcast.core import LinearReconciler


@dataclass(frozen=True)
class Blend(LinearReconciler):
    """Pull each bottom node toward the coarser nodes that contain it."""

    name = "blend"
    share: float = 0.5

    def __post_init__(self):
        super().__post_init__()
        self.require(0 <= self.share <= 1, "share", "from 0 to 1")

    def matrix(self, task):
        hierarchy = task.hierarchy
        own = np.eye(hierarchy.n_nodes)[hierarchy.bottom]
        above = (hierarchy.S.T > 0) - own
        P = (1 - self.share) * own + self.share * above / np.maximum(above.sum(1, keepdims=True), 1)
        # A node with nothing above it keeps its whole weight.
        return P + own * (1 - P.sum(1, keepdims=True))
