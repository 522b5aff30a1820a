"""Scorers."""

from reconcast.core import Scorer, hookimpl


@hookimpl
def reconcast_scorers() -> list[type[Scorer]]:
    return []
