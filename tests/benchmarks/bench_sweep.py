"""The second job of a sweep over reconcilers against the first, which fits the models."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.benchmarks.measure import Line

STUDY = [sys.executable, "-c", "from reconcast.cli.main import main; exit(main())", "study"]


def run(data, experiment="paper"):
    with tempfile.TemporaryDirectory() as folder:
        settings = [f"experiment={experiment}", "cache.path=cache", "out=out"]
        # Otherwise the first job would also pay for compiling, which flatters the ratio.
        warm_up = [*settings, "split.end=2014-04-01", "hierarchy=coarse", "draws=20"]
        _study([*warm_up, "reconciler=cv", "cache.enabled=false", "out=warm"], folder)
        log = _study(["-m", *settings, "reconciler=wls,cv"], folder)
        first, second = map(float, re.findall(r"^job \d: done after ([\d.]+) s", log, re.MULTILINE))
        scores = [pd.read_csv(Path(folder, "out", job, "scores.csv")) for job in "01"]
    base = [table[table["scheme"] == "base"] for table in scores]
    return [
        Line(
            f"second job (cv) of a sweep over reconcilers, experiment={experiment}",
            second,
            goal=5,
            peer="first job (wls)",
            peer_seconds=first,
            agrees=len(base[0]) > 0 and base[0].equals(base[1]),
        )
    ]


def _study(words, folder):
    ended = subprocess.run([*STUDY, *words], cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    return ended.stderr
