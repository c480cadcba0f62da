"""What controllers have logged, as a table, a file and the report's horizons."""

from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Entries = list[tuple[float, dict[str, Any]]]  # a train's: the time, and the signals
MOST_HORIZONS = 20_000  # on the page
HORIZON = ("horizon_s", "predicted_speed_ms")


def log_frame(ids: list[str], logs: dict[int, Entries]) -> "pd.DataFrame":
    """A row for each train and step. A name that is logged twice in a step keeps its last value."""
    import pandas as pd

    rows: dict[tuple[int, float], dict[str, Any]] = {}
    for number, entries in sorted(logs.items()):
        for time, signals in entries:
            key = {"train": ids[number], "time_s": round(time, 9)}
            rows.setdefault((number, time), key.copy()).update(signals | key)
    return pd.DataFrame(list(rows.values()), columns=None if rows else ["train", "time_s"])


def flattened(log: "pd.DataFrame") -> "pd.DataFrame":
    """Each array as its values with spaces between them."""

    def cell(value: Any) -> Any:
        return (
            " ".join(map(str, value.ravel().tolist())) if isinstance(value, np.ndarray) else value
        )

    return log.map(cell)


def horizons(log: "pd.DataFrame") -> dict[str, list[Any]]:
    """By train: each time, the times of its horizon, and the speeds predicted for those."""
    found: dict[str, list[Any]] = {}
    if set(HORIZON) <= set(log.columns):
        rows = log[["train", "time_s", *HORIZON]].dropna()
        for train, time, *arrays in rows.to_numpy()[:: max(1, ceil(len(rows) / MOST_HORIZONS))]:
            if np.ndim(arrays[0]) == 1 and np.shape(arrays[0]) == np.shape(arrays[1]):
                rounded = np.nan_to_num(np.array(arrays, float)).round(2).tolist()
                found.setdefault(train, []).append([time, *rounded])
    return found
