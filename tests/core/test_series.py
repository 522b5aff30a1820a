import numpy as np
import pytest

from reconcast.core import TARGET, Covariates, Validation, in_rank_order
from tests.synthetic import level_series, origins_at


@pytest.mark.parametrize("width", [1, 4, 24])
@pytest.mark.parametrize("gap", [0, 1, 12, 24, 25])
def test_the_last_block_is_the_newest_that_ends_by_the_cutoff(width, gap):
    series = level_series({"power": np.zeros(200)}, width)
    expected = max(t for t in range(101 % width, 101, width) if t + width <= 101 - gap)
    assert series.last_block(origins_at([101], gap)) == [expected]


def test_until_hides_every_block_that_reaches_the_stop():
    series = level_series({"power": np.arange(20.0)}, 4).until(10)
    np.testing.assert_array_equal(series.blocks[TARGET], [*np.arange(7) + 1.5, *[np.nan] * 3])
    assert len(series) == 10


def test_covariates_are_the_newest_issued_before_the_cutoff():
    values = np.array([[10.0, 11, 12], [20, np.nan, 22]])[..., None]
    covariates = Covariates(("wind",), values, np.array([[-5.0] * 3, [1.0] * 3]))
    known = covariates.known_at(np.array([-5, 1, 2]), np.tile([0, 1, 2, 3], (3, 1)))
    expected = [[np.nan] * 4, [10, 11, 12, np.nan], [20, 11, 22, np.nan]]
    np.testing.assert_array_equal(known[..., 0], expected)


def test_folds_hold_out_each_origin_once_and_drop_those_that_overlap_it():
    starts = np.arange(40) * 5 / 24
    folds = Validation(np.zeros((40, 1, 1)), np.zeros((40, 1)), starts).folds(3)
    assert np.concatenate([held for _, held in folds]).tolist() == list(range(40))
    for fitted, held in folds:
        apart = [i for i in range(40) if np.abs(starts[i] - starts[held]).min() >= 1]
        assert fitted.tolist() == apart


def test_rank_order_follows_the_template():
    arranged = in_rank_order(np.array([[30.0, 10, 20]]), np.array([[0.5, 0.9, 0.1]]))
    assert arranged.tolist() == [[20, 30, 10]]
