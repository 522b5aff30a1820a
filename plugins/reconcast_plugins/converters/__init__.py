"""Power curves."""

from reconcast.core import PowerConverter, hookimpl
from reconcast_plugins.converters.kde import Kde


@hookimpl
def reconcast_converters() -> list[type[PowerConverter]]:
    return [Kde]
