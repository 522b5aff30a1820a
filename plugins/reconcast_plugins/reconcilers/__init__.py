"""Reconcilers."""

from reconcast.core import Reconciler, hookimpl


@hookimpl
def reconcast_reconcilers() -> list[type[Reconciler]]:
    return []
