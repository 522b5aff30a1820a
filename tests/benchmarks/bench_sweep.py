"""The second job of a sweep over reconcilers against the first, which fits the models."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from tests.benchmarks.measure import Line

STUDY = [sys.executable, "-c", "from reconcast.cli.main import main; exit(main())", "study"]


def run():
    return [sweep("wls", "cv"), sweep("cv", "wls")]


def sweep(first, second):
    with tempfile.TemporaryDirectory() as folder:
        # Otherwise the first job would also pay for compiling, which flatters the ratio.
        warm_up = ["split.end=2014-04-01", "hierarchy=coarse", "draws=20", "reconciler=cv"]
        _study([*warm_up, "cache.enabled=false", "out=warm"], folder)
        log = _study(["-m", f"reconciler={first},{second}", "cache.path=cache", "out=out"], folder)
        slow, fast = map(float, re.findall(r"^job \d: done after ([\d.]+) s", log, re.MULTILINE))
        scores = [pd.read_csv(Path(folder, "out", job, "scores.csv")) for job in "01"]
    base = [table[table["scheme"] == "base"] for table in scores]
    return Line(
        f"Second job ({second}) of a sweep over reconcilers",
        fast,
        goal=5,
        peer=f"first job ({first})",
        peer_seconds=slow,
        agrees=len(base[0]) > 0 and base[0].equals(base[1]),
    )


def _study(words, folder):
    ended = subprocess.run([*STUDY, *words], cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    return ended.stderr
