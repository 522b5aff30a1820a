"""Finds installed plugins and builds them by name."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pluggy

from reconcast.core.contracts import P, Plugin
from reconcast.core.errors import PluginError, ReconcastError, unknown_name
from reconcast.core.hooks import HOOK_OF, PROJECT, Hooks
from reconcast.core.options import build

DISABLE_VARIABLE = "RECONCAST_DISABLE"


@dataclass(frozen=True)
class Entry:
    plugin: type[Plugin]
    package: str
    version: str


class Registry:
    """Plugin classes by config group and name, and a message for each one that failed to load.

    `disabled` holds package names, plugin names, or `package:plugin`.
    """

    def __init__(self, points: Iterable[metadata.EntryPoint], disabled: Iterable[str] = ()) -> None:
        self.entries: dict[str, dict[str, Entry]] = {contract.group: {} for contract in HOOK_OF}
        self.failures: list[str] = []
        off = {_normalised(name) for name in disabled}
        for point in points:
            package, version = (point.dist.name, point.dist.version) if point.dist else ("?", "?")
            if _normalised(package) in off:
                continue
            try:
                plugins = _plugins_of(point.load())
            except (Exception, SystemExit) as error:
                self.failures.append(
                    f"The plugin '{point.name}' of package '{package}' failed to load and is "
                    f"left out ({type(error).__name__}: {error})."
                )
                continue
            for plugin in plugins:
                if not off & {_normalised(plugin.name), _normalised(f"{package}:{plugin.name}")}:
                    self._add(Entry(plugin, package, version))

    def _add(self, entry: Entry) -> None:
        group, name = entry.plugin.group, entry.plugin.name
        first = self.entries[group].setdefault(name, entry)
        if first.plugin is not entry.plugin:
            raise PluginError(
                f"The packages '{first.package}' and '{entry.package}' both offer the {group} "
                f"'{name}'. Uninstall one, or set {DISABLE_VARIABLE}={entry.package}:{name}."
            )

    def build(self, contract: type[P], choice: Any, options: Mapping[str, Any] | None = None) -> P:
        """A plugin from its name or class and options. An instance is returned as it is."""
        if isinstance(choice, contract):
            return choice
        if isinstance(choice, str):
            known = self.entries[contract.group]
            if choice not in known:
                error = unknown_name(contract.group, choice, known)
                raise ReconcastError(" ".join([str(error), *self.failures]))
            choice = known[choice].plugin
        if not (isinstance(choice, type) and issubclass(choice, contract)):
            raise ReconcastError(
                f"{contract.group} takes the name, class or instance of a {contract.__name__}, "
                f"not {choice!r}."
            )
        _check_class(choice, contract)
        return build(choice, options or {}, f"{contract.group}.{choice.name}.")


@functools.cache
def installed() -> Registry:
    """The plugins of this environment, found on first use so that sweep workers find them too."""
    points = sorted(metadata.entry_points(group=PROJECT), key=lambda point: point.value)
    return Registry(points, os.environ.get(DISABLE_VARIABLE, "").split(","))


def _plugins_of(module: object) -> list[type[Plugin]]:
    # A manager per entry point, since pluggy lets one failure or repeated name hide the others.
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(Hooks)
    manager.register(module)
    manager.check_pending()
    plugins = []
    for contract, hook in HOOK_OF.items():
        for offered in getattr(manager.hook, hook)():
            for plugin in offered:
                _check_class(plugin, contract)
                plugins.append(plugin)
    return plugins


def _check_class(plugin: Any, contract: type[Plugin]) -> None:
    if not (isinstance(plugin, type) and issubclass(plugin, contract)):
        raise PluginError(f"{plugin!r} is not a subclass of {contract.__name__}.")
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(plugin.__abstractmethods__))
        raise PluginError(f"The {contract.group} '{plugin.name}' does not define: {missing}.")
    if not dataclasses.is_dataclass(plugin):
        raise PluginError(f"The {contract.group} '{plugin.name}' must be a @dataclass.")


def _normalised(name: str) -> str:
    return name.strip().lower().replace("-", "_")
