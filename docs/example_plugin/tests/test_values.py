import numpy as np
import pytest
from reconcast_example import Blend, Brier

import reconcast as rc


def test_blend_moves_each_half_toward_the_whole():
    samples = np.array([[[4.0], [1.0], [3.0]]])
    coherent = rc.reconcile(
        samples, rc.Hierarchy.temporal(2), scheme="stacked", reconciler=Blend(share=0.5)
    )
    assert coherent.ravel() == pytest.approx([3.0, 2.5, 3.5])


def test_brier_squares_the_error_of_the_probability():
    samples = np.array([[[0.0, 2.0, 2.0, 2.0]]])
    assert rc.score(samples, [[3.0]], Brier(threshold=1.0)).item() == pytest.approx(1 / 16)
