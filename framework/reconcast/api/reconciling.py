"""Makes any model's forecasts coherent."""

from __future__ import annotations

from typing import Any

import numpy as np

from reconcast.core import (
    Bounds,
    Floats,
    Hierarchy,
    Reconciler,
    SampleScheme,
    Validation,
    WeightOptimizer,
)
from reconcast.core.arrays import checked_array
from reconcast.core.registry import installed
from reconcast.pipeline.method import Method, MethodFitter
from reconcast.pipeline.toolbox import Toolbox


def fit_reconciler(
    hierarchy: Hierarchy,
    scheme: Any = "ranked",
    reconciler: Any = "wls",
    *,
    validation: Any = None,
    bounds: Any = None,
    optimizer: Any = None,
    seed: int = 0,
) -> Method:
    """Fit a scheme and a reconciler once, to apply them to many forecasts."""
    build = installed().build
    past = None
    if validation is not None:
        axes = {"origin": None, "node": hierarchy.n_nodes}
        samples = checked_array(validation[0], "past_samples", {**axes, "draw": None})
        actuals = checked_array(
            validation[1], "past_actuals", {**axes, "origin": len(samples)}, allow_nan=True
        )
        past = Validation(samples, actuals, np.arange(len(samples), dtype=float))
        hierarchy = hierarchy.scaled_by(actuals)
    tools = Toolbox([] if optimizer is None else [build(WeightOptimizer, optimizer)])
    limits = Bounds.of(bounds, hierarchy.n_bottom)
    fitter = MethodFitter(build(SampleScheme, scheme), hierarchy, limits, past, seed, tools)
    return fitter.fit(build(Reconciler, reconciler))


def reconcile(
    samples: Any,
    hierarchy: Hierarchy,
    scheme: Any = "ranked",
    reconciler: Any = "wls",
    **options: Any,
) -> Floats:
    """Coherent samples with axes (origin, node, draw)."""
    axes = {"origin": None, "node": hierarchy.n_nodes, "draw": None}
    samples = checked_array(samples, "samples", axes)
    if options.get("validation") is None:
        hierarchy = hierarchy.scaled_by(samples)
    method = fit_reconciler(hierarchy, scheme, reconciler, **options)
    return method.apply(samples, range(len(samples)))
