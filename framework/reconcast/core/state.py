"""Objects as plain data, so that any plugin can be saved without pickle."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from reconcast.core.errors import PluginError

_classes: dict[str, type] = {}


class Saveable:
    """A dataclass whose fields are arrays, numbers, text, containers of them or other Saveables.

    It is stored under its top-level package and class name, so it may move between modules.
    Loading never imports anything: the class must be defined once its plugin is loaded.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _classes[_stored_name(cls)] = cls


def _stored_name(cls: type) -> str:
    return f"{cls.__module__.partition('.')[0]}.{cls.__name__}"


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` as JSON data. Its arrays are appended to `arrays` and referred to by position."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, Mapping):
        return {"dict": encode([[key, item] for key, item in value.items()], arrays)}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if sparse.issparse(value):
        rows = sparse.csr_array(value)
        return {"sparse": encode([rows.data, rows.indices, rows.indptr, rows.shape], arrays)}
    if isinstance(value, Saveable) and dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: encode(getattr(value, name), arrays) for name in names}
        return {"class": _stored_name(type(value)), "fields": fields}
    raise PluginError(
        f"A {type(value).__module__}.{type(value).__name__} cannot be saved. Plugins and fitted "
        "objects must be dataclasses that hold arrays, numbers, text and containers of them."
    )


def decode(data: Any, arrays: list[np.ndarray]) -> Any:
    """The reverse of `encode`."""
    if isinstance(data, list):
        return [decode(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    if "tuple" in data:
        return tuple(decode(data["tuple"], arrays))
    if "dict" in data:
        return dict(decode(data["dict"], arrays))
    if "array" in data:
        return arrays[data["array"]]
    if "sparse" in data:
        *parts, shape = decode(data["sparse"], arrays)
        matrix = sparse.csr_array(tuple(parts), shape=shape)
        matrix.check_format()
        return matrix
    if data["class"] not in _classes:
        package, _, name = data["class"].partition(".")
        raise PluginError(
            f"It needs '{name}' from the plugin package '{package}', which is not loaded. "
            "Install that package or switch it back on; `reconcast plugins` lists what is loaded."
        )
    fields = {name: decode(item, arrays) for name, item in data["fields"].items()}
    return _classes[data["class"]](**fields)
