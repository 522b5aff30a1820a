"""Files of format version 1, which every later version must open. Never write them again."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd

import reconcast as rc
from reconcast.core.registry import installed
from reconcast.core.state import _classes

FOLDER = Path(__file__).with_name("first_saved")


def recent_measurements():
    hours = np.arange(24 * 45)
    speed = 7 + 3 * np.sin(hours / 11) + np.cos(hours * 1.7)
    return pd.DataFrame(
        {
            "time": pd.date_range("2021-06-01", periods=len(hours), freq="h"),
            "power": 8 * np.clip((speed - 3) / 9, 0, 1) ** 2,
            "speed": speed,
            "direction": 200 + 40 * np.sin(hours / 30),
        }
    )


def test_the_first_forecaster_still_gives_its_forecast():
    forecast = rc.load(FOLDER / "farm.rcast").forecast(recent_measurements(), origin="2021-07-16")
    expected = pd.read_csv(FOLDER / "forecast.csv", parse_dates=["start"])
    pd.testing.assert_frame_equal(forecast.table()[list(expected)], expected, atol=1e-3)


def test_the_first_reconciler_still_gives_its_result():
    # Least squares on sums: each part moves by a third of the gap to the total.
    fitted = rc.load_reconciler(FOLDER / "parts.rcast")
    np.testing.assert_allclose(fitted.reconcile([[[9], [2], [4]]]), [[[8], [3], [5]]])


def test_stored_classes_keep_their_names_and_fields_and_new_fields_have_defaults():
    installed()
    for name, stored in json.loads((FOLDER / "classes.json").read_text()).items():
        fields = {f.name: f for f in dataclasses.fields(_classes[name]) if f.init}
        assert set(stored) <= set(fields), name
        for added in (fields[key] for key in fields.keys() - set(stored)):
            defaults = (added.default, added.default_factory)
            assert defaults != (dataclasses.MISSING,) * 2, f"{name}.{added.name} needs a default"
