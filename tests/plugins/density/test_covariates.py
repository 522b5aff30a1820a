"""Weather forecasts as regressors and as ensemble members."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from reconcast.core import Covariates, FitError
from reconcast_plugins.density.covariates import MissingCovariatesWarning
from reconcast_plugins.density.ensemble import Ensemble
from reconcast_plugins.density.garch.models import Garch, VarmaGarch
from tests.synthetic import CAPACITY, level_series, origins_at, rngs_for, wind_farm

TABLE = wind_farm()
SPLIT = 24 * 90
STARTS = list(range(SPLIT, SPLIT + 24 * 28, 24))
MEMBERS = ("a", "b", "c", "d")
MODELS = [Garch(), Garch(variable="target"), VarmaGarch(), Ensemble(MEMBERS)]
every_model = pytest.mark.parametrize("model", MODELS, ids=["speed", "target", "varma", "ensemble"])


def weather(spread=0.3):
    """Biased members with an error in common, and a direction."""
    rng = np.random.default_rng(1)
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=(6, len(TABLE))))
    members = 2 + 1.2 * (TABLE["speed"].to_numpy() + 0.7 * noise[4] + spread * noise[:4])
    values = np.column_stack([*members, (TABLE["direction"] + 10 * noise[5]) % 360])
    return Covariates(
        (*MEMBERS, "angle"), values[None], np.full((1, len(TABLE)), -np.inf), ("angle",)
    )


def series_with(covariates):
    return level_series(TABLE, 2, bounds=(0, CAPACITY), covariates=covariates)


def fit(model, covariates):
    return model.fit(series_with(covariates).until(SPLIT), np.random.default_rng(0))


def simulate(fitted, covariates, starts=STARTS):
    paths = fitted.simulate(series_with(covariates), origins_at(starts), 200, rngs_for(starts))
    return paths[fitted.yields[0]]


def actuals(fitted):
    series = series_with(None)
    return series.blocks[fitted.yields[0]][series.block_starts(origins_at(STARTS))]


@every_model
def test_forecasts_gain_from_weather_and_stay_calibrated(model):
    informed = fit(model, weather())
    plain = fit(Garch() if isinstance(model, Ensemble) else model, None)
    paths, actual = simulate(informed, weather()), actuals(informed)
    error, plain_error = (
        np.abs(np.median(sample, axis=2) - actual).mean()
        for sample in (paths, simulate(plain, None))
    )
    assert error < 0.4 * plain_error
    low, high = np.quantile(paths, [0.05, 0.95], axis=2)
    assert 0.8 < ((low <= actual) & (actual <= high)).mean() < 0.97


@every_model
def test_an_issue_from_the_cutoff_on_is_not_used(model):
    early = weather()
    fitted = fit(model, early)

    def with_issue_at(step):
        issued = np.r_[early.issued, np.full(early.issued.shape, float(step))]
        both = replace(early, values=np.r_[early.values, early.values + 3], issued=issued)
        return simulate(fitted, both, [SPLIT])

    np.testing.assert_array_equal(with_issue_at(SPLIT), simulate(fitted, early, [SPLIT]))
    assert not np.allclose(with_issue_at(SPLIT - 1), with_issue_at(SPLIT))


@every_model
def test_columns_are_found_by_name(model):
    given = weather()
    turned = replace(given, names=given.names[::-1], values=given.values[..., ::-1])
    fitted = fit(model, given)
    np.testing.assert_array_equal(simulate(fitted, turned), simulate(fitted, given))


@every_model
def test_an_origin_without_weather_is_wider_and_warned_of(model):
    given, starts = weather(), STARTS[:2]
    given.values[:, 500:600] = np.nan
    fitted = fit(model, given)
    whole = simulate(fitted, given, starts)
    given.values[:, SPLIT + 30 :] = np.nan
    with pytest.warns(MissingCovariatesWarning):
        paths = simulate(fitted, given, starts)
    np.testing.assert_array_equal(paths[0], whole[0])
    assert paths[1, -1].std() > 2 * whole[1, -1].std()


def test_foreign_constant_and_sparse_columns_are_no_regressors():
    given = replace(weather(), foreign=("a",))
    given.values[..., 1] = 3.0
    given.values[:, 100:, 2] = np.nan
    assert fit(Garch(), given).summary()["covariates"] == "d, angle"
    with pytest.warns(MissingCovariatesWarning, match="uses none"):
        assert (
            "covariates" not in fit(Garch(), replace(given, foreign=("a", "d", "angle"))).summary()
        )


def test_raw_members_are_the_paths():
    given = weather()
    given.values[:, SPLIT + 4 : SPLIT + 6, 0] = np.nan
    paths = simulate(fit(Ensemble(MEMBERS, calibrate=False), given), given, [SPLIT])[0]
    members = given.values[0, SPLIT : SPLIT + 24, 1:4].reshape(12, 2, 3).mean(axis=1)
    np.testing.assert_allclose(np.unique(paths, axis=1), np.unique(members, axis=1))


def test_a_too_wide_ensemble_is_narrowed_to_its_errors():
    fitted = fit(Ensemble(MEMBERS), weather(spread=3))
    paths = simulate(fitted, weather(spread=3))
    error = np.sqrt(np.mean((paths.mean(axis=2) - actuals(fitted)) ** 2))
    assert fitted.dressing == 0
    assert np.sqrt(paths.var(axis=2).mean()) == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize("members", [(), ("a", "nope"), ("angle",)])
def test_members_must_be_named_speed_columns(members):
    with pytest.raises(FitError, match=r"density\.ensemble\.members.*a, b, c, d"):
        fit(Ensemble(members), weather())
