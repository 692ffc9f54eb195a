"""What a network taught, read back from its result. A few stations that are redone are not to unlearn it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from homog.network.detection.documented import changes_of, dated_campaigns
from homog.network.model import Model
from homog.network.prepare import month_numbers, working_months
from homog.network.state import DatedCampaigns, Prior
from homog.schema import Status, break_table, is_multiplicative


def prior_of(previous: xr.Dataset, variable: str, model: Model) -> Prior | None:
    rate, mean, spread = (previous[f"{variable}_break_{name}"].values for name in ("rate", "mean", "spread"))
    if np.isnan(rate):
        return None
    noise = spread[0] / model.spread
    return Prior(
        noise=noise,
        slow=max(float(previous[f"{variable}_noise_memory"]) - 1, 0) / 12,
        rate=float(rate) / 1200,
        mean=float(mean),
        spread=spread[0],
        cycle_spread=spread[1],
        documented=model.documented,
        dated_campaigns=_campaigns(previous, variable, noise, model),
    )


def _campaigns(previous: xr.Dataset, variable: str, noise: float, model: Model) -> DatedCampaigns | None:
    """From the sizes of the documented breaks. A change without a break counts as a step of zero."""
    if "change" not in previous.dims:
        return None
    months = working_months(previous)
    years = len(months) // 12

    def year_of(time: np.ndarray) -> np.ndarray:
        return (month_numbers(time) - months[0]) // 12

    tested = previous["station_id"].values[previous[f"{variable}_status"].values < Status.REFERENCE_ONLY]
    changes = pd.DataFrame({name: previous[f"change_{name}"].values for name in ("station_id", "time")})
    changes = changes[changes["station_id"].isin(tested)].drop_duplicates()
    changes = changes[changes["time"].between(*previous["time"].values[[0, -1]])]
    breaks = break_table(previous, variable).query("documented == 1")
    sizes = np.log(breaks["size"]) if is_multiplicative(previous, variable) else breaks["size"]
    number = np.bincount(year_of(changes["time"].to_numpy()), minlength=years)
    year = year_of(breaks["time"].to_numpy())
    number = np.maximum(number, np.bincount(year, minlength=years))  # a change in December shows in the next year
    mean, square = (np.bincount(year, sizes**power, years)[None] / np.maximum(number, 1) for power in (1, 2))
    return dated_campaigns(changes_of(number[None], mean, square, model.change_error * noise**2), noise, model)
