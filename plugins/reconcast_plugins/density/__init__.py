"""Density models."""

from reconcast.core import DensityModel, hookimpl
from reconcast_plugins.density.garch.models import Garch


@hookimpl
def reconcast_density_models() -> list[type[DensityModel]]:
    return [Garch]
