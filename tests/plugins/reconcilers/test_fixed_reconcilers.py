import tracemalloc

import numpy as np
import pytest

import reconcast as rc
from reconcast_plugins.reconcilers import projection
from tests.hierarchies import KINDS, TREE, forecasts

PAPER = rc.Hierarchy.temporal([4, 2, 1])
S = np.array([[1 / 4] * 4, [1 / 2, 1 / 2, 0, 0], [0, 0, 1 / 2, 1 / 2], *np.eye(4)])
SUMS = np.sign(S)
MATRICES = {
    "bottom_up": np.hstack([np.zeros((4, 3)), np.eye(4)]),
    "bottom_average": np.hstack([np.zeros((4, 3)), np.full((4, 4), 1 / 4)]),
    "global_average": np.full((4, 7), 1 / 7),
    "lineal_average": np.hstack([[[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]], np.eye(4)]) / 3,
    "wls": np.linalg.inv(S.T @ S) @ S.T,
}


def matrix_of(hierarchy, reconciler):
    identity = np.eye(hierarchy.n_nodes)[None]
    return rc.reconcile(identity, hierarchy, "stacked", reconciler)[0, hierarchy.bottom]


def test_the_summing_matrix_is_the_papers():
    np.testing.assert_array_equal(PAPER.S, S)


@pytest.mark.parametrize("name", MATRICES)
def test_each_matrix_is_the_papers_on_means_and_on_sums(name):
    np.testing.assert_allclose(matrix_of(PAPER, name), MATRICES[name], atol=1e-14)
    on_sums = matrix_of(rc.Hierarchy.temporal([4, 2, 1], "sum"), name)
    np.testing.assert_allclose(on_sums * SUMS.sum(axis=1), MATRICES[name], atol=1e-14)


@pytest.mark.parametrize("dense_entries", [0, 10**6])
@pytest.mark.parametrize("kind", KINDS)
def test_wls_weights_each_node_by_its_inverse_squared_size(kind, dense_entries, monkeypatch):
    monkeypatch.setattr(projection, "DENSE_ENTRIES", dense_entries)
    hierarchy = KINDS[kind].scaled_by(forecasts(KINDS[kind])[0])
    weighted = hierarchy.S.T / hierarchy.sizes**2
    expected = np.linalg.solve(weighted @ hierarchy.S, weighted)
    np.testing.assert_allclose(matrix_of(hierarchy, "wls"), expected, atol=1e-12)


@pytest.mark.parametrize("name", MATRICES)
def test_a_turbine_and_a_farm_at_one_load_factor_stay_there(name):
    hierarchy = rc.Hierarchy.from_matrix([[1, 1], [1, 0], [0, 1]], scale=[2, 50])
    at_40_percent = 0.4 * np.array([[52, 2, 50]])
    np.testing.assert_allclose(rc.reconcile(at_40_percent, hierarchy, None, name), at_40_percent)


@pytest.mark.parametrize("name", MATRICES)
def test_an_all_zero_series_stays_zero_and_does_not_drag_the_others(name):
    points = TREE.aggregate(np.array([[0.0, 1, 2, 3, 4]]) * [[1], [3]])
    np.testing.assert_allclose(rc.reconcile(points, TREE, None, name), points, atol=1e-7)


@pytest.mark.parametrize("name", MATRICES)
def test_a_series_that_was_idle_in_validation_does_not_blow_up(name):
    samples, actuals = forecasts(TREE)
    idle = TREE.aggregate(actuals[:, TREE.bottom] * [0, 1, 1, 1, 1])
    result = rc.reconcile(samples, TREE, "ranked", name, validation=(samples, idle))
    np.testing.assert_allclose(result.mean(axis=(0, 2)), samples.mean(axis=(0, 2)), rtol=0.1)


def test_wls_leaves_coherent_forecasts_of_either_sign_alone():
    points = TREE.aggregate(np.array([[-5.0, 5, 0.1, -2, -3], [4, -4, 1, 2, -30]]))
    np.testing.assert_allclose(rc.reconcile(points, TREE), points, atol=1e-12)


@pytest.mark.parametrize("name", [*MATRICES, "mint", "top_down", "middle_out"])
def test_no_dense_square_matrix_is_formed(name):
    units = np.arange(3000)
    hierarchy = rc.Hierarchy.from_labels({"farm": units // 30, "unit": units})
    samples, actuals = forecasts(hierarchy, origins=4, draws=3)
    options = {"scheme": "copula", "reconciler": name, "validation": (samples, actuals)}
    rc.reconcile(samples, hierarchy, **options)  # imports are not what is measured
    tracemalloc.start()
    rc.reconcile(samples, hierarchy, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2
