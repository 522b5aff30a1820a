"""Errors and warnings that are meant for users."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches


class ReconcastError(ValueError):
    """Something a user can fix. The message says what is wrong, where, and how to fix it."""


class PluginError(ReconcastError):
    """A plugin broke its contract, or could not be loaded."""


class FitError(ReconcastError):
    """A model cannot serve this data. A study drops that candidate and records why."""


class ReconcastWarning(UserWarning):
    """Base of all named warnings."""


_INSIDE = ("reconcast", "reconcast_plugins", "contextlib")
_collected: ContextVar[list[ReconcastWarning] | None] = ContextVar("collected", default=None)


def warn(warning: ReconcastWarning) -> None:
    """Tell the user: in the run's notes if a run is collecting them, else as a Python warning."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(warning, stacklevel=_callers_level())
    else:
        collected.append(warning)


def _callers_level() -> int:
    """The stack level of the user's own line, which is where Python should point."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    return level


@contextmanager
def collect_warnings() -> Iterator[list[ReconcastWarning]]:
    """Gather what `warn` is given. Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[ReconcastWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> ReconcastError:
    """The error for a name that is not among the valid ones."""
    names = list(valid)
    close = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return ReconcastError(f"Unknown {kind} '{name}'.{hint} Choose from: {listed or '(none)'}.")
