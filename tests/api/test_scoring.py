import numpy as np
import pytest
import scoringrules

import reconcast as rc


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    return rng.normal(size=(150, 7, 500)), rng.normal(size=(150, 7))


def test_crps_equals_scoringrules_across_chunks(case):
    samples, actuals = case
    expected = scoringrules.crps_ensemble(actuals, samples, estimator="qd")
    np.testing.assert_allclose(rc.score(samples, actuals, "crps"), expected, rtol=1e-10)


def test_a_joint_score_covers_the_bottom_nodes(case):
    samples, actuals = (array[:3] for array in case)
    scores = rc.score(samples, actuals, "energy", hierarchy=rc.Hierarchy.temporal(4))
    expected = scoringrules.es_ensemble(actuals[:, 3:], samples[:, 3:].swapaxes(1, 2))
    np.testing.assert_allclose(scores, expected, rtol=1e-5)


def test_a_missing_actual_scores_nan():
    scores = rc.score([[[0, 1, 3, 4.5]] * 2], [[2, np.nan]])
    np.testing.assert_array_equal(scores, [[0.65625, np.nan]])


def test_bad_arrays_are_named(case):
    samples, actuals = case
    with pytest.raises(rc.ReconcastError, match=r"actuals has shape \(7, 150\)"):
        rc.score(samples, actuals.T)
    with pytest.raises(rc.ReconcastError, match=r"needs axes \(origin, node, draw\)"):
        rc.score(samples[0], actuals)
    samples[140, 2, 5] = np.nan
    with pytest.raises(rc.ReconcastError, match="origin 140, node 2, draw 5"):
        rc.score(samples, actuals)
