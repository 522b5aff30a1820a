"""Keeps fitted models and base forecasts between runs, by a hash of all that shapes them."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import os
import sys
import time
import zipfile
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from reconcast.core import ReconcastWarning, warn
from reconcast.core.contracts import Plugin
from reconcast.core.errors import PluginError, collect_warnings
from reconcast.core.registry import installed
from reconcast.core.state import encode
from reconcast.pipeline.archive import read_content, read_manifest, write_archive
from reconcast.pipeline.settings import CacheSettings

T = TypeVar("T")
CACHE_VARIABLE = "RECONCAST_CACHE"
_SUFFIX = ".entry"
_ABANDONED_SECONDS = 3600
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "arch", "statsmodels", "lightgbm")


class CacheWarning(ReconcastWarning):
    """The cache cannot be used; results are computed afresh."""


def fingerprint(value: Any) -> str:
    """A hash of anything that can be saved."""
    arrays: list[np.ndarray] = []
    digest = hashlib.sha256(json.dumps(encode(value, arrays)).encode())
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


class Cache:
    """Without a folder it stores nothing."""

    def __init__(self, folder: Path | None = None, size: float = 0, scope: str = "") -> None:
        self._folder, self.size, self._scope = folder, size, scope

    @classmethod
    def open(cls, settings: CacheSettings, plugins: Iterable[Plugin], inputs: Any) -> Cache:
        """The cache for results that depend on these plugins and inputs."""
        plugins = list(plugins)
        entries = [installed().entries[plugin.group].get(plugin.name) for plugin in plugins]
        # The code of a class from a script or notebook cannot be hashed, so edits would be missed.
        packaged = all(e and e.plugin is type(p) for e, p in zip(entries, plugins, strict=True))
        if not (settings.enabled and packaged):
            return cls()
        home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "reconcast"
        folder = Path(settings.path or os.environ.get(CACHE_VARIABLE) or home).expanduser()
        packages = {"reconcast", *(type(p).__module__.partition(".")[0] for p in plugins)}
        code = [_source_hash(package) for package in sorted(packages)]
        versions = [metadata.version(name) for name in _NUMERICAL_LIBRARIES]
        versions += [entry.version for entry in entries if entry]
        return cls(folder, settings.size_gb * 1e9, fingerprint([code, versions, plugins, inputs]))

    def identify(self, value: Any) -> str | None:
        """A short stand-in for `value` in keys, or None if nothing is being stored."""
        return None if self._folder is None else fingerprint(value)

    def get(self, key: Any, compute: Callable[[], T]) -> T:
        """The stored result of `compute`, with its warnings. Calls must not be nested."""
        if self._folder is None:
            return compute()
        name = fingerprint([self._scope, key])
        path = self._folder / f"{name}{_SUFFIX}"
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._lock(self._folder, name))
            except OSError as error:
                self._give_up(error)
                return compute()
            entry = _read(path)
            if entry is None:
                with collect_warnings() as raised:
                    value = compute()
                entry = value, [(type(warning).__name__, str(warning)) for warning in raised]
                self._write(path, entry)
        for kind, message in entry[1]:
            warn(_warning_class(kind)(message))
        return entry[0]

    @staticmethod
    def _lock(folder: Path, name: str) -> contextlib.AbstractContextManager[Any]:
        """Makes a second job wait for a result rather than compute it too."""
        from filelock import FileLock

        (folder / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(folder / "locks" / name[:3])

    def _write(self, path: Path, entry: Any) -> None:
        try:
            write_archive(path, entry, {}, compress=False)
            _evict(path.parent, self.size)
        except (OSError, PluginError) as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._folder = None
        warn(CacheWarning(f"Nothing is cached: {error} See cache.path and cache.enabled."))


def _read(path: Path) -> Any:
    """The entry, or None if it is absent or damaged in any way."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        entry = read_content(archive, read_manifest(archive))
        os.utime(path)
        return entry
    return None


def _evict(folder: Path, size: float) -> None:
    """Removes the least recently used entries beyond `size` bytes, and what killed jobs left."""
    entries, abandoned = [], time.time() - _ABANDONED_SECONDS
    for path in folder.iterdir():
        with contextlib.suppress(FileNotFoundError):
            status = path.stat()
            if path.suffix == _SUFFIX:
                entries.append((status.st_mtime, status.st_size, path))
            elif path.match(f".*{_SUFFIX}.*.partial") and status.st_mtime < abandoned:
                path.unlink()
    for _, entry_size, path in sorted(entries, reverse=True):
        size -= entry_size
        if size < 0:
            path.unlink(missing_ok=True)


def _warning_class(name: str) -> type[ReconcastWarning]:
    known = {kind.__name__: kind for kind in ReconcastWarning.__subclasses__()}
    return known.get(name, ReconcastWarning)


@functools.cache
def _source_hash(package: str) -> str:
    module = sys.modules[package]
    folders = [Path(folder) for folder in getattr(module, "__path__", [])]
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    digest = hashlib.sha256()
    for file in files or [Path(str(module.__file__))]:
        digest.update(file.read_bytes())
    return digest.hexdigest()
