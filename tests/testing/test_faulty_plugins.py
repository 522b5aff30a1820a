"""Each check fails for a plugin with the fault that it looks for, and passes without it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from reconcast import testing
from reconcast.core import (
    TARGET,
    DensityModel,
    FitError,
    FittedConverter,
    FittedDensity,
    FittedReconciler,
    FittedScheme,
    Floats,
    PowerConverter,
    Reconciler,
    SampleScheme,
    Scorer,
    WeightOptimizer,
    WeightSolution,
    thread_count,
)
from tests.packages import failed_checks

STATE = np.random.default_rng(0)


@dataclass(frozen=True)
class Spoiler:
    """Does to a sound result what the named fault would."""

    fault: str = ""

    def spoiled(self, result, given):
        match self.fault:
            case "shapes":
                return result[..., None]
            case "finite_values":
                return result * np.nan
            case "seeding":
                return result + 1e-3 * STATE.random()
            case "untouched_inputs":
                given[...] = given + 1
            case "chunking":
                return result + len(result)
            case "no_look_ahead":
                return result + np.nanmean(given[-1])
            case "threads":
                return result + 1e-3 * thread_count()
            case "save_and_load":
                return result + vars(self).get("hidden", 0)
        return result

    def fitted(self):
        fitted = replace(self)
        vars(fitted)["hidden"] = 1e-3
        return fitted


@dataclass(frozen=True)
class SpoiledDensity(Spoiler, DensityModel, FittedDensity):
    """Noise around the last measurement."""

    level: float = 0.0

    def fit(self, series, rng):
        if self.fault == "refuses":
            raise FitError("it likes no data")
        if self.fault == "fits_on_later_covariates" and series.covariates:
            return replace(self, level=series.covariates.values.mean())
        return self.fitted()

    def simulate(self, series, origins, draws, rngs):
        steps, blocks = series.steps[TARGET], series.blocks[TARGET]
        now = steps[origins.cutoff - 1]
        if self.fault == "no_look_ahead":
            now = steps[origins.cutoff]
        elif self.fault == "ignores_the_gap":
            now = steps[origins.start - 1]
        elif self.fault == "reads_an_unfinished_block":
            now = blocks[origins.cutoff - 1]
        elif self.fault == "scales_by_all_data":
            now = now / np.nanstd(steps)
        elif self.fault == "reads_the_newest_issue" and series.covariates:
            now = series.covariates.values[-1, origins.start + 12, 0]
        elif self.fault == "shares_a_generator":
            rngs = [rngs[0]] * len(rngs)
        if self.fault != "forgets_outages":
            now = np.nan_to_num(now)
        noise = np.stack([rng.random((series.horizon, draws)) for rng in rngs])
        paths = self.level + now[:, None, None] + noise
        return {TARGET: paths if self.fault == "no_look_ahead" else self.spoiled(paths, steps)}


@dataclass(frozen=True)
class SpoiledConverter(Spoiler, PowerConverter, FittedConverter):
    """The speed itself."""

    def fit(self, series, drivers):
        return self.fitted()

    def convert(self, paths, rngs):
        return self.spoiled(paths["speed"].copy(), paths["speed"])


@dataclass(frozen=True)
class SpoiledScheme(Spoiler, SampleScheme, FittedScheme):
    """The draws as they are."""

    def fit(self, task):
        return self.fitted()

    def join(self, samples, rngs):
        factor = 2 if self.fault == "changes_draws" else 1
        return self.spoiled(factor * samples, samples)


@dataclass(frozen=True)
class SpoiledReconciler(Spoiler, Reconciler, FittedReconciler):
    """The bottom nodes."""

    bottom: Floats | None = None

    def fit(self, task):
        if self.fault == "fills_in_actuals":
            np.nan_to_num(task.validation.actuals, copy=False)
        if self.fault == "keeps_a_function":
            return replace(self, bottom=(task.hierarchy.bottom, np.sort))
        if self.fault == "returns_a_matrix":
            return task.hierarchy.S.T
        return replace(self, bottom=(task.hierarchy.bottom,)).fitted()

    def __post_init__(self):
        pass

    def apply(self, joint):
        return self.spoiled(joint[:, self.bottom[0]], joint)


@dataclass(frozen=True)
class SpoiledScorer(Spoiler, Scorer):
    """The squared error of the mean."""

    def statistics(self, cases):
        errors = cases.samples.mean(axis=-1) - cases.actuals
        if self.fault == "centres_sorted_draws":
            cases.sorted[...] -= cases.actuals[..., None]
        return self.spoiled(errors[..., None] ** 2, cases.samples)

    def gradient(self, cases):
        errors = cases.samples.mean(axis=-1) - cases.actuals
        slope = (1 if self.fault == "wrong_gradient" else 2) / cases.samples.shape[-1]
        return errors**2, np.broadcast_to(slope * errors[..., None], cases.samples.shape)


@dataclass(frozen=True)
class SpoiledOptimizer(Spoiler, WeightOptimizer):
    """The last start."""

    def optimize(self, problem, rng):
        weights = problem.starts[-1] + (self.fault == "infeasible")
        return WeightSolution(self.spoiled(weights, problem.starts))


SUITES = {
    SpoiledDensity: testing.DensityModelSuite,
    SpoiledConverter: testing.PowerConverterSuite,
    SpoiledScheme: testing.SampleSchemeSuite,
    SpoiledReconciler: testing.ReconcilerSuite,
    SpoiledScorer: testing.ScorerSuite,
    SpoiledOptimizer: testing.WeightOptimizerSuite,
}
MESSAGES = {
    "shapes": "not an array of shape",
    "finite_values": "NaN or infinite",
    "seeding": "differs between two runs",
    "untouched_inputs": "changed its input",
    "chunking": "which origins share a call",
    "no_look_ahead": "from the origin's cutoff on",
    "threads": "number of threads",
    "save_and_load": "after saving and loading",
}


def suite_for(plugin, suite=None):
    return type("Suite", (suite or SUITES[type(plugin)],), {"plugin": plugin})()


@pytest.mark.parametrize("kind", SUITES)
def test_a_sound_plugin_passes(kind):
    assert failed_checks(suite_for(kind())) == {}


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (kind, fault)
        for kind in SUITES
        for fault in MESSAGES
        if hasattr(SUITES[kind], f"test_{fault}")
    ],
)
def test_each_check_catches_its_fault_in_each_contract(kind, fault):
    plugin = kind(fault)
    if kind in (SpoiledScorer, SpoiledOptimizer):
        plugin = plugin.fitted()
    with pytest.raises(AssertionError, match=MESSAGES[fault]):
        getattr(suite_for(plugin), f"test_{fault}")()


@pytest.mark.parametrize(
    ("plugin", "check", "message"),
    [
        (SpoiledDensity("ignores_the_gap"), "no_look_ahead", "cutoff"),
        (SpoiledDensity("reads_an_unfinished_block"), "no_look_ahead", "cutoff"),
        (SpoiledDensity("scales_by_all_data"), "no_look_ahead", "cutoff"),
        (SpoiledDensity("reads_the_newest_issue"), "no_look_ahead", "cutoff"),
        (SpoiledDensity("fits_on_later_covariates"), "no_look_ahead", "covariates issued after"),
        (SpoiledDensity("shares_a_generator"), "chunking", "own generator"),
        (SpoiledDensity("forgets_outages"), "finite_values", "NaN"),
        (SpoiledScheme("changes_draws"), "draws_are_only_rearranged", "keep each node's draws"),
        (SpoiledReconciler("fills_in_actuals"), "untouched_inputs", "task.validation.actuals"),
        (SpoiledReconciler("keeps_a_function"), "save_and_load", "cannot be saved"),
        (SpoiledScorer("centres_sorted_draws"), "untouched_inputs", "sorted"),
        (SpoiledScorer("wrong_gradient"), "gradient", "does not match"),
        (SpoiledOptimizer("infeasible"), "feasible_weights", "limits"),
    ],
    ids=lambda value: getattr(value, "fault", ""),
)
def test_a_subtle_fault_fails_its_own_check_alone(plugin, check, message):
    failed = failed_checks(suite_for(plugin))
    assert list(failed) == [f"test_{check}"]
    assert message in failed[f"test_{check}"]


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (SpoiledDensity("refuses"), "(?s)accepts none.*likes no data"),
        (SpoiledReconciler("returns_a_matrix"), "must return a FittedReconciler"),
    ],
)
def test_a_plugin_that_never_fits_does_not_pass(plugin, message):
    with pytest.raises(AssertionError, match=message):
        suite_for(plugin).test_finite_values()


def test_a_plugin_needs_a_summary_and_a_usable_name():
    @dataclass(frozen=True)
    class Undescribed(SpoiledScorer):
        pass

    @dataclass(frozen=True)
    class Dotted(SpoiledScorer):
        """Has a summary."""

        name = "my.scorer"

    for plugin, message in ((Undescribed(), "needs a docstring"), (Dotted(), "another name")):
        with pytest.raises(AssertionError, match=message):
            suite_for(plugin, testing.ScorerSuite).test_declaration()


@pytest.mark.parametrize("plugin", ["mae", SpoiledScorer])
def test_a_suite_takes_a_name_or_a_class(plugin):
    assert failed_checks(suite_for(plugin, testing.ScorerSuite)) == {}
