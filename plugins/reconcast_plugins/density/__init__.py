"""Density models."""

from reconcast.core import DensityModel, hookimpl


@hookimpl
def reconcast_density_models() -> list[type[DensityModel]]:
    return []
