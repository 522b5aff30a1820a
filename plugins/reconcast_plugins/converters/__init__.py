"""Power curves."""

from reconcast.core import PowerConverter, hookimpl


@hookimpl
def reconcast_converters() -> list[type[PowerConverter]]:
    return []
