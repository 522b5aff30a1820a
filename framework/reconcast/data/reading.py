"""Files or a DataFrame to a Dataset."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from reconcast.core import ReconcastError
from reconcast.data.dataset import Dataset
from reconcast.data.settings import DataSettings

EXAMPLE = Path(__file__).parent / "example" / "la_haute_borne.csv"


def read(
    settings: DataSettings,
    step: pd.Timedelta,
    frame: pd.DataFrame | None = None,
    weather_frame: pd.DataFrame | None = None,
) -> Dataset:
    """Read a clean table with `time` and `power`; without a path or frame, the example farm."""
    clock = ""
    if frame is None:
        if not settings.path:
            settings, clock = replace(settings, unit="MW", capacity=settings.capacity or 8.2), "UTC"
        frame = pd.read_csv(settings.path[0] if settings.path else EXAMPLE)
    missing = [name for name in ("time", "power", *settings.covariates) if name not in frame]
    if missing:
        raise ReconcastError(f"The data has no column '{missing[0]}'.")
    frame = frame.assign(time=pd.to_datetime(frame["time"]).dt.as_unit("us"))
    frame = frame.set_index("time").asfreq(step).reset_index()
    covariates = [str(name) for name in settings.covariates]
    capacity = settings.capacity or {}
    return Dataset(
        table=frame[[name for name in ("time", "power", "speed", "direction") if name in frame]],
        step=step,
        settings=settings,
        weather=frame[["time", *covariates]] if covariates else None,
        angles=tuple(name for name in covariates if "dir" in name),
        unit=settings.unit or "",
        clock=clock,
        capacity=capacity if isinstance(capacity, dict) else {"total": capacity},
    )
