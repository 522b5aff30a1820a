"""The hooks: one per contract, and each only returns plugin classes."""

from collections.abc import Iterable

import pluggy

from reconcast.core.contracts import (
    DensityModel,
    Plugin,
    PowerConverter,
    Reconciler,
    SampleScheme,
    Scorer,
    WeightOptimizer,
)

PROJECT = "reconcast"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


class Hooks:
    @hookspec
    def reconcast_density_models(self) -> Iterable[type[DensityModel]]:
        raise NotImplementedError

    @hookspec
    def reconcast_converters(self) -> Iterable[type[PowerConverter]]:
        raise NotImplementedError

    @hookspec
    def reconcast_schemes(self) -> Iterable[type[SampleScheme]]:
        raise NotImplementedError

    @hookspec
    def reconcast_reconcilers(self) -> Iterable[type[Reconciler]]:
        raise NotImplementedError

    @hookspec
    def reconcast_scorers(self) -> Iterable[type[Scorer]]:
        raise NotImplementedError

    @hookspec
    def reconcast_optimizers(self) -> Iterable[type[WeightOptimizer]]:
        raise NotImplementedError


HOOK_OF: dict[type[Plugin], str] = {
    DensityModel: "reconcast_density_models",
    PowerConverter: "reconcast_converters",
    SampleScheme: "reconcast_schemes",
    Reconciler: "reconcast_reconcilers",
    Scorer: "reconcast_scorers",
    WeightOptimizer: "reconcast_optimizers",
}
