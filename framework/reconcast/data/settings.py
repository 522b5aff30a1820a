"""The `data.*` settings. Imports stay light here, since `--help` needs this module."""

from dataclasses import dataclass, field
from typing import Literal

from reconcast.core import Saveable

Column = str | int
"""A column's name, or its position counted from 1."""


@dataclass(frozen=True)
class DataSettings(Saveable):
    """How to read a user's files. None means that the reader works it out."""

    path: tuple[str, ...] = ()
    time: tuple[Column, ...] = ()
    power: tuple[Column, ...] = ()
    speed: tuple[Column, ...] = ()
    direction: tuple[Column, ...] = ()
    series: Column | None = None
    series_by_file: bool = False
    combine: Literal["total", "hierarchy", "separate"] = "total"
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    covariates: tuple[Column, ...] = ()
    weather: tuple[str, ...] = ()
    issued: Column | None = None
    unit: str | None = None
    capacity: float | dict[str, float] | None = None
    bounded: bool = True
    stamp: Literal["start", "end"] = "start"
    timezone: str | None = None
