"""Prints the monthly pinball loss of an `experiment=gefcom2014` run beside the competition's.

python -m tests.benchmarks.gefcom2014 OUT/forecasts.parquet
"""

import argparse

import numpy as np
import pandas as pd

PROBABILITIES = np.arange(1, 100) / 100
QUANTILES = [f"q{percent:02d}" for percent in range(1, 100)]
# Tasks 4 to 14 of the wind track of GEFCom2014 (Hong et al. 2016). The winner is team kPower.
PUBLISHED = pd.DataFrame(
    [
        (0.07536, 0.03562),
        (0.07389, 0.04080),
        (0.08195, 0.03888),
        (0.07897, 0.03069),
        (0.08425, 0.03889),
        (0.07694, 0.03190),
        (0.09949, 0.03635),
        (0.11871, 0.03710),
        (0.09958, 0.03879),
        (0.09583, 0.04168),
        (0.07614, 0.03917),
    ],
    index=[f"2013-{month:02d}" for month in range(1, 12)],
    columns=["benchmark", "winner"],
)


def monthly_pinball(forecasts):
    """The chosen method's loss over the 99 percentiles and all measured hours of all zones."""
    hours = forecasts.query("method == 'chosen' and level == '1h'").dropna(subset="actual")
    if hours.duplicated(["series", "start"]).any():
        raise SystemExit("Some hours are forecast twice. Run the study without origins.every.")
    error = hours[["actual"]].to_numpy() - hours[QUANTILES].to_numpy()
    loss = pd.Series((error * (PROBABILITIES - (error < 0))).mean(axis=1), hours.index)
    months = loss.groupby(hours["start"].dt.strftime("%Y-%m").rename("month"))
    return pd.DataFrame({"hours": months.size(), "reconcast": months.mean()})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("forecasts")
    table = monthly_pinball(pd.read_parquet(parser.parse_args().forecasts)).join(PUBLISHED)
    table = table.astype(float)
    table.loc["mean"] = table.mean(skipna=False)
    print(table.astype({"hours": int}).to_string(float_format="{:.5f}".format))


if __name__ == "__main__":
    main()
