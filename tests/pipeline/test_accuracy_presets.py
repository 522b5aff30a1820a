"""`best` and `gefcom2014` never read a measurement from their cutoff on."""

import numpy as np
import pandas as pd
import pytest
from scoringrules import quantile_score

import reconcast as rc
from tests.benchmarks.gefcom2014 import PROBABILITIES, QUANTILES, monthly_pinball
from tests.synthetic import CAPACITY, wind_farm

# The presets' own models, with less training.
BRIEF = {
    "draws": 30,
    "report": False,
    "density.boosted.trees": 10,
    "density.boosted.updates": 25,
    "density.boosted.folds": 2,
}
BRIEF_NEURAL = {"density.neural.updates": 25, "density.neural.folds": 2}


def farm_from_december(days, seed=0):
    farm = wind_farm(days, seed)
    return farm.assign(time=farm["time"] - pd.Timedelta(days=10))


def scrambled(table, first, columns):
    table, late = table.copy(), table["time"] >= first
    noise = np.random.default_rng(1).random((late.sum(), len(columns)))
    table.loc[late, columns] = noise * table[columns].max().to_numpy()
    return table


def assert_same_until(before, after, last_origin):
    early = before["origin"] <= last_origin
    assert early.any()
    np.testing.assert_array_equal(before.loc[early, QUANTILES], after.loc[early, QUANTILES])
    assert not np.allclose(before.loc[~early, QUANTILES], after.loc[~early, QUANTILES])


@pytest.mark.parametrize(("covariates", "gap"), [([], 0), (["outlook"], 6)])
def test_best_ignores_measurements_from_the_cutoff_on(covariates, gap):
    farm = farm_from_december(46)
    if covariates:
        farm["outlook"] = farm["speed"] + np.random.default_rng(2).normal(size=len(farm))
    settings = {
        **BRIEF,
        "hierarchy.levels": [24, 1],
        "origins.gap": gap,
        "data.covariates": covariates,
        "split": {"validation": "2021-01-19", "test": "2021-02-01"},
    }

    def forecasts(table):
        return rc.study(table, experiment="best", **settings).forecasts

    origin = pd.Timestamp("2021-02-01")
    cutoff = origin - pd.Timedelta(hours=gap)
    changed = scrambled(farm, cutoff, ["power", "speed", "direction"])
    # A new record must not reach the forecast through the capacity either.
    changed.loc[changed["time"] >= cutoff, "power"] *= 1.1
    assert_same_until(forecasts(farm), forecasts(changed), origin)


def competition(folder, scramble_from):
    """Two zones from December to the first days of March, in the competition's files."""
    folder.mkdir()
    for zone in (1, 2):
        farm = farm_from_december(72, seed=zone)
        angle, ends = np.radians(farm["direction"]), farm["time"] + pd.Timedelta(hours=1)
        table = {
            "ZONEID": zone,
            "TIMESTAMP": [f"{end:%Y%m%d} {end.hour}:00" for end in ends],
            "TARGETVAR": scrambled(farm, scramble_from, ["power"])["power"] / CAPACITY,
        }
        for height, factor in ((10, 0.7), (100, 1.0)):
            table[f"U{height}"] = factor * farm["speed"] * np.sin(angle)
            table[f"V{height}"] = factor * farm["speed"] * np.cos(angle)
        pd.DataFrame(table).to_csv(folder / f"zone{zone}.csv", index=False)
    split = {"validation": "2021-01-19", "test": "2021-02-01", "end": "2021-03-03"}
    return rc.study(folder, experiment="gefcom2014", split=split, **BRIEF, **BRIEF_NEURAL).forecasts


@pytest.mark.parametrize("history", [False, True])
def test_gefcom2014_ignores_measurements_from_the_start_of_the_month(
    tmp_path, monkeypatch, history
):
    if history:  # The protocol must hold the line even for a model that asks for recent power.
        monkeypatch.setitem(BRIEF_NEURAL, "density.neural.history", True)
    before = competition(tmp_path / "true", "2022-01-01")
    after = competition(tmp_path / "scrambled", "2021-02-01")
    assert set(before["series"]) == {"zone1", "zone2"}
    assert_same_until(before, after, "2021-02-28")

    hours = before.query("method == 'chosen' and level == '1h' and start < '2021-03-01'")
    expected = quantile_score(
        hours[["actual"]].to_numpy(), hours[QUANTILES].to_numpy(), PROBABILITIES, backend="numpy"
    )
    february = monthly_pinball(before).loc["2021-02"]
    assert february["hours"] == 2 * 28 * 24
    assert february["reconcast"] == pytest.approx(expected.mean())
