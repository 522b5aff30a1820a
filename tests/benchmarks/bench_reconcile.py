"""Bounded reconciliation beside hierarchicalforecast's, and `wls` on a very large hierarchy."""

import json
import resource
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

import reconcast as rc
from reconcast.core import thread_count
from tests.benchmarks.measure import Line, timed

DRAWS = 1000
ORIGINS = 20
SERIES = 10_000
MEMORY_GOAL_GB = 2


def run():
    return [bounded_draws(), *map(large_hierarchy, ("tree", "grouped", "cross-temporal"))]


def bounded_draws():
    """Each side fits and reconciles one origin per call, by least squares with a floor of 0."""
    from hierarchicalforecast.methods import MinTrace

    from tests.benchmarks.real import base_forecasts

    hierarchy, samples, actuals, _ = base_forecasts(180, DRAWS)
    complete = np.flatnonzero(np.isfinite(actuals).all(axis=1))
    chosen = complete[:: len(complete) // ORIGINS][:ORIGINS]
    ranked, actuals = np.sort(samples[chosen]), actuals[chosen]

    def ours():
        return np.vstack(
            [rc.reconcile(y[None], hierarchy, "stacked", "wls", bounds=(0, None)) for y in ranked]
        )

    def theirs(origins):
        peer = MinTrace("ols", nonnegative=True, num_threads=thread_count())
        return np.stack([peer.fit_predict(S=hierarchy.S, y_hat=y)["mean"] for y in origins])

    result, seconds, first = timed(ours)
    with warnings.catch_warnings(action="ignore"):  # The peer's solver remarks on its own input.
        theirs(ranked[:1, :, :10])
        expected, peer_seconds, _ = timed(lambda: theirs(ranked), repeats=0)
    # The two solve the same problem in the draws where the floor is not reached.
    free = (result[:, hierarchy.bottom] > 0).all(axis=1)
    gap = np.abs(result - expected).max(axis=1)[free].max()
    crps, peer_crps = (
        hierarchy.level_means(rc.score(draws, actuals, "crps").mean(axis=0)).mean()
        for draws in (result, expected)
    )
    return Line(
        f"Reconciling {DRAWS:,} bounded draws",
        seconds / ORIGINS,
        goal=50,
        peer="hierarchicalforecast",
        peer_seconds=peer_seconds / ORIGINS,
        first_call_seconds=first / ORIGINS,
        agrees=bool(gap < 1e-3),
        note=f"CRPS {crps:.5f} by clipping and {peer_crps:.5f} by a programme per draw, over "
        f"{ORIGINS} origins; {1 - free.mean():.0%} of draws reach the floor, and the others differ "
        f"by up to {gap:.1g} MW",
    )


def large_hierarchy(kind):
    """In a process of its own, so that the peak memory is this work's."""
    command = [sys.executable, "-m", "tests.benchmarks.bench_reconcile", kind]
    output = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    series, seconds, peak, residual = json.loads(output)
    return Line(
        f"wls on {series:,} simulated bottom nodes x {DRAWS:,} draws, {kind}",
        seconds,
        goal=10,
        agrees=residual < 1e-9,
        note=f"peak memory {peak:.2f} GB, goal under {MEMORY_GOAL_GB}"
        + " (MISS)" * (peak >= MEMORY_GOAL_GB),
    )


def measure_large(kind):
    units = np.arange(420 if kind == "cross-temporal" else SERIES)
    labels = {"region": units // 1000, "farm": units // 20, "unit": units}
    if kind == "grouped":
        labels = {"store": units // 100, "product": units % 100}
    rng = np.random.default_rng(0)

    def build():
        series = rc.Hierarchy.from_labels(labels, grouped=kind == "grouped")
        timely = kind == "cross-temporal"
        return rc.Hierarchy.product(series, rc.Hierarchy.temporal(24)) if timely else series

    hierarchy = build()
    samples = rng.uniform(0.5, 1.5, (1, hierarchy.n_nodes, DRAWS))
    samples *= (hierarchy.matrix @ rng.uniform(1, 50, hierarchy.n_bottom))[:, None]
    result, seconds, _ = timed(lambda: rc.reconcile(samples, build(), "ranked", "wls"), repeats=0)
    # Least squares leaves residuals that are orthogonal to the weighted columns of S.
    weighted = hierarchy.matrix.T @ sparse.diags_array(hierarchy.scaled_by(samples).sizes ** -2)
    largest = samples[0].max(axis=1)
    residual = np.abs(weighted @ (largest - result[0, :, -1]) / (weighted @ largest)).max()
    return hierarchy.n_bottom, seconds, peak_gb(), residual


def peak_gb():
    """On Linux, `ru_maxrss` would include the peak of the process that started this one."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    print(json.dumps(measure_large(sys.argv[1])))
