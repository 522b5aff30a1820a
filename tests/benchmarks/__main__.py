"""Runs the benchmarks and prints one row for each measurement."""

import argparse
import importlib
import sys
from pathlib import Path

from tests.benchmarks.measure import Line


def row(line: Line) -> str:
    if line.peer_seconds is None:
        met, result = line.seconds < line.goal, f"goal under {line.goal:g} s"
    else:
        ratio = line.peer_seconds / line.seconds
        met = ratio >= line.goal
        result = f"{line.peer} {line.peer_seconds:.4g} s: {ratio:.1f}x, goal {line.goal:g}x"
    parts = [f"{'met ' if met else 'MISS'}  {line.work}: {line.seconds:.4g} s", result]
    if line.first_call_seconds is not None:
        parts.append(f"first call, with compiling or loading, {line.first_call_seconds:.3g} s")
    parts += [] if line.agrees else ["RESULTS DISAGREE"]
    return "; ".join(filter(None, [*parts, line.note]))


def main() -> int:
    known = sorted(path.stem for path in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(known)}")
    arguments = parser.parse_args()
    agree = True
    for name in arguments.names or known:
        for line in importlib.import_module(f"tests.benchmarks.{name}").run():
            print(row(line), flush=True)
            agree &= line.agrees
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
