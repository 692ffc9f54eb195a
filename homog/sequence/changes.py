"""What has changed, at a station, between a result and the present records and decisions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from homog.archive.comparison.difference import differs
from homog.network.stored import OUTDATED, has_fit
from homog.options import Decision
from homog.schema import PROVIDERS_FLAGS, station_positions, variables_of


def has_new_data(result: xr.Dataset, records: xr.Dataset, station: str, time: np.ndarray) -> bool:
    """Whether the station's values at these times, its position or its history are not those in the result."""
    if records.attrs["frequency"] != result.attrs["frequency"] or variables_of(records) != variables_of(result):
        return True
    revised = (has_new_values(result, records, station, name, time) for name in variables_of(records))
    return any(revised) or has_new_metadata(result, records, station) or bool(outdated_variables(result, station))


def outdated_variables(result: xr.Dataset, station: str) -> list[str]:
    """Those in which an update has brought months that were not searched for breaks."""
    (row,) = station_positions(result, [station])
    fitted = (name for name in variables_of(result) if has_fit(result, name))
    return [name for name in fitted if result[f"{name}_fit_fingerprint"].values[row] == OUTDATED]


def has_new_values(result: xr.Dataset, records: xr.Dataset, station: str, name: str, time: np.ndarray) -> bool:
    def series(dataset: xr.Dataset, key: str, blank: float) -> np.ndarray:
        (row,) = station_positions(dataset, [station])
        return dataset[key][row].reindex(time=time, fill_value=blank).values

    values = series(result, f"{name}_raw", np.nan), series(records, name, np.nan)
    flags = series(result, f"{name}_flag", 0), series(records, f"{name}_flag", 0)
    return bool(is_revised(*values, *flags).any())


def is_revised(old: np.ndarray, new: np.ndarray, old_flag: np.ndarray, new_flag: np.ndarray) -> np.ndarray:
    """Where the provider's value or flags differ."""
    return differs(old, new) | ((old_flag ^ new_flag) & int(PROVIDERS_FLAGS) != 0)


def has_new_metadata(result: xr.Dataset, records: xr.Dataset, station: str) -> bool:
    """Another position or history, or another role."""

    def place(dataset: xr.Dataset) -> np.ndarray:
        return np.array(
            [
                dataset[key].values[station_positions(dataset, [station])]
                for key in ("lat", "lon", "elevation", "reference_only")
            ]
        )

    return bool(differs(place(result), place(records)).any()) or _history(result, station) != _history(records, station)


def _history(dataset: xr.Dataset, station: str) -> set[str]:
    if "change" not in dataset.dims:
        return set()
    return {str(date)[:10] for date in dataset["change_time"].values[dataset["change_station_id"].values == station]}


def newly_decided(applied: Sequence[Decision], present: Sequence[Decision]) -> list[str]:
    """The stations whose decisions differ in more than their reasons and times."""

    def effects(decisions: Iterable[Decision]) -> set[Decision]:
        return {decision.model_copy(update={"reason": "", "time": None}) for decision in decisions}

    return sorted({decision.station for decision in effects(applied) ^ effects(present)})
